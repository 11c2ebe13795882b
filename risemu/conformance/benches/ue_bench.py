"""A scripted controller, which takes a UE through a frame one step at a time."""

import itertools
import time
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar, cast

import numpy as np
import zmq

from protocol import messages as msg
from protocol import sequences
from protocol.messages import Channel
from protocol.tap import Listener
from risemu.conformance import wire
from risemu.conformance.case import Case, Checks, Mismatch, Skip, Verdict
from risemu.conformance.transcript import Transcript
from risemu.errors import RunError
from ue_emulator.modem import transmit
from ue_emulator.radio import TerminalRadio

Kind = TypeVar("Kind", bound=msg.Message)


class Started(Protocol):
    def require_running(self) -> None: ...
    def stop(self) -> None: ...


Start = Callable[[Mapping[Channel, str], msg.Role], Started]
"""Starts a UE that connects to these addresses."""
STATES = ("JOINING", "ATTACHING", "WAITING", "SOUNDING", "TRAINING", "DATA")
LEASE_MS = 3000
_PEER_ANTENNAS = 2
_GAIN = 1000
"""Of the scripted channel, over the noise: so high that no receiver's choice of method matters."""


class UeBench(Checks):
    """Without `start`, the UE is whichever connects."""

    def __init__(
        self,
        urls: Mapping[Channel, str],
        patience_s: float,
        start_s: float,
        start: Start | None,
        capture: Listener | None = None,
    ) -> None:
        super().__init__(Transcript("controller", capture))
        self.patience_s = patience_s
        self._start_s = start_s
        self._start = start
        self._context = zmq.Context()
        self._numbers = itertools.count(1000, 1000)
        self._sockets = {channel: self._context.socket(zmq.ROUTER) for channel in Channel}
        self._ue: Started | None = None
        for channel, socket in self._sockets.items():
            try:
                socket.ipv6 = "[" in urls[channel]
                socket.bind(urls[channel])
            except zmq.ZMQError as error:
                self.close()
                raise RunError(f"cannot bind {urls[channel]}: {zmq.strerror(error.errno or 0)}") from None
        self.urls = {channel: cast(bytes, socket.last_endpoint).decode() for channel, socket in self._sockets.items()}
        self.routes: dict[Channel, bytes] = {}
        self._retired: set[bytes | int] = set()
        """Connections of UEs that were ended, and the sessions of earlier cases."""
        self.session = 0
        self.seq = -1
        self.role = ""
        self._started_as = ""
        self.gone = False

    def run(self, case: Case) -> Verdict:
        verdict = self.judge(case, lambda: case.steps(self))
        if self._start and (verdict.status == "failed" or self.gone):
            self._end_ue()
        return verdict

    def close(self) -> None:
        self.transcript.tap.flush()
        if self._ue:
            self._ue.stop()
        self._context.destroy(linger=0)

    def _end_ue(self) -> None:
        if self._ue:
            self._ue.stop()
        self._retired |= set(self.routes.values())
        self._ue = None
        self.routes = {}
        self.gone = False
        self.role = ""

    def begin(self, state: str, role: msg.Role | None = None) -> None:
        """Make the UE join anew, and take it to `state`."""
        if self.gone:
            raise Skip("an earlier case has stopped the UE; select this one alone, or give a command")
        if self._start and (not self._ue or self._started_as != (role or "receive")):
            self._end_ue()
            self._started_as = role or "receive"
            self._ue = self._start(self.urls, role or "receive")
        if role and self.role not in ("", role):
            raise Skip(f"this needs a UE that is to {role}")
        fresh = Channel.CONTROL not in self.routes
        if not fresh:
            self.send("error", code="unknown_session")
        self._retired.add(self.session)
        hello = self._await_start() if fresh else self.await_hello(self.patience_s)
        if hello is None:
            raise Mismatch("hello, after unknown_session", "nothing")
        self.hello = hello
        self.pending: msg.Message = hello
        self._seen: list[msg.Message | None] = [hello]
        self.session = next(self._numbers)
        self.frame = self.session
        self.state = "JOINING"
        self.seq = -1
        self._radio = TerminalRadio(hello.antennas)
        self.changes: dict[str, dict[str, Any]] = {}
        """By type: fields that replace the usual ones."""
        self.advance(state)
        if role and self.role not in ("", role):
            raise Skip(f"this needs a UE that is to {role}")
        self.staged()

    def _await_start(self) -> msg.Hello:
        deadline = time.monotonic() + self._start_s
        while not (hello := self.await_hello(0.2)):
            if self._ue:
                self._ue.require_running()
            if time.monotonic() > deadline:
                raise RunError(f"no UE said hello at {self.urls[Channel.CONTROL]} within {self._start_s:g} s")
        return hello

    # What the controller would say at this point of the frame.

    def fields(self, kind: str) -> dict[str, Any]:
        antennas = self.hello.antennas
        slot = 100 * self.frame
        frame = self.frame
        status = {"seq": max(self.seq, 0), "frame": frame}
        probe_slots = max(antennas, 4)
        probe_slots = self.changes.get("sound", {}).get("slots", probe_slots)
        sending = antennas if self.role == "send" else _PEER_ANTENNAS
        streams = min(sending, antennas, 2)
        precoder = sequences.qpsk(1, np.arange(sending * streams)) / np.sqrt(sending * streams)
        usual: dict[str, dict[str, Any]] = {
            "capabilities": dict.fromkeys(msg.Capabilities.model_fields, 1)
            | dict.fromkeys(("holds", "scans", "codes", "arrays", "multiplexes"), True)
            | dict.fromkeys(("versions", "ris_shape", "ue_antennas"), (1, 1)),
            "welcome": {"nonce": self.hello.nonce, "lease_ms": LEASE_MS},
            "busy": {"seq": status["seq"], "reason": "queue", "retry_ms": 1},
            "sound": status | {"slot": slot, "slots": probe_slots, "peer_antennas": _PEER_ANTENNAS},
            "grant": status | {"slot": slot + 50, "slots": 300, "kind": "orthogonal", "seed": 7, "backoff_db": 0}
            | {"first_row": 0, "rows": antennas + _PEER_ANTENNAS},
            "ready": status | {"slot": slot + 400, "segments": 2, "segment_slots": 32, "reference_slots": 4, "seed": 9}
            | {"modulation": (4, 2)[:streams], "precoder": msg.pack_samples(precoder)},
            "scan": status | {"slot": slot, "patterns": 70, "pattern_slots": max(sending, 4), "pause": 1.5}
            | {"peer_antennas": _PEER_ANTENNAS},
            "pilots": {"frame": frame, "slot": slot, "samples": msg.pack_samples(np.ones(antennas * self.subcarriers))},
            "done": status,
            "skip": status,
            "abort": status | {"code": "timeout"},
            "error": {"code": "stale", "detail": "", "versions": (msg.VERSION,)},
        }  # fmt: skip
        usual["resume"] = usual["ready"]
        if kind == "probe":
            heard = sequences.probe(probe_slots, self._peer_probing, self.changes.get("sound", {}).get("sync_seed"))
            heard = np.einsum("ts,frs->tfr", heard, self.channel(self._peer_probing))
            first = msg.Sound(**self.fields("sound")).probe_slots(of_sender=True).start
            usual[kind] = {"frame": frame, "slot": first, "samples": msg.pack_samples(heard)}
        if kind == "data":
            ready = msg.Ready(**self.fields("ready"))
            usual[kind] = {"frame": frame, "slot": ready.slot, "samples": msg.pack_samples(self.heard_data(ready))}
        return {"session": self.session} | usual.get(kind, {}) | self.changes.get(kind, {})

    @property
    def subcarriers(self) -> int:
        return max((fields.get("subcarriers", 1) for fields in self.changes.values()), default=1)

    @property
    def _peer_probing(self) -> int:
        return self.changes.get("sound", {}).get("probe_antennas", _PEER_ANTENNAS)

    def channel(self, inputs: int) -> np.ndarray:
        """Well conditioned, and neither symmetric nor flat, so that a mix-up shows: (subcarriers, antennas, inputs)."""
        matrix = np.eye(self.hello.antennas, inputs) + 0.3j * np.eye(self.hello.antennas, inputs, 1) + 0.1
        return _GAIN * np.exp(1j * np.arange(self.subcarriers))[:, None, None] * matrix

    def heard_data(self, ready: msg.Ready) -> np.ndarray:
        sent = transmit(ready, self.subcarriers).reshape(ready.slots, self.subcarriers, -1)
        return np.einsum("tfs,frs->tfr", sent, self.channel(len(ready.modulation))).reshape(ready.slots, -1)

    def send(self, kind: str, /, **fields: Any) -> None:
        self.send_frames(msg.BY_TYPE[kind].channel, [wire.pack(kind, **self.fields(kind) | fields)])

    def send_frames(self, channel: Channel, frames: list[bytes]) -> None:
        if channel in self.routes:
            self.transcript.note(True, channel, self.routes[channel], frames)
            self._sockets[channel].send_multipart([self.routes[channel], *frames])

    # What the UE says.

    def receive(self, deadline: float) -> msg.Message | None:
        while socket := wire.readable(list(self._sockets.values()), deadline):
            channel = Channel.CONTROL if socket is self._sockets[Channel.CONTROL] else Channel.AIR
            route, *frames = socket.recv_multipart()
            self.transcript.note(False, channel, route, frames)
            if route not in self._retired:
                message = wire.read(frames, channel, msg.FROM_UE)
                self.routes[channel] = route
                if getattr(message, "session", None) not in self._retired - {0} and not isinstance(
                    message, msg.Discover
                ):
                    return message
        return None

    def await_hello(self, wait_s: float) -> msg.Hello | None:
        deadline = time.monotonic() + wait_s
        while message := self.receive(deadline):
            if isinstance(message, msg.Hello):
                return message
        return None

    def next_new(self, wait_s: float) -> msg.Message | None:
        """Passes over repeats. The UE may attach again at any time after its first request."""
        deadline = time.monotonic() + wait_s
        while (message := self.receive(deadline)) in self._seen:
            if isinstance(message, msg.Attach) and self.seq >= 0:
                self.send("attached")
        if message and not isinstance(message, msg.SampleBlock):
            self.pending = message
            self._seen.append(message)
        return message

    def expect(self, kind: type[Kind], /, **fields: Any) -> Kind:
        message = self.next_new(self.patience_s)
        expected = wire.phrase(kind.type, fields)
        actual = wire.describe(message, tuple(fields))
        self.check(wire.matches(message, kind, fields), expected, actual)
        if (session := getattr(message, "session", self.session)) != self.session:
            raise Mismatch(f"session {self.session}", f"session {session}")
        return cast(Kind, message)

    def expect_repeats(self, count: int = 2) -> None:
        """Two repeats also show that the UE has read what was sent before them, and stayed where it was."""
        deadline = time.monotonic() + count * LEASE_MS / 3000 + 0.2
        while count:
            message = self.receive(deadline)
            if message not in self._seen:
                raise Mismatch(f"{self.pending.type} again", wire.describe(message))
            count -= message == self.pending
        self.check(True, f"only {self.pending.type} again", f"only {self.pending.type} again")

    def expect_request(self) -> None:
        request = self.expect(msg.Request)
        self.check(request.seq > self.seq, f"seq above {self.seq}", request.seq)
        self.seq = request.seq
        self.role = request.role
        self.frame = self.frame + 1
        self.state = "WAITING"

    def _expect_burst(self, kind: type[msg.SampleBlock], slot: int, samples: np.ndarray) -> None:
        sent = np.empty(0, np.complex64)
        while sent.size < samples.size:
            block = self.expect(kind, frame=self.frame, slot=slot + sent.size // samples.shape[1])
            sent = np.concatenate([sent, np.frombuffer(block.samples, "<c8")])
        self.check_close(f"{kind.type} samples", sent, samples, 1e-3)

    def check_close(self, what: str, values: np.ndarray, expected: np.ndarray, tolerance: float) -> None:
        self.check(values.size == expected.size, f"{expected.size} {what}", values.size)
        error = np.linalg.norm(values.ravel() - expected.ravel()) / np.linalg.norm(expected)
        self.check(error < tolerance, f"{what} within {tolerance:.1%}", f"off by {error:.1%}")

    # The steps of a frame.

    def advance(self, goal: str) -> None:
        steps = (self._welcome, self._attached, self._sound, self._grant, self._ready, self._done)
        while self.state != goal:
            steps[STATES.index(self.state)]()

    def finish(self) -> None:
        """Complete a frame, up to the next request."""
        self.advance("DATA")
        self.advance("WAITING")

    def _welcome(self) -> None:
        self.send("welcome")
        self.expect(msg.Attach)
        self.state = "ATTACHING"

    def _attached(self) -> None:
        self.send("attached")
        self.expect_request()

    def _sound(self) -> None:
        sound = msg.Sound(**self.fields("sound"))
        self.send("sound")
        self._expect_burst(msg.Probe, *self._radio.probe(sound, sound.probe_slots(self.role == "send").start))
        self.state = "SOUNDING"

    def _grant(self) -> None:
        if self.role == "receive":
            self.send("probe")
            gains = np.frombuffer(self.expect(msg.Direct, frame=self.frame).gains, "<c8")
            self.check_close("direct gains", gains, self.channel(self._peer_probing), 0.02)
        self.send("grant")
        self._expect_burst(msg.Pilots, *self._radio.pilots(msg.Grant(**self.fields("grant"))))
        self.state = "TRAINING"

    def _ready(self) -> None:
        self.send("ready")
        if self.role == "send":
            self._expect_burst(msg.Data, *self._radio.data(msg.Ready(**self.fields("ready"))))
        self.state = "DATA"

    def resume(self) -> None:
        """From WAITING, start a frame without pilots."""
        resume = msg.Resume(**self.fields("resume"))
        self.send("resume")
        self._radio.resume(resume)
        if self.role == "send":
            self._expect_burst(msg.Data, *self._radio.data(resume))
        self.state = "DATA"

    def expect_scan_pilots(self) -> None:
        scan = msg.Scan(**self.fields("scan"))
        self._expect_burst(msg.Pilots, *self._radio.scan_pilots(scan))

    def start_scan(self) -> None:
        """From WAITING. What follows the scan is as after `grant`."""
        self.send("scan")
        self._radio.scan_pilots(msg.Scan(**self.fields("scan")))
        self.state = "TRAINING"

    def _done(self) -> None:
        if self.role == "receive":
            self.send("data")
            self.expect_report(0)
        self.send("done")
        self.expect_request()

    def expect_report(self, wrong_slots: int) -> None:
        ready = msg.Ready(**self.fields("ready"))
        bits = ready.segments * (ready.segment_slots - ready.reference_slots) * sum(ready.modulation) * self.subcarriers
        # Negating a Gray-coded square QAM symbol flips one bit on each axis.
        self.expect(msg.Report, frame=self.frame, bits=bits, bit_errors=2 * wrong_slots * len(ready.modulation))
