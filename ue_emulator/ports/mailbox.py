"""Packets that a program hands over and collects itself."""

from collections import deque

from ue_emulator.link.clock import AirClock
from ue_emulator.link.queue import PacketQueue
from ue_emulator.ports.port import Port

_MOST_BYTES = 2**23
_PER_PACKET_BYTES = 64
"""About what Python needs beside the data, so that empty packets count too."""


class Mailbox(Port):
    """It drops nothing: its owner waits while `outgoing` is full, and asks for no frames while this is."""

    def __init__(self, clock: AirClock | None = None) -> None:
        self.outgoing = PacketQueue(clock=clock)
        super().__init__(self.outgoing)
        self.arrived: deque[bytes] = deque()
        self._bytes = 0

    @property
    def full(self) -> bool:
        return self._bytes >= _MOST_BYTES

    def deliver(self, packet: bytes) -> int:
        self.arrived.append(packet)
        self._bytes += _PER_PACKET_BYTES + len(packet)
        return len(packet)

    def collect(self) -> bytes:
        packet = self.arrived.popleft()
        self._bytes -= _PER_PACKET_BYTES + len(packet)
        return packet
