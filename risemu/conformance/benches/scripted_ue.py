"""One scripted UE, which sends whatever a case wants and checks what comes back."""

import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Protocol, TypeVar, cast

import numpy as np
import zmq

from protocol import messages as msg
from protocol.messages import Channel
from protocol.path_report import Waves
from protocol.roles.controller_role import secret
from risemu.conformance import wire
from risemu.conformance.case import Mismatch
from risemu.conformance.transcript import Transcript
from ue_emulator.radio import TerminalRadio

Kind = TypeVar("Kind", bound=msg.Message)


class Bench(Protocol):
    patience_s: float
    transcript: Transcript
    ues: "list[ScriptedUe]"

    def connect(self, channel: Channel) -> zmq.Socket: ...
    def check(self, holds: object, expected: str, actual: object) -> None: ...


def _one_wave(*_: object) -> tuple[Waves, float]:
    """A report of paths needs only to be sound, not true."""
    return Waves(np.array([10 + 0j]), np.full((1, 4), 0.25)), 0.01


class ScriptedUe:
    def __init__(self, bench: Bench, ue: int, antennas: int, subcarriers: int, offers: Iterable[str] = ()) -> None:
        self._bench = bench
        self.antennas = antennas
        self.id = ue
        self.sockets = {channel: bench.connect(channel) for channel in Channel}
        self.hello = {"ue": ue, "nonce": secret(), "antennas": antennas}
        self.hello |= {"max_subcarriers": subcarriers} if subcarriers > 1 else {}
        self.hello |= dict.fromkeys(offers, True)
        self.width = subcarriers * antennas
        """Samples in a slot."""
        self.session = 0
        self.radio = TerminalRadio(antennas, find_waves=_one_wave)
        self.request: dict[str, Any] = {"seq": 0}
        self.latest: dict[type[msg.Message], Any] = {}
        self.frame = 0
        """The latest that has started."""
        self.may_come: tuple[type[msg.Message], ...] = (msg.Welcome, msg.Busy)
        """What can arrive unasked at this point."""
        bench.ues.append(self)

    def send_frames(self, channel: Channel, frames: list[bytes]) -> None:
        self._bench.transcript.note(True, channel, None, frames, ue=self.id)
        try:
            self.sockets[channel].send_multipart(frames)
        except zmq.Again:
            raise Mismatch(f"the {channel} socket to take a message", "a full queue") from None

    def send(self, kind: str, /, **fields: Any) -> None:
        session = {"session": self.session} if issubclass(msg.BY_TYPE[kind], msg.InSession) else {}
        self.send_frames(msg.BY_TYPE[kind].channel, [wire.pack(kind, **session | fields)])

    def send_block(self, kind: str, slot: int, samples: np.ndarray, block_slots: int = 256, **fields: Any) -> None:
        fields.setdefault("frame", self.frame)
        for first, packed in msg.pack_blocks(slot, samples, block_slots) if len(samples) else ():
            self.send(kind, slot=first, samples=packed, **fields)

    def expect(self, kind: type[Kind], /, on: Channel | None = None, extra_s: float = 0, **fields: Any) -> Kind:
        return self.verify(self.next(on or kind.channel, (kind,), extra_s), kind, **fields)

    def verify(self, message: msg.Message | None, kind: type[Kind], /, **fields: Any) -> Kind:
        if message and issubclass(kind, msg.InSession) and self.session and message.session != self.session:  # type: ignore[attr-defined]
            raise Mismatch(f"{kind.type} for the UE's own session", wire.describe(message))
        self._bench.check(
            wire.matches(message, kind, fields), wire.phrase(kind.type, fields), wire.describe(message, tuple(fields))
        )
        return cast(Kind, message)

    def next(self, channel: Channel, wanted: tuple[type[msg.Message], ...], extra_s: float = 0) -> msg.Message | None:
        """Passes over repeats and what `may_come`, unless it is wanted. A long wait keeps the case's sessions alive."""
        deadline = time.monotonic() + self._bench.patience_s + extra_s
        while time.monotonic() < deadline:
            if not (socket := wire.readable([self.sockets[channel]], min(deadline, time.monotonic() + 0.25))):
                for ue in self._bench.ues:
                    if ue.session:
                        ue.send("hello", **ue.hello)
                continue
            frames = socket.recv_multipart()
            self._bench.transcript.note(False, channel, None, frames, ue=self.id)
            message = wire.read(frames, channel, msg.FROM_CONTROLLER)
            repeated = isinstance(message, msg.FrameStatus) and self.latest.get(type(message)) == message
            self.latest[type(message)] = message
            if isinstance(message, msg.Opening):
                self.frame = message.frame
            if isinstance(message, wanted) or not (repeated or isinstance(message, self.may_come)):
                return message
        return None

    def expect_nothing(self) -> None:
        """Answers keep their order, so an answer to a later message shows that there is none to the earlier ones."""
        for kind, answer in (("attach", msg.Attached), ("discover", msg.Capabilities)):
            self.send(kind)
            if not isinstance(message := self.next(answer.channel, (answer,)), answer):
                raise Mismatch(f"no answer, then {answer.type}", wire.describe(message))
        self._bench.check(True, "no answer", "nothing")

    def join(self, attach: bool = True) -> "ScriptedUe":
        self.send("hello", **self.hello)
        self.session = self.expect(msg.Welcome, nonce=self.hello["nonce"]).session
        if attach:
            self.send("attach")
            self.expect(msg.Attached)
        return self

    def ask(self, peer: int, role: str, **also: Any) -> None:
        self.request = {"seq": self.request["seq"] + 1, "peer": peer, "role": role, **also}
        self.send("request", **self.request)

    def leave(self) -> None:
        """Whatever has happened, leave the controller free for the next case."""
        with suppress(Mismatch):
            if self.session:
                self.send("release")
                self.session = 0
                self.may_come = msg.FROM_CONTROLLER
                self.next(Channel.CONTROL, (msg.Released, msg.Error), -0.8 * self._bench.patience_s)
        for socket in self.sockets.values():
            socket.close()
