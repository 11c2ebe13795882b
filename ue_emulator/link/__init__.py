"""The link layer: packets to transport blocks and back, and retransmission. No I/O; the time is passed in."""
