"""What a UE's link layer is connected to."""

import random
from typing import Protocol

from protocol.fields import FULL_QUEUE
from ue_emulator.link.clock import AirClock
from ue_emulator.link.queue import Packet, PacketQueue, Source

MOST_AT_ONCE = 64
"""Packets read between two looks at the controller's messages, so that a flood cannot stall the link."""
MOST_LEFT_OVER = 2**14
"""Packets read from a socket or an interface before it is closed: more than the system holds, but no endless flood."""


class Port:
    """This one sends nothing, and discards what arrives."""

    from_user = True
    """Whether the packets are a user's, who must be told if the link cannot carry any."""
    persistent = False
    """Whether its blocks are sent until they arrive, however often."""

    def __init__(self, source: Source | None = None) -> None:
        self.source = source or PacketQueue()
        self.clock = source.clock if isinstance(source, PacketQueue) else AirClock()

    def deliver(self, packet: bytes) -> int | None:
        """Returns the user's bytes in it, or None for a port's own packet. Must not wait.

        Raises Undeliverable or PortFailure.
        """
        return len(packet)


class Inlet(Protocol):
    """Something outside that fills the queues of one port or several, and that the UE's loop waits on."""

    def descriptors(self) -> list[int]: ...
    def read(self, descriptor: int, now: float) -> None: ...


class _FullQueue:
    accepted = 0
    dropped = 0

    def __init__(self, seed: str) -> None:
        self._rng = random.Random(seed)

    def backlog(self, now: float) -> int:
        return FULL_QUEUE

    def take(self, room: int, now: float) -> Packet:
        return Packet(self._rng.randbytes(room))


class Filler(Port):
    """Where the user gives no packets: the sender has random ones without end, and the receiver none."""

    from_user = False

    def __init__(self, sends: bool, seed: str) -> None:
        super().__init__(_FullQueue(seed) if sends else None)
