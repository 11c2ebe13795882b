"""The board link's bytes, shown to the tap one packet at a time."""

import time

from controller.training.outside.link import ByteStream
from controller.training.outside.packets import END, MAX_PACKET_BYTES
from protocol.tap import BOARD, Tap


class TappedStream:
    def __init__(self, stream: ByteStream, tap: Tap) -> None:
        self._stream = stream
        self._sent = _Direction(tap, sent=True)
        self._received = _Direction(tap, sent=False)

    def write(self, data: bytes) -> None:
        self._sent.feed(data)
        self._stream.write(data)

    def read(self, timeout_s: float) -> bytes:
        data = self._stream.read(timeout_s)
        self._received.feed(data)
        return data

    def close(self) -> None:
        for direction in (self._sent, self._received):
            direction.pass_on("no delimiter followed")
        self._stream.close()


class _Direction:
    """Unlike a `Deframer`, it keeps the bytes of what is no sound packet, and checks nothing within the turnaround."""

    def __init__(self, tap: Tap, sent: bool) -> None:
        self._tap = tap
        self._sent = sent
        self._pending = bytearray()

    def feed(self, data: bytes) -> None:
        *ended, rest = data.split(END)
        for part in ended:
            self._pending += part
            self.pass_on()
        self._pending += rest
        if len(self._pending) > MAX_PACKET_BYTES:
            self.pass_on("longer than a packet may be")

    def pass_on(self, fault: str = "") -> None:
        if self._pending:
            self._tap.note(time.monotonic_ns(), self._sent, BOARD, None, bytes(self._pending), fault=fault)
            self._pending = bytearray()
