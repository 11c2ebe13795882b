"""Packets within transport blocks. A block holds fragments end to end, each behind a header, and then zeros."""

import struct

MAX_PACKET_BYTES = 65_600
"""The largest IP packet or datagram, and room for a port's own header."""
_HEADER = struct.Struct(">BH")
HEADER_BYTES = _HEADER.size
_PRESENT = 0x80
_STARTS = 0x02
_ENDS = 0x01


def fragment(data: bytes, *, starts: bool, ends: bool) -> bytes:
    return _HEADER.pack(_PRESENT | starts * _STARTS | ends * _ENDS, len(data)) + data


class Reassembler:
    """Takes blocks in their order."""

    def __init__(self) -> None:
        self._begun: bytearray | None = None

    def skip(self) -> None:
        """The next block is lost, and with it the packet that was begun."""
        self._begun = None

    def take(self, block: bytes) -> list[bytes]:
        """The packets that end in this block."""
        packets = []
        at = 0
        while at + HEADER_BYTES <= len(block) and block[at] & _PRESENT:
            flags, length = _HEADER.unpack_from(block, at)
            data = block[at + HEADER_BYTES : at + HEADER_BYTES + length]
            at += HEADER_BYTES + length
            if flags & _STARTS:
                self._begun = bytearray()
            if self._begun is None or len(data) < length or len(self._begun) + length > MAX_PACKET_BYTES:
                self._begun = None
                continue
            self._begun += data
            if flags & _ENDS:
                packets.append(bytes(self._begun))
                self._begun = None
        return packets
