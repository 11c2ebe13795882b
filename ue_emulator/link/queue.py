"""Where the link takes its packets from."""

import math
from collections import deque
from typing import NamedTuple, Protocol

from ue_emulator.link.clock import AirClock
from ue_emulator.link.fragments import HEADER_BYTES, MAX_PACKET_BYTES

_MOST_BYTES = 2**23
_MOST_PACKETS = 2**14
"""The delay is what bounds a queue. These two bound its memory where that is long, or the packets come very fast."""


class Packet(NamedTuple):
    data: bytes
    queued_at: float | None = None
    """In air time. None for one that was made when the link asked for it."""
    from_user: bool = True
    """False for a port's own, which counts nowhere."""


class Source(Protocol):
    accepted: int
    """The user's packets so far."""
    dropped: int
    """Of those, the ones that never reached the link."""

    def backlog(self, now: float) -> int:
        """In bytes, with the link's headers."""

    def take(self, room: int, now: float) -> Packet | None:
        """The next packet. One of `room` bytes would just fill the block; any other is cut up as needed."""


class PacketQueue:
    """First in, first out. It drops at its head what has waited too long, which tells TCP soonest."""

    def __init__(self, longest_wait_s: float = math.inf, clock: AirClock | None = None) -> None:
        """The wait is in the air time of `clock`, which is by default the wall clock."""
        self.clock = clock or AirClock()
        self.accepted = 0
        self.dropped = 0
        self._longest_wait_s = longest_wait_s
        self._waiting: deque[tuple[bytes, float]] = deque()
        self._bytes = 0
        self._notice: bytes | None = None

    @property
    def full(self) -> bool:
        return self._bytes >= _MOST_BYTES or len(self._waiting) >= _MOST_PACKETS

    def put(self, data: bytes, now: float) -> None:
        self._expire(now)
        if self.full or len(data) > MAX_PACKET_BYTES:
            self.count_lost(1)
            return
        self.accepted += 1
        self._waiting.append((data, self.clock.air_s(now)))
        self._bytes += HEADER_BYTES + len(data)

    def count_lost(self, packets: int) -> None:
        """For those that have come to the port, and not got into the queue."""
        self.accepted += packets
        self.dropped += packets

    def put_notice(self, data: bytes) -> None:
        """A port's own packet, which goes first and waits for as long as it takes. It replaces an earlier one."""
        self._notice = data

    def backlog(self, now: float) -> int:
        self._expire(now)
        return self._bytes + (HEADER_BYTES + len(self._notice) if self._notice else 0)

    def take(self, room: int, now: float) -> Packet | None:
        if notice := self._notice:
            self._notice = None
            return Packet(notice, from_user=False)
        self._expire(now)
        return self._pop() if self._waiting else None

    def _expire(self, now: float) -> None:
        while self._waiting and self.clock.air_s(now) - self._waiting[0][1] > self._longest_wait_s:
            self._pop()
            self.dropped += 1

    def _pop(self) -> Packet:
        packet = Packet(*self._waiting.popleft())
        self._bytes -= HEADER_BYTES + len(packet.data)
        return packet
