"""Scripted pairs of UEs, which take a controller through a frame one step at a time."""

import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import zmq

from protocol import messages as msg
from protocol import sequences
from protocol.messages import Channel
from protocol.tap import Listener
from protocol.transport.access import UeKeys
from risemu.conformance.benches.scripted_ue import Kind, ScriptedUe
from risemu.conformance.case import Case, Checks, Mismatch, Skip, Verdict
from risemu.conformance.transcript import Transcript

STATES = ("IDLE", "WAITING", "SOUNDING", "TRAINING", "COMPUTING", "DATA")
_FIRST_ID = 40001


class ControllerBench(Checks):
    def __init__(
        self,
        urls: Mapping[Channel, str],
        patience_s: float,
        keys: UeKeys | None = None,
        capture: Listener | None = None,
    ) -> None:
        super().__init__(Transcript("ue", capture))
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
            self.transcript.tap.flush()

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
        return ScriptedUe(self, next(self._ids), antennas=1, subcarriers=self.subcarriers, offers=self._needed_offers)

    @property
    def subcarriers(self) -> int:
        return self.capabilities.subcarriers or 1

    @property
    def passive(self) -> bool:
        return bool(self.capabilities.scans)

    @property
    def _needed_offers(self) -> list[str]:
        """Of `hello`, without which this controller serves no UE."""
        return [offer for offer in ("scans", "arrays") if getattr(self.capabilities, offer)]

    def require_chains(self) -> None:
        if self.passive:
            raise Skip("this needs a surface that listens")

    @cached_property
    def capabilities(self) -> msg.Capabilities:
        ue = ScriptedUe(self, next(self._ids), 1, 1)
        ue.send("discover")
        return ue.expect(msg.Capabilities)

    def scripted(self, ue: int, side: int) -> ScriptedUe:
        """A pair's first or second UE, which has not yet joined."""
        return ScriptedUe(self, ue, self.capabilities.ue_antennas[side], self.subcarriers, self._needed_offers)

    def pair(self, state: str = "IDLE", sender: int = 0, **offers: tuple[bool, bool]) -> "Pair":
        """`offers` says for an optional key of `hello`, such as `syncs`, whether each UE has it."""
        if state == "SOUNDING":
            self.require_chains()
        first = next(self._ids)
        ues = [self.scripted(first + side, side) for side in (0, 1)]
        for side, ue in enumerate(ues):
            ue.hello |= {key: True for key, offered in offers.items() if offered[side]}
            ue.join()
        pair = Pair(self, ues[sender], ues[1 - sender])
        pair.advance(state)
        self.staged()
        return pair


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
        """A pair that offers `holds` may go from WAITING straight to DATA, and a scan leaves SOUNDING out."""
        steps = {
            "IDLE": self._wait,
            "WAITING": self._start,
            "SOUNDING": self._sound,
            "TRAINING": self._scan if self._bench.passive else self._train,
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
        return ue.radio.probe(sound, sound.probe_slots(ue is self.sender).start)

    def direct(self) -> dict[str, Any]:
        gains = self._probing(self.sender) * self.receiver.width
        return {"frame": self.receiver.frame, "gains": bytes(msg.SAMPLE_BYTES * gains)}

    def _probing(self, ue: ScriptedUe) -> int:
        sound = ue.latest.get(msg.Sound)
        return min(ue.antennas, (sound and sound.probe_antennas) or ue.antennas)

    def report(self) -> dict[str, Any]:
        return {"frame": self.receiver.frame, "bits": 1, "bit_errors": 0, "evm": 0.1} | self.also_reported

    def pilots(self, ue: ScriptedUe) -> tuple[int, np.ndarray]:
        if self._bench.passive:
            return ue.radio.scan_pilots(ue.latest[msg.Scan])
        return ue.radio.pilots(ue.latest[msg.Grant])

    def feedback(self) -> dict[str, Any]:
        """Sound for the latest scan, if there was one."""
        scan = self.receiver.latest.get(msg.Scan)
        if scan is None:
            return {"frame": self.receiver.frame, "mean": bytes(2), "mean_step": 1.0, "best": 0}
        heard = 100 * sequences.qpsk(1, np.arange(scan.slots * self.receiver.width)).reshape(scan.slots, -1)
        fields = self.receiver.radio.measure_scan(scan, heard).model_dump(exclude={"session"}, exclude_none=True)
        return fields | {"frame": self.receiver.frame}

    def send_scan_pilots(self) -> None:
        scan = self.sender.latest[msg.Scan]
        self.sender.send_block("pilots", *self.pilots(self.sender))
        self.await_relay(msg.Pilots, scan.slot, scan.slots)

    def send_feedback(self) -> None:
        for ue in self.both:
            ue.may_come += (msg.Ready,)
        self.receiver.send("feedback", **self.feedback())
        self.state = "COMPUTING"

    def _wait(self) -> None:
        for ue in self.both:
            ue.latest.pop(msg.Ready, None)
        self.receiver.ask(self.sender.id, "receive")
        self.receiver.expect(msg.Busy, reason="peer", seq=self.receiver.request["seq"])
        self.state = "WAITING"

    def _start(self) -> None:
        self.sender.ask(self.receiver.id, "send")
        self.await_start()

    def await_start(self, extra_s: float = 0) -> None:
        may_hold = self._bench.capabilities.holds and all("holds" in ue.hello for ue in self.both)
        opening = self.sender.next(Channel.CONTROL, (msg.Sound, msg.Resume, msg.Scan), extra_s)
        self.held = bool(may_hold) and isinstance(opening, msg.Resume)
        self.opening: msg.Opening
        if self.held:
            self.opening = self._resumed(opening)
        elif self._bench.passive:
            self.opening = self._scan_started(opening)
        else:
            self.opening = self._sounded(opening)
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

    def _scan_started(self, opening: msg.Message | None) -> msg.Scan:
        seq = self.sender.request["seq"]
        scan = self.sender.verify(opening, msg.Scan, seq=seq, peer_antennas=self.receiver.antennas)
        self._bench.check(scan.pattern_slots >= self.sender.antennas, "a slot per antenna", scan.pattern_slots)
        plan = scan.model_dump(exclude={"session", "seq", "peer_antennas", "sends"})
        self.receiver.expect(msg.Scan, peer_antennas=self.sender.antennas, **plan)
        self.state = "TRAINING"
        return scan

    def _scan(self) -> None:
        self.send_scan_pilots()
        self.send_feedback()

    def _sounded(self, opening: msg.Message | None) -> msg.Sound:
        seq = self.sender.request["seq"]
        sound = self.sender.verify(opening, msg.Sound, seq=seq, peer_antennas=self.receiver.antennas)
        alike = sound.model_dump(include={"frame", "slot", "slots", "probe_antennas"}, exclude_none=True)
        self.receiver.expect(msg.Sound, peer_antennas=self.sender.antennas, **alike)
        if sound.probe_antennas and not all("arrays" in ue.hello for ue in self.both):
            raise Mismatch("no probe_antennas", str(sound.probe_antennas))
        self._bench.check(sound.slots >= max(map(self._probing, self.both)), "a probe slot per antenna", sound.slots)
        self.state = "SOUNDING"
        return sound

    def _sound(self) -> None:
        sound = self.receiver.latest[msg.Sound]
        for ue in self.both:
            ue.send_block("probe", *self.probe(ue), msg.MAX_BLOCK_SLOTS)
        self.await_relay(msg.Probe, sound.slot + sound.slots, sound.slots)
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
            ue.latest[msg.Ready].model_dump(exclude={"session", "seq", "advance", "shift", "sends"}) for ue in self.both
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
        self.await_relay(msg.Data, ready.slot, ready.slots)
        self.receiver.send("report", **self.report())
        self.expect(msg.Done, frame=ready.frame)
        self.state = "IDLE"

    def await_relay(self, kind: type[msg.SampleBlock], slot: int, slots: int) -> None:
        stop = slot + slots
        width = msg.SAMPLE_BYTES * self.receiver.width
        while slot < stop:
            block = self.receiver.expect(kind, frame=self.receiver.frame, slot=slot)
            count, rest = divmod(len(block.samples), width)
            if rest or (slot := slot + count) > stop:
                raise Mismatch(f"whole slots up to {stop}", f"{len(block.samples)} bytes from {block.slot}")
