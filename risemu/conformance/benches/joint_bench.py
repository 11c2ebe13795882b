"""A scripted base station and its users, which take a controller through a joint frame one step at a time."""

import time

import numpy as np

from protocol import messages as msg
from protocol.messages import Channel
from risemu.conformance.benches.controller_bench import ControllerBench, Pair
from risemu.conformance.benches.scripted_ue import ScriptedUe
from risemu.conformance.case import Mismatch, Skip

_STATION = 1
_USERS = (2, 3)
"""A controller that expects a base station need not serve other ids."""
_ASK_EVERY_S = 0.005
"""Far below what a controller's rate limit allows."""


class Cell:
    """Each of `pairs` is a session of the station, as the sender, with its user."""

    def __init__(self, bench: ControllerBench, second_offers: bool = True) -> None:
        if not bench.capabilities.multiplexes:
            raise Skip("this controller does not say `multiplexes`")
        self._bench = bench
        self.pairs = [self._join(_USERS[0], True), self._join(_USERS[1], second_offers)]
        self.served: list[Pair] = []

    def _join(self, user: int, offers: bool) -> Pair:
        station = self._bench.scripted(_STATION, side=0)
        station.hello |= {"serves": user, "multiplexes": True}
        own = self._bench.scripted(user, side=1)
        own.hello |= {"multiplexes": True} if offers else {}
        return Pair(self._bench, station.join(), own.join())

    def ask(self, pair: Pair) -> None:
        for ue in pair.both:
            ue.latest.pop(msg.Ready, None)
        pair.receiver.ask(_STATION, "receive")
        pair.sender.ask(pair.receiver.id, "send")

    def ask_together(self) -> None:
        """The second pair asks during a frame of the first, which asks again at once."""
        first, second = self.pairs
        self.ask(first)
        first.await_start(extra_s=self._bench.capabilities.phase_ms / 1000)  # it may wait for further users
        first.advance("DATA")
        self.ask(second)
        second.expect(msg.Busy)
        first.advance("IDLE")
        self.ask(first)

    def start(self) -> None:
        """Up to `sound`, after which `pairs` stand in the order of their places."""
        self.ask_together()
        if not self.pairs[1].sender.expect(msg.Sound).users:
            raise Skip("the controller served the users in turns")
        self._bench.staged()
        self.pairs[0].sender.expect(msg.Sound)
        self.pairs.sort(key=lambda pair: pair.sender.latest[msg.Sound].place or 0)
        first = self.pairs[0].sender.latest[msg.Sound]
        alike = first.model_dump(include={"frame", "slot", "slots", "user_slots"}) | {"users": len(self.pairs)}
        for place, pair in enumerate(self.pairs):
            pair.sender.verify(pair.sender.latest[msg.Sound], msg.Sound, place=place, **alike)
            pair.receiver.expect(msg.Sound, place=place, **alike)

    @property
    def _sessions(self) -> list[tuple[Pair, ScriptedUe]]:
        return [(pair, ue) for pair in self.pairs for ue in pair.both]

    def sound(self) -> None:
        for pair, ue in self._sessions:
            ue.send_block("probe", *pair.probe(ue), msg.MAX_BLOCK_SLOTS)
        slots = self.pairs[0].sender.latest[msg.Sound].probe_slots(of_sender=True)
        for pair in self.pairs:
            pair.await_relay(msg.Probe, slots.start, len(slots))
            pair.receiver.send("direct", **pair.direct())
        rows = self.pairs[0].sender.antennas + sum(pair.receiver.antennas for pair in self.pairs)
        first = self.pairs[0].sender.expect(msg.Grant, first_row=0, rows=rows)
        plan = first.model_dump(include={"frame", "slot", "slots", "kind", "seed", "rows"})
        first_row = self.pairs[0].sender.antennas
        for pair in self.pairs:
            pair.receiver.expect(msg.Grant, first_row=first_row, **plan)
            first_row += pair.receiver.antennas
        for pair in self.pairs[1:]:
            pair.sender.expect(msg.Grant, first_row=0, **plan)

    def send_pilots(self, without: ScriptedUe | None = None) -> None:
        for pair, ue in self._sessions:
            if ue is not without:
                ue.send_block("pilots", *pair.pilots(ue))

    def await_streams(self) -> None:
        """A session repeats its request, and so learns whether it has been sent `ready` or passed over."""
        deadline = time.monotonic() + self._bench.patience_s
        while not any(map(self._is_ready, self.pairs)):
            if time.monotonic() > deadline:
                raise Mismatch("ready for a user", "nothing")
            time.sleep(_ASK_EVERY_S)
        self.served = [pair for pair in self.pairs if self._is_ready(pair)]
        readies = [pair.sender.latest[msg.Ready] for pair in self.served]
        for pair, ready in zip(self.served, readies, strict=True):
            pair.receiver.expect(msg.Ready, **ready.model_dump(exclude={"session", "seq", "precoder"}))
        streams = sorted(stream for ready in readies for stream in range(ready.streams_on_air)[ready.own_streams])
        self._bench.check(streams == list(range(readies[0].streams_on_air)), "each stream given once", streams)
        layouts = {(ready.slot, ready.segments, ready.segment_slots, ready.reference_slots) for ready in readies}
        self._bench.check(len(layouts) == 1, "one layout for all", layouts)
        norm = float(np.linalg.norm(np.frombuffer(b"".join(ready.precoder for ready in readies), "<c8")))
        self._bench.check(abs(norm - 1) < 1e-3, "precoders of norm 1 together", f"{norm:.3g}")

    def _is_ready(self, pair: Pair) -> bool:
        session = pair.sender
        if msg.Ready not in session.latest:
            session.send("request", **session.request)
            answer = session.next(Channel.CONTROL, (msg.Grant, msg.Ready))
            session.verify(answer, msg.Grant if isinstance(answer, msg.Grant) else msg.Ready, frame=session.frame)
        return msg.Ready in session.latest

    def carry_data(self) -> None:
        for pair in self.served:
            pair.sender.send_block("data", *pair.sender.radio.data(pair.sender.latest[msg.Ready]))
        for pair in self.served:
            ready = pair.sender.latest[msg.Ready]
            pair.await_relay(msg.Data, ready.slot, ready.slots)

    def to_data(self) -> None:
        self.start()
        self.sound()
        self.send_pilots()
        self.await_streams()

    def require_both_served(self) -> None:
        if len(self.served) < len(self.pairs):
            raise Skip("the controller gave only one user a stream")
