"""The pcapng container, as far as captures need it: sections, interfaces and enhanced packet blocks.

The Python libraries for it stop at the first damaged block, and take some cut files for whole ones. This reader finds
the next sound block, and says what it has passed over.
"""

import mmap
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

LINK_TYPE = 147
"""LINKTYPE_USER0, the first of those that are kept for private use."""
MAX_PACKET_BYTES = 262144
"""Wireshark takes a file with a longer packet for a damaged one."""
MAGIC = b"\x0a\x0d\x0d\x0a"
_SECTION = 0x0A0D0D0A
_INTERFACE = 1
_PACKET = 6
_OTHER_PACKETS = (2, 3)
"""The obsolete and the simple packet block, which risemu and Wireshark do not write."""
_BYTE_ORDER_MARK = 0x1A2B3C4D
_APPLICATION_OPTION = 4
_RESOLUTION_OPTION = 9
_FLAGS_OPTION = 2
_HASH_OPTION = 3
_CRC32 = b"\x02"
_INBOUND = 1
_OUTBOUND = 2
_NANOSECONDS = b"\x09"
_PACKET_HEAD = "5I"
_FRAMING_BYTES = 12
"""A block's type, and its length before and after the body."""
Content = bytes | mmap.mmap


class Packet(NamedTuple):
    time_ns: int
    """Since 1970."""
    data: bytes
    length: int
    """Before it was cut to fit."""


class Damage(NamedTuple):
    text: str


def file_header() -> bytes:
    section = struct.pack("<IHHq", _BYTE_ORDER_MARK, 1, 0, -1) + _options({_APPLICATION_OPTION: b"risemu"})
    interface = struct.pack("<HHI", LINK_TYPE, 0, MAX_PACKET_BYTES) + _options({_RESOLUTION_OPTION: _NANOSECONDS})
    return _block(_SECTION, section) + _block(_INTERFACE, interface)


def packet_block(packet: Packet, sent: bool) -> bytes:
    data = packet.data[:MAX_PACKET_BYTES]
    head = struct.pack("<" + _PACKET_HEAD, 0, *divmod(packet.time_ns, 2**32), len(data), packet.length)
    options = {_FLAGS_OPTION: struct.pack("<I", _OUTBOUND if sent else _INBOUND), _HASH_OPTION: _hash(data)}
    return _block(_PACKET, head + _padded(data) + _options(options))


def _hash(data: bytes) -> bytes:
    return _CRC32 + zlib.crc32(data).to_bytes(4)


def _block(kind: int, body: bytes) -> bytes:
    length = len(body) + _FRAMING_BYTES
    return struct.pack("<II", kind, length) + body + struct.pack("<I", length)


def _options(options: dict[int, bytes]) -> bytes:
    return b"".join(struct.pack("<HH", code, len(value)) + _padded(value) for code, value in options.items()) + bytes(4)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int


_OUR_INTERFACE = _Interface(LINK_TYPE, 10**9)


class Reader:
    """Also reads what Wireshark's tools have saved or merged. Packets of other link types are counted in `foreign`."""

    def __init__(self, content: Content) -> None:
        self._content = content
        self._order = "<"
        self._interfaces: list[_Interface] = []
        self.foreign = 0

    def __iter__(self) -> Iterator[Packet | Damage]:
        at = 0
        while at < len(self._content):
            if self._content[at : at + 4] == MAGIC:
                self._order = ">" if self._content[at + 8 : at + 12] == _BYTE_ORDER_MARK.to_bytes(4) else "<"
            if length := self._block_length(at):
                try:
                    yield from self._read_block(at, length)
                except (struct.error, IndexError, ValueError):
                    yield Damage(f"the block at byte {at} is damaged, and was passed over")
                at += length
            elif resumed := self._next_packet(at):
                yield Damage(f"bytes {at} to {resumed - 1} are damaged, and were passed over")
                at = resumed
            else:
                yield Damage(f"the file is cut short or damaged: its last {len(self._content) - at} bytes are no block")
                return

    def _block_length(self, at: int) -> int | None:
        """If a whole block starts here."""
        stated = self._content[at + 4 : at + 8]
        length = int.from_bytes(stated, "little" if self._order == "<" else "big")
        if length < _FRAMING_BYTES or length % 4 or self._content[at + length - 4 : at + length] != stated:
            return None
        return length

    def _next_packet(self, at: int) -> int | None:
        while (at := self._content.find(struct.pack(self._order + "I", _PACKET), at + 1)) > 0:
            if self._block_length(at):
                return at
        return None

    def _read_block(self, at: int, length: int) -> Iterator[Packet]:
        (kind,) = struct.unpack_from(self._order + "I", self._content, at)
        body = self._content[at + 8 : at + length - 4]
        if kind == _SECTION:
            self._interfaces = []
        elif kind == _INTERFACE:
            (link_type,) = struct.unpack_from(self._order + "H", body)
            resolution = self._read_options(body[8:]).get(_RESOLUTION_OPTION, b"\x06")[0]
            base = 2 if resolution & 0x80 else 10
            self._interfaces.append(_Interface(link_type, base ** (resolution & 0x7F)))
        elif kind == _PACKET:
            yield from self._read_packet(body)
        elif kind in _OTHER_PACKETS or self._holds_our_packet(body):
            raise ValueError

    def _holds_our_packet(self, body: bytes) -> bool:
        """A block of unknown type is skipped, as the standard asks, unless a checksum shows a damaged type."""
        start = struct.calcsize(_PACKET_HEAD)
        if len(body) < start:
            return False
        kept = struct.unpack_from(self._order + _PACKET_HEAD, body)[3]
        return _hash(body[start : start + kept]) in body[start + kept :]

    def _read_packet(self, body: bytes) -> Iterator[Packet]:
        index, high, low, kept, length = struct.unpack_from(self._order + _PACKET_HEAD, body)
        interface = (self._interfaces or [_OUR_INTERFACE])[index]  # there is none after a damaged header
        if interface.link_type != LINK_TYPE:
            self.foreign += 1
            return
        start = struct.calcsize(_PACKET_HEAD)
        data = body[start : start + kept]
        stated_hash = self._read_options(body[start + kept + -kept % 4 :]).get(_HASH_OPTION, b"")
        if len(data) < kept or (kept == length and stated_hash.startswith(_CRC32) and stated_hash != _hash(data)):
            raise ValueError
        yield Packet((high << 32 | low) * 10**9 // interface.ticks_per_s, data, length)

    def _read_options(self, data: bytes) -> dict[int, bytes]:
        options = {}
        at = 0
        while at + 4 <= len(data):
            code, length = struct.unpack_from(self._order + "HH", data, at)
            options[code] = data[at + 4 : at + 4 + length]
            at += 4 + length + -length % 4
        return options
