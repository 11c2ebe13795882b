"""What the sender of a coded frame tells the receiver about its blocks."""

import struct
from typing import NamedTuple

from protocol.fields import MAX_BLOCKS
from ue_emulator.coding.segmentation import divides_evenly

_HEAD = struct.Struct(">QQ")
_ENTRY = struct.Struct(">BHBBBI")
_FILLER_MARK = int.from_bytes(b"FILL")
"""The upper half of a stream's number, if its packets are nobody's."""


def filler_stream(stream: int) -> int:
    """The lower half leaves room to count up."""
    return _FILLER_MARK << 32 | stream % 2**31


class Entry(NamedTuple):
    """One transmission of a transport block."""

    number: int
    size: int
    """In bytes."""
    base_graph: int
    redundancy_version: int
    repeated: bool
    symbols: int
    """Its share of the frame. Here a symbol is all streams together, on one subcarrier of one slot."""


class Manifest(NamedTuple):
    stream: int
    """Random at first, and new whenever the sender starts over. Within it, blocks count from 0."""
    window_base: int
    """All blocks below have arrived or been given up."""
    entries: list[Entry]

    @property
    def is_filler(self) -> bool:
        return self.stream >> 32 == _FILLER_MARK

    def pack(self) -> bytes:
        entries = (_ENTRY.pack(entry.number - self.window_base, *entry[1:]) for entry in self.entries)
        return _HEAD.pack(self.stream, self.window_base) + b"".join(entries)


def unpack(data: bytes, symbols: int) -> Manifest | None:
    """None unless it is well formed, and fits a frame of so many symbols."""
    if len(data) < _HEAD.size or (len(data) - _HEAD.size) % _ENTRY.size:
        return None
    stream, window_base = _HEAD.unpack_from(data)
    entries = [Entry(window_base + place, *rest) for place, *rest in _ENTRY.iter_unpack(data[_HEAD.size :])]
    numbers = [entry.number for entry in entries]
    if numbers != sorted(set(numbers)) or sum(entry.symbols for entry in entries) > symbols:
        return None
    return Manifest(stream, window_base, entries) if all(_is_sound(entry, window_base) for entry in entries) else None


def _is_sound(entry: Entry, window_base: int) -> bool:
    in_range = entry.number < window_base + MAX_BLOCKS and entry.base_graph in (1, 2) and entry.redundancy_version < 4
    return in_range and entry.size > 0 and entry.symbols > 0 and divides_evenly(entry.size, entry.base_graph)
