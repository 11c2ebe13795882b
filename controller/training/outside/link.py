"""The board's end of the link: it asks, waits for the answer, and after a fault gets back in step."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from controller.training.outside import messages
from controller.training.outside.messages import Answer, Profiles, Ready
from controller.training.outside.packets import VERSION, Deframer, Kind, LinkFault, Packet, name_of, read_refusal
from hw_model.surface.design import Surface

_REPEAT_S = 1.0
"""Before `surface` is first sent again. Sooner would catch a booting device earlier, and burden a slow one."""


class ByteStream(Protocol):
    def write(self, data: bytes) -> None:
        """Never blocks or fails."""

    def read(self, timeout_s: float) -> bytes:
        """Empty if nothing came in time. Raises Lost once the other end has gone."""

    def close(self) -> None: ...


class Lost(LinkFault):
    """The firmware has gone or is silent, and only a new start will help."""


class Refused(LinkFault):
    """The firmware said that it cannot do what was asked."""


class BoardLink:
    """Every question raises LinkFault for anything but a sound answer."""

    def __init__(self, connect: Callable[[], ByteStream], timeout_s: float, start_s: float, byte_s: float = 0) -> None:
        """`byte_s` is the time of a byte on the line. Transfers do not count toward the timeouts."""
        self._byte_s = byte_s
        self._line_free_at = 0.0
        self._connect = connect
        self._timeout_s = timeout_s
        self._start_s = start_s
        self._stream: ByteStream | None = None
        self._closed = False
        self._deframer = Deframer()
        self._arrived = deque[Packet | LinkFault]()
        self.sequence = 0
        self._surface_sequence = -1

    def synchronize(self, surface_body: bytes) -> Ready:
        """Describe the surface, which resets the firmware. One that is lost is started anew."""
        if self._stream:
            with suppress(Lost):
                return self._describe(surface_body, self._timeout_s)
        if self._closed:
            raise Lost("the link is closed")
        self._stream = self._connect()
        self._deframer = Deframer()
        self._arrived.clear()
        return self._describe(surface_body, self._start_s)

    def train(self, body: bytes, surface: Surface, slots: int) -> Profiles:
        self.send(Kind.train, body)
        return messages.read_profiles(self.receive(Kind.profiles).body, surface, slots)

    def compute(self, samples_body: bytes, surface: Surface, antennas: tuple[int, ...]) -> Answer:
        self.send(Kind.samples, samples_body)
        packet = self.receive(Kind.states, Kind.estimate, Kind.stages)
        estimate = None
        if packet.kind == Kind.estimate:
            estimate = messages.read_estimate(packet.body, surface.elements, antennas)
            packet = self.receive(Kind.states, Kind.stages)
        stages = {}
        if packet.kind == Kind.stages:
            stages = messages.read_stages(packet.body)
            packet = self.receive(Kind.states)
        states, total = messages.read_states(packet.body, surface)
        if sum(stages.values()) > total:
            raise LinkFault(f"stages.times add up to {sum(stages.values())}, which is more than states.time, {total}")
        return Answer(states, total, estimate, stages)

    def send(self, kind: int, body: bytes, version: int = VERSION) -> None:
        self.write(self.packet(kind, body, version))

    def packet(self, kind: int, body: bytes, version: int = VERSION) -> bytes:
        """The next question, as it goes on the wire."""
        self.sequence = (self.sequence + 1) % 2**16
        self._asked = name_of(kind)
        return Packet(kind, self.sequence, body, version).encode()

    def write(self, data: bytes) -> None:
        if stream := self._stream:
            stream.write(data)
            self._line_free_at = self._after_sending() + len(data) * self._byte_s

    def _after_sending(self) -> float:
        return max(time.monotonic(), self._line_free_at)

    def _receiving_s(self) -> float:
        """What an answer that is under way has taken on the line. Noise earns no time."""
        return len(self._deframer.pending) * self._byte_s if self._deframer.within_packet else 0

    def receive(self, due: Kind, *optional: Kind) -> Packet:
        deadline = self._after_sending() + self._timeout_s
        while found := self._next(due, deadline):
            if isinstance(found, LinkFault):
                raise LinkFault(f"waiting for {due.name}: {found}")
            # A repeated `surface` may have been answered twice.
            if (found.kind, found.sequence) != (Kind.ready, self._surface_sequence):
                return self._checked(found, due, optional)
        raise self._silence(due, self._timeout_s)

    def close(self) -> None:
        self._closed = True
        self._drop()

    def _describe(self, body: bytes, patience_s: float) -> Ready:
        """All that precedes the answer is passed over. The question is repeated, as a booting device may miss it."""
        question = self.packet(Kind.surface, body)
        wait_s = _REPEAT_S
        deadline = self._after_sending() + len(question) * self._byte_s + patience_s
        self._surface_sequence = self.sequence
        passed_over = ""
        while time.monotonic() < deadline:
            self.write(question)
            repeat_at = self._after_sending() + wait_s
            while found := self._next(Kind.ready, min(repeat_at, deadline)):
                if isinstance(found, LinkFault):
                    passed_over = f"; it sent {found}"
                elif found.sequence == self.sequence:
                    return messages.read_ready(self._checked(found, Kind.ready, ()).body)
                else:
                    passed_over = f"; {name_of(found.kind)}.sequence was {found.sequence}, not {self.sequence}"
            wait_s *= 2
        raise self._silence(Kind.ready, patience_s, passed_over)

    def _checked(self, packet: Packet, due: Kind, optional: tuple[Kind, ...]) -> Packet:
        name = name_of(packet.kind)
        self._line_free_at = 0.0  # the question has arrived, perhaps sooner than the baud rate says
        if packet.version != VERSION:
            raise LinkFault(f"{name}.version is {packet.version}, not {VERSION}")
        if packet.sequence != self.sequence:
            raise LinkFault(f"{name}.sequence is {packet.sequence}, not {self.sequence}")
        if packet.kind in (due, *optional):
            return packet
        if packet.kind == Kind.refusal:
            raise Refused(f"{self._asked} was refused: {read_refusal(packet.body)}")
        raise LinkFault(f"{name} came where {due.name} was due")

    def _next(self, due: Kind, deadline: float) -> Packet | LinkFault | None:
        while not self._arrived:
            if not (stream := self._stream):
                raise Lost("the link is closed")
            if (left := deadline + self._receiving_s() - time.monotonic()) <= 0:
                return None
            try:
                self._arrived.extend(self._deframer.feed(stream.read(left)))
            except Lost as loss:
                self._drop()
                raise Lost(f"waiting for {due.name}: {loss}") from None
        return self._arrived.popleft()

    def _silence(self, due: Kind, waited_s: float, remark: str = "") -> Lost:
        if unended := self._deframer.pending:
            remark = f"; {len(unended)} bytes came without a delimiter: {bytes(unended[:24])!r}"
        self._drop()
        return Lost(f"no {due.name} within {waited_s:g} s of {self._asked}{remark}")

    def _drop(self) -> None:
        stream = self._stream
        self._stream = None
        self._line_free_at = 0.0
        if stream:
            stream.close()
