"""Scripted UEs, which take a controller through a frame one step at a time."""

import itertools
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import zmq

from protocol import messages as msg
from protocol.access import UeKeys
from protocol.controller_role import secret
from protocol.messages import Channel
from risemu.conformance import wire
from risemu.conformance.case import Case, Checks, Mismatch, Verdict
from ue_emulator.radio import TerminalRadio

Kind = TypeVar("Kind", bound=msg.Message)
STATES = ("IDLE", "WAITING", "SOUNDING", "TRAINING", "COMPUTING", "DATA")
_FIRST_ID = 40001


class ControllerBench(Checks):
    def __init__(self, urls: Mapping[Channel, str], patience_s: float, keys: UeKeys | None = None) -> None:
        super().__init__()
        self._urls = urls
        self.patience_s = patience_s
        self._keys = keys
        self._context = zmq.Context()
        self._ids = itertools.count(_FIRST_ID, 2)
        self.ues: list[ScriptedUe] = []

    def run(self, case: Case) -> Verdict:
        try:
            return self.judge(case, lambda: case.steps(self))
        finally:
            for ue in self.ues:
                ue.leave()
            self.ues.clear()

    def close(self) -> None:
        self._context.destroy(linger=0)

    def connect(self, channel: Channel, queue: int = 1000) -> zmq.Socket:
        socket = self._context.socket(zmq.DEALER)
        socket.linger = 0
        socket.ipv6 = "[" in self._urls[channel]
        socket.sndtimeo = int(1000 * self.patience_s)
        socket.sndhwm = queue
        if self._keys:
            self._keys.secure(socket)
        socket.connect(self._urls[channel])
        return socket

    def stranger(self) -> "ScriptedUe":
        """A UE without a session."""
        return ScriptedUe(self, next(self._ids), 1, self.subcarriers)

    @property
    def subcarriers(self) -> int:
        return self.capabilities.subcarriers or 1

    @cached_property
    def capabilities(self) -> msg.Capabilities:
        ue = ScriptedUe(self, next(self._ids), 1, 1)
        ue.send("discover")
        return ue.expect(msg.Capabilities)

    def pair(self, state: str = "IDLE", sender: int = 0, **offers: tuple[bool, bool]) -> "Pair":
        """`offers` says for an optional key of `hello`, such as `syncs`, whether each UE has it."""
        first = next(self._ids)
        ues = [
            ScriptedUe(self, first + side, n, self.subcarriers) for side, n in enumerate(self.capabilities.ue_antennas)
        ]
        for side, ue in enumerate(ues):
            ue.hello |= {key: True for key, offered in offers.items() if offered[side]}
            ue.join()
        pair = Pair(self, ues[sender], ues[1 - sender])
        pair.advance(state)
        self.staged()
        return pair


class ScriptedUe:
    def __init__(self, bench: ControllerBench, ue: int, antennas: int, subcarriers: int) -> None:
        self._bench = bench
        self.antennas = antennas
        self.id = ue
        self.sockets = {channel: bench.connect(channel) for channel in Channel}
        self.hello = {"ue": ue, "nonce": secret(), "antennas": antennas}
        self.hello |= {"max_subcarriers": subcarriers} if subcarriers > 1 else {}
        self.width = subcarriers * antennas
        """Samples in a slot."""
        self.session = 0
        self.radio = TerminalRadio(antennas)
        self.request: dict[str, Any] = {"seq": 0}
        self.latest: dict[type[msg.Message], Any] = {}
        self.frame = 0
        """The latest that has started."""
        self.may_come: tuple[type[msg.Message], ...] = (msg.Welcome, msg.Busy)
        """What can arrive unasked at this point."""
        bench.ues.append(self)

    def send_frames(self, channel: Channel, frames: list[bytes]) -> None:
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
            message = wire.read(socket.recv_multipart(), channel, msg.FROM_CONTROLLER)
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

    def ask(self, peer: int, role: str) -> None:
        self.request = {"seq": self.request["seq"] + 1, "peer": peer, "role": role}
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


class Pair:
    """`state` is that of the receiver's session."""

    def __init__(self, bench: ControllerBench, sender: ScriptedUe, receiver: ScriptedUe) -> None:
        self._bench = bench
        self.sender = sender
        self.receiver = receiver
        self.state = "IDLE"
        self.both = sender, receiver
        self.held = False
        """Whether the latest frame has no pilots."""
        self.also_reported: dict[str, Any] = {}

    def advance(self, goal: str) -> None:
        """A pair that offers `holds` may go from WAITING straight to DATA."""
        steps = {
            "IDLE": self._wait,
            "WAITING": self._start,
            "SOUNDING": self._sound,
            "TRAINING": self._train,
            "COMPUTING": self._await_ready,
            "DATA": self._carry_data,
        }
        while self.state != goal:
            steps[self.state]()

    def finish(self) -> None:
        """Complete the frame under way, or else a new one."""
        self.advance("DATA")
        self.advance("IDLE")

    def expect(self, kind: type[Kind], /, **fields: Any) -> list[Kind]:
        return [ue.expect(kind, seq=ue.request["seq"], **fields) for ue in self.both]

    def probe(self, ue: ScriptedUe) -> tuple[int, np.ndarray]:
        sound = ue.latest[msg.Sound]
        return ue.radio.probe(sound, sound.slot + sound.slots * (ue is self.sender))

    def direct(self) -> dict[str, Any]:
        return {
            "frame": self.receiver.frame,
            "gains": bytes(msg.SAMPLE_BYTES * self.sender.antennas * self.receiver.width),
        }

    def report(self) -> dict[str, Any]:
        return {"frame": self.receiver.frame, "bits": 1, "bit_errors": 0, "evm": 0.1} | self.also_reported

    def pilots(self, ue: ScriptedUe) -> tuple[int, np.ndarray]:
        return ue.radio.pilots(ue.latest[msg.Grant])

    def _wait(self) -> None:
        for ue in self.both:
            ue.latest.pop(msg.Ready, None)
        self.receiver.ask(self.sender.id, "receive")
        self.receiver.expect(msg.Busy, reason="peer", seq=self.receiver.request["seq"])
        self.state = "WAITING"

    def _start(self) -> None:
        self.sender.ask(self.receiver.id, "send")
        self.await_start()

    def await_start(self) -> None:
        may_hold = self._bench.capabilities.holds and all("holds" in ue.hello for ue in self.both)
        opening = self.sender.next(Channel.CONTROL, (msg.Sound, msg.Resume))
        self.held = bool(may_hold) and isinstance(opening, msg.Resume)
        self.opening: msg.Opening = self._resumed(opening) if self.held else self._sounded(opening)
        for ue in self.both:
            count = ue.latest[type(self.opening)].subcarriers or 1
            if count != self._bench.subcarriers:
                raise Mismatch(f"a frame of {self._bench.subcarriers} subcarriers", str(count))

    def _resumed(self, opening: msg.Message | None) -> msg.Resume:
        resume = self.sender.verify(opening, msg.Resume, seq=self.sender.request["seq"])
        self.receiver.expect(msg.Resume, seq=self.receiver.request["seq"], frame=resume.frame)
        self.sender.radio.resume(resume)
        for ue in self.both:
            ue.latest[msg.Ready] = ue.latest[msg.Resume]
        self._await_ready()
        return resume

    def _sounded(self, opening: msg.Message | None) -> msg.Sound:
        seq = self.sender.request["seq"]
        sound = self.sender.verify(opening, msg.Sound, seq=seq, peer_antennas=self.receiver.antennas)
        self._bench.check(sound.slots >= max(ue.antennas for ue in self.both), "a probe slot per antenna", sound.slots)
        self.receiver.expect(
            msg.Sound, frame=sound.frame, slot=sound.slot, slots=sound.slots, peer_antennas=self.sender.antennas
        )
        self.state = "SOUNDING"
        return sound

    def _sound(self) -> None:
        sound = self.receiver.latest[msg.Sound]
        for ue in self.both:
            ue.send_block("probe", *self.probe(ue), msg.MAX_BLOCK_SLOTS)
        self._await_relay(msg.Probe, sound.slot + sound.slots, sound.slots)
        self.receiver.send("direct", **self.direct())
        first, second = sorted(self.both, key=lambda ue: ue.id)
        plan = {"frame": sound.frame, "rows": first.antennas + second.antennas}
        grant = first.expect(msg.Grant, first_row=0, **plan)
        plan |= {name: getattr(grant, name) for name in ("slot", "slots", "kind", "seed")}
        second.expect(msg.Grant, first_row=first.antennas, **plan)
        self.state = "TRAINING"

    def _train(self) -> None:
        for ue in self.both:
            ue.may_come += (msg.Ready,)
            ue.send_block("pilots", *self.pilots(ue))
        for ue in self.both:
            ue.send("attach")
            ue.expect(msg.Attached)
        self.state = "COMPUTING"

    def _await_ready(self) -> None:
        for ue in self.both:
            ue.may_come = (msg.Welcome, msg.Busy)
            if msg.Ready not in ue.latest:
                ue.expect(msg.Ready, frame=ue.frame, seq=ue.request["seq"])
        first, second = (
            ue.latest[msg.Ready].model_dump(exclude={"session", "seq", "advance", "shift"}) for ue in self.both
        )
        self._bench.check(first == second, "the same ready for both", "the same" if first == second else "two")
        precoder = np.frombuffer(first["precoder"], "<c8")
        size = self.sender.antennas * len(first["modulation"])
        norm = float(np.linalg.norm(precoder))
        self._bench.check(
            len(precoder) == size and abs(norm - 1) < 1e-3,
            f"{size} weights of norm 1",
            f"{len(precoder)} of norm {norm:.3g}",
        )
        self.state = "DATA"

    def _carry_data(self) -> None:
        ready = self.sender.latest[msg.Ready]
        self.sender.send_block("data", *self.sender.radio.data(ready))
        self._await_relay(msg.Data, ready.slot, ready.slots)
        self.receiver.send("report", **self.report())
        self.expect(msg.Done, frame=ready.frame)
        self.state = "IDLE"

    def _await_relay(self, kind: type[msg.Block], slot: int, slots: int) -> None:
        stop = slot + slots
        width = msg.SAMPLE_BYTES * self.receiver.width
        while slot < stop:
            block = self.receiver.expect(kind, frame=self.receiver.frame, slot=slot)
            count, rest = divmod(len(block.samples), width)
            if rest or (slot := slot + count) > stop:
                raise Mismatch(f"whole slots up to {stop}", f"{len(block.samples)} bytes from {block.slot}")
