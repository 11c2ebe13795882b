"""Filling frames with transport blocks, and sending more of those that failed (HARQ with incremental redundancy).

A block that failed does not take a frame of its own. The receiver says how much information it lacks, the next frame
gives it about that much, and a new block fills the rest.
"""

import math
from collections import deque
from dataclasses import dataclass

from protocol.fields import MAX_BLOCKS
from ue_emulator.coding.segmentation import CRC_BITS, choose_base_graph, divides_evenly
from ue_emulator.link.fragments import HEADER_BYTES, fragment
from ue_emulator.link.manifest import Entry, Manifest
from ue_emulator.link.queue import Source

_LARGEST_BLOCK = 65_000
"""In bytes. Padded to a size that the standard knows, it still fits the manifest's 16 bits."""
_SMALLEST_BLOCK = 8
_SMALLEST_BESIDE_OTHERS = 32
"""Less is mostly checksum and header, and the symbols do more for the blocks that are there."""
_REDUNDANCY_VERSIONS = (0, 2, 3, 1)
"""The order in which NR usually sends them: each starts in parity that the earlier ones have not reached."""
_FADED_SHARE = 0.7
"""A block that lacks this much of itself gets redundancy version 0 again, as parity alone hardly decodes."""
_GROWTH = 1.4
"""Of the safety margin with each failure, so that a few tries get through a fade."""
_SHORT_BLOCK_COST = 1.5
"""A block of n bits needs about this many times √n more, as short codes fall further short of capacity."""
_CRAMPED_SHARE = 0.5
"""A try is *cramped* if it has less room than the block has asked for, and less than this share of the block, which was
then cut for a far better MCS. A redundancy version always starts at the same bit, so such tries may never reach enough
of the codeword, however clean the channel is."""
_CRAMPED_TRIES = 5
"""After so many, the block's packets are cut anew. With fewer, not every redundancy version would have had its try."""


@dataclass(slots=True, eq=False)
class _Outgoing:
    """A packet that has left the queue."""

    data: bytes
    queued_at: float | None
    from_user: bool
    cut_bytes: int = 0
    last_block: int | None = None
    lost: bool = False


@dataclass(slots=True, eq=False)
class _HarqProcess:
    number: int
    payload: bytes
    base_graph: int
    packets: list[_Outgoing]
    wanted_bits: float
    """Of information, in its next transmission; 0 once it is finished."""
    failures: int = 0
    round: int = 0
    """Its place in `_REDUNDANCY_VERSIONS`."""
    given_up: bool = False
    is_cramped: bool = False
    """In its latest transmission."""
    cramped_tries: int = 0


@dataclass
class Tally:
    """Of the user's packets that have left the queue."""

    acknowledged: int = 0
    dropped: int = 0
    timed: int = 0
    delays_s: float = 0
    """The sum over the `timed` ones, which have waited in a queue and were acknowledged."""


def _cost(size: int) -> float:
    bits = 8 * size + CRC_BITS
    return bits + _SHORT_BLOCK_COST * math.sqrt(bits)


def _room(information_bits: float) -> int:
    """The bytes that cost about so much."""
    return int(information_bits - _SHORT_BLOCK_COST * math.sqrt(information_bits) - CRC_BITS) // 8


def _is_cramped(block: _HarqProcess, room_bits: float) -> bool:
    could_be_smaller = len(block.payload) > _SMALLEST_BLOCK
    return could_be_smaller and room_bits < min(block.wanted_bits, _CRAMPED_SHARE * _cost(len(block.payload)))


class Sender:
    def __init__(self, source: Source, stream: int, tries: int | None) -> None:
        """With `tries` None, no block is ever given up."""
        self.tally = Tally()
        self._source = source
        self._stream = stream
        self._tries = tries
        self._window_base = 0
        self._window: deque[_HarqProcess] = deque()
        """From the window base on."""
        self._cutting: _Outgoing | None = None
        self._in_flight: list[_HarqProcess] = []
        self._to_cut_again: deque[_Outgoing] = deque()
        self._owes_window_base = False
        """Whether the receiver may still be waiting for a block that was given up."""
        self._held_back = 0
        """Packets that have reached the receiver, and wait there behind that block."""

    def backlog(self, now: float) -> int:
        repeats = math.ceil(sum(block.wanted_bits for block in self._window) / 8)
        uncut = HEADER_BYTES + len(self._cutting.data) - self._cutting.cut_bytes if self._cutting else 0
        uncut += sum(HEADER_BYTES + len(packet.data) for packet in self._to_cut_again)
        return self._source.backlog(now) + uncut + repeats + self._owes_window_base

    def plan(self, symbols: int, bits_per_symbol: int, code_rate: float, now: float) -> tuple[Manifest, list[bytes]]:
        """A frame's manifest, and the payload of each entry. Planning again forgets a frame that came to nothing."""
        per_symbol = bits_per_symbol * code_rate
        unfinished = deque(block for block in self._window if block.wanted_bits)
        self._in_flight = []
        entries = []
        while symbols:
            block = unfinished.popleft() if unfinished else self._new_block(symbols * per_symbol, code_rate, now)
            if block is None:
                break
            share = min(math.ceil(block.wanted_bits / per_symbol), symbols)
            block.is_cramped = _is_cramped(block, symbols * per_symbol)
            redundancy_version = _REDUNDANCY_VERSIONS[block.round % len(_REDUNDANCY_VERSIONS)]
            entries.append(
                Entry(block.number, len(block.payload), block.base_graph, redundancy_version, block.failures > 0, share)
            )
            self._in_flight.append(block)
            symbols -= share
        if entries:
            entries[-1] = entries[-1]._replace(symbols=entries[-1].symbols + symbols)
        return Manifest(self._stream, self._window_base, entries), [block.payload for block in self._in_flight]

    def acknowledge(self, missing: tuple[int, ...], air_s: float) -> None:
        """After a completed frame: what the receiver lacks of each block. An aborted frame is no try."""
        if len(missing) != len(self._in_flight):
            return
        self._owes_window_base = False
        self.tally.acknowledged += self._held_back
        self._held_back = 0
        for block, lacking_bits in zip(self._in_flight, missing, strict=True):
            if lacking_bits:
                self._note_failure(block, lacking_bits)
            else:
                block.wanted_bits = 0
        while self._window and not self._window[0].wanted_bits:
            self._retire(self._window.popleft(), air_s)
        if self._must_start_over():
            self._start_over()
        self._in_flight = []

    def _must_start_over(self) -> bool:
        """Only while the receiver is known to wait for the window's first block, and so has passed on no later one."""
        if self._owes_window_base or not self._window or (first := self._window[0]) not in self._in_flight:
            return False
        return first.cramped_tries >= _CRAMPED_TRIES or self._is_out_of_tries(first)

    def _is_out_of_tries(self, block: _HarqProcess) -> bool:
        return self._tries is not None and block.failures >= self._tries

    def _start_over(self) -> None:
        """Cut the window's packets anew. A new stream makes the receiver forget what it has of them."""
        packets = dict.fromkeys(packet for block in self._window for packet in block.packets if not packet.lost)
        for packet in reversed(packets):
            self._to_cut_again.appendleft(_Outgoing(packet.data, packet.queued_at, packet.from_user))
        self._window.clear()
        self._cutting = None
        self._stream += 1
        self._window_base = 0

    def _note_failure(self, block: _HarqProcess, lacking_bits: int) -> None:
        block.failures += 1
        block.cramped_tries += block.is_cramped
        block.given_up = self._is_out_of_tries(block) and not block.cramped_tries
        whole = _cost(len(block.payload))
        has_faded = lacking_bits > _FADED_SHARE * whole and not block.is_cramped
        block.round = 0 if has_faded else block.round + 1
        margin = _GROWTH ** min(block.failures - 1, 16)
        block.wanted_bits = 0 if block.given_up else min(lacking_bits, whole) * margin

    def _retire(self, block: _HarqProcess, air_s: float) -> None:
        self._window_base += 1
        self._owes_window_base = self._owes_window_base or block.given_up
        for packet in block.packets:
            if packet.lost:
                continue
            if block.given_up:
                packet.lost = True
                self.tally.dropped += packet.from_user
            elif packet.last_block == block.number and packet.from_user:
                self._count_arrival(packet, air_s)
        if self._cutting and self._cutting.lost:
            self._cutting = None

    def _count_arrival(self, packet: _Outgoing, air_s: float) -> None:
        if self._owes_window_base:
            self._held_back += 1
        else:
            self.tally.acknowledged += 1
        if packet.queued_at is not None:
            self.tally.timed += 1
            self.tally.delays_s += air_s - packet.queued_at

    def _new_block(self, information_bits: float, code_rate: float, now: float) -> _HarqProcess | None:
        room = min(max(_room(information_bits), _SMALLEST_BLOCK), _LARGEST_BLOCK)
        if len(self._window) == MAX_BLOCKS or (self._in_flight and room < _SMALLEST_BESIDE_OTHERS):
            return None
        number = self._window_base + len(self._window)
        payload, packets = self._cut(number, room, now)
        if not packets:
            return None
        base_graph = choose_base_graph(len(payload), code_rate)
        while not divides_evenly(len(payload), base_graph):
            payload.append(0)
        self._window.append(_HarqProcess(number, bytes(payload), base_graph, packets, _cost(len(payload))))
        return self._window[-1]

    def _cut(self, number: int, room: int, now: float) -> tuple[bytearray, list[_Outgoing]]:
        """At most `room` bytes of fragments, and the packets that they are from."""
        payload = bytearray()
        packets = []
        while (left := room - len(payload) - HEADER_BYTES) > 0:
            self._cutting = self._cutting or self._next_packet(left, now)
            if not (packet := self._cutting):
                break
            start = packet.cut_bytes
            packet.cut_bytes = min(start + left, len(packet.data))
            ends = packet.cut_bytes == len(packet.data)
            payload += fragment(packet.data[start : packet.cut_bytes], starts=start == 0, ends=ends)
            packets.append(packet)
            if ends:
                packet.last_block = number
                self._cutting = None
        return payload, packets

    def _next_packet(self, room: int, now: float) -> _Outgoing | None:
        if self._to_cut_again:
            return self._to_cut_again.popleft()
        taken = self._source.take(room, now)
        return _Outgoing(*taken) if taken else None
