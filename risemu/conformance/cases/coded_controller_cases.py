"""A controller's cases for coded frames, and for a base station."""

from functools import partial
from typing import Any

from protocol import messages as msg
from protocol.fields import FULL_QUEUE
from protocol.messages import Channel
from risemu.conformance.benches.controller_bench import ControllerBench, Pair
from risemu.conformance.benches.scripted_ue import ScriptedUe
from risemu.conformance.case import Catalogue, Skip

CASES = Catalogue("controller")
_MANIFEST = bytes(range(26))
"""A controller does not read it."""
_MISSING = (0, 77)
_LONGEST_WAIT = 16


class _CodedPair(Pair):
    """Its `sender` is the UE with the backlog."""

    roles: tuple[msg.Role, msg.Role] = ("send", "receive")
    """What the sender and the receiver ask for."""

    def report(self) -> dict[str, Any]:
        streams = len(self.sender.latest[msg.Ready].modulation)
        coded = {"sinr_db": (20.0,) * streams, "missing": _MISSING, "repeats": 1, "packets": 1, "packet_bytes": 9}
        return super().report() | coded | self.also_reported

    def ask(self, ue: ScriptedUe, backlog: int) -> None:
        ue.latest.pop(msg.Ready, None)
        peer = self.receiver if ue is self.sender else self.sender
        ue.ask(peer.id, self.roles[ue is self.receiver], backlog=backlog)

    def _wait(self) -> None:
        self.ask(self.receiver, backlog=0)
        self.receiver.expect(msg.Busy, reason="peer", seq=self.receiver.request["seq"])
        self.state = "WAITING"

    def _start(self) -> None:
        self.ask(self.sender, FULL_QUEUE)
        self.await_start()

    def await_start(self, extra_s: float = 0) -> None:
        super().await_start(extra_s)
        told = tuple(ue.latest[type(self.opening)].sends for ue in self.both)
        self._bench.check(told == (True, False), "`sends` for the UE with the backlog only", told)

    def send_data(self) -> None:
        ready = self.sender.latest[msg.Ready]
        self._bench.check(ready.code_rate, "a code_rate", ready.code_rate)
        slot, samples = self.sender.radio.data(ready)
        self.sender.send_block("data", slot, samples[:1], manifest=_MANIFEST)
        self.receiver.expect(msg.Data, frame=ready.frame, slot=slot, manifest=_MANIFEST)
        self.sender.send_block("data", slot + 1, samples[1:])
        self.await_relay(msg.Data, slot + 1, ready.slots - 1)

    def send_report(self) -> None:
        self.receiver.send("report", **self.report())
        self.sender.expect(msg.Done, frame=self.sender.frame, missing=_MISSING)
        self.receiver.expect(msg.Done, frame=self.sender.frame)
        self.state = "IDLE"

    def _carry_data(self) -> None:
        self.send_data()
        self.send_report()


def _coded_pair(bench: ControllerBench, sender: int = 0, holds: bool = False) -> _CodedPair:
    if not bench.capabilities.codes:
        raise Skip("this controller does not say `codes`")
    return _CodedPair(bench, *bench.pair(sender=sender, codes=(True, True), holds=(holds, holds)).both)


def _stays_uncoded(codes: tuple[bool, bool], bench: ControllerBench) -> None:
    pair = bench.pair(codes=codes)
    pair.finish()
    bench.staged()
    told = [(ue.latest[type(pair.opening)].sends, ue.latest[msg.Ready].code_rate) for ue in pair.both]
    bench.check(told == [(None, None)] * 2, "no sends and no code_rate", told)


def _carries_frames(sender: int, holds: bool, bench: ControllerBench) -> None:
    pair = _coded_pair(bench, sender, holds)
    for _ in range(3):
        pair.finish()


def _refuses_report(flaw: dict[str, Any], bench: ControllerBench) -> None:
    pair = _coded_pair(bench)
    pair.advance("DATA")
    pair.send_data()
    bench.staged()
    pair.receiver.send("report", **pair.report() | flaw)
    pair.receiver.expect(msg.Error, Channel.CONTROL, code="malformed")
    pair.send_report()


def _against_the_roles(bench: ControllerBench) -> None:
    pair = _coded_pair(bench)
    pair.roles = "receive", "send"
    pair.finish()


def _wakes(bench: ControllerBench) -> None:
    """By a packet at the UE that has asked to receive."""
    pair = _coded_pair(bench)
    pair.roles = "receive", "send"
    pair.advance("WAITING")
    pair.ask(pair.sender, backlog=0)
    answer = pair.sender.next(Channel.CONTROL, (msg.Busy, msg.Sound, msg.Scan))
    if not isinstance(answer, msg.Busy):
        raise Skip("this controller gives frames to a pair with no backlog")
    pair.sender.verify(answer, msg.Busy, reason="idle")
    pair.sender.send("request", **pair.sender.request | {"backlog": 100})
    pair.await_start()
    pair.finish()


def _both_get_frames(bench: ControllerBench) -> None:
    """Each frame is left as soon as its sender is known."""
    pair = _coded_pair(bench)
    senders = set()
    for _ in range(_LONGEST_WAIT):
        for ue in pair.both:
            ue.may_come += (msg.Abort,)
            pair.ask(ue, FULL_QUEUE)
        for ue in pair.both:
            opening = ue.next(Channel.CONTROL, (msg.Sound, msg.Scan))
            senders |= {ue.id} if getattr(opening, "sends", None) else set()
        if len(senders) == 2:
            break
    bench.check(len(senders) == 2, "a frame from each UE", f"frames from {len(senders)}")


for _name, _codes in {"neither": (False, False), "sender": (True, False), "receiver": (False, True)}.items():
    CASES.add(f"code.offered_by_{_name}", "C36", partial(_stays_uncoded, _codes))
CASES.add("code.lower_id_sends", "C37", partial(_carries_frames, 0, False))
CASES.add("code.higher_id_sends", "C37", partial(_carries_frames, 1, False))
CASES.add("code.held", "C37", partial(_carries_frames, 0, True))
CASES.add("code.report_without_missing", "C37", partial(_refuses_report, {"missing": None}))
CASES.add("code.report_without_sinr", "C37", partial(_refuses_report, {"sinr_db": None}))
CASES.add("code.backlog_decides", "C38", _against_the_roles)
CASES.add("code.idle_pair_wakes", "C38", _wakes)
CASES.add("code.both_get_turns", "C38", _both_get_frames)


def _cell(bench: ControllerBench) -> list[Pair]:
    """A station's two sessions, each with its user."""
    pairs = [bench.pair(), bench.pair()]
    station = pairs[0].sender.id
    for pair in pairs:
        pair.sender.send("release")
        pair.sender.expect(msg.Released)
    for pair in pairs:
        session = pair.sender
        session.id = station
        session.session = 0
        session.hello |= {"ue": station, "serves": pair.receiver.id}
        session.join()
    bench.staged()
    return pairs


def _serves_each_user(bench: ControllerBench) -> None:
    first, second = _cell(bench)
    for pair in (second, first, second):
        pair.finish()
    second.receiver.send("release")
    second.receiver.expect(msg.Released)
    first.finish()


def _only_its_own_user(bench: ControllerBench) -> None:
    first, second = _cell(bench)
    first.sender.ask(second.receiver.id, "send")
    first.sender.expect(msg.Error, Channel.CONTROL, code="unsupported")


CASES.add("station.serves_each_user", "C39", _serves_each_user)
CASES.add("station.only_its_own_user", "C39", _only_its_own_user)
