"""The messages on the wire, for people: pcapng captures, their listing, and a Wireshark dissector."""
