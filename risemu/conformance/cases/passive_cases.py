"""The cases for the frames of a passive surface, on both sides."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from protocol import codec, feedback, sequences
from protocol import messages as msg
from protocol.messages import Channel
from risemu.conformance import wire
from risemu.conformance.benches.controller_bench import ControllerBench, Pair
from risemu.conformance.benches.ue_bench import UeBench
from risemu.conformance.case import Catalogue, Skip

CONTROLLER_CASES = Catalogue("controller.passive")
UE_CASES = Catalogue("ue")
_BEST = 37
"""The pattern that the scripted channel favours."""
Fields = dict[str, Any]


def scanning_pair(bench: ControllerBench, sender: int = 0, **offers: tuple[bool, bool]) -> Pair:
    if not bench.passive:
        raise Skip("this controller does not say `scans`")
    return bench.pair("TRAINING", sender, **offers)


@CONTROLLER_CASES.case("C33")
def not_offered(bench: ControllerBench) -> None:
    pair = scanning_pair(bench)
    ue = bench.stranger()
    del ue.hello["scans"]
    ue.send("hello", **ue.hello)
    ue.expect(msg.Error, code="unsupported")
    pair.finish()


def _whole_frame(sender: int, bench: ControllerBench) -> None:
    pair = scanning_pair(bench, sender=sender)
    pair.finish()
    scan = pair.sender.latest[msg.Scan]
    end = scan.slot + scan.slots + math.ceil(scan.patterns * scan.pause)
    data_slot = pair.sender.latest[msg.Ready].slot
    bench.check(data_slot >= end, f"data from slot {end} at the earliest", data_slot)


CONTROLLER_CASES.add("lower_id_sends", "C34", partial(_whole_frame, 0))
CONTROLLER_CASES.add("higher_id_sends", "C34", partial(_whole_frame, 1))


@CONTROLLER_CASES.case("C34")
def no_ready_before_feedback(bench: ControllerBench) -> None:
    pair = scanning_pair(bench)
    pair.send_scan_pilots()
    bench.staged()
    early = pair.receiver.next(Channel.CONTROL, (), 0.3 - bench.patience_s)
    bench.check(early is None, "nothing", wire.describe(early))
    pair.send_feedback()
    pair.finish()


@CONTROLLER_CASES.case("C35")
def feedback_too_early(bench: ControllerBench) -> None:
    pair = scanning_pair(bench)
    pair.receiver.send("feedback", **pair.feedback())
    pair.receiver.expect(msg.Error, code="unexpected")
    pair.finish()


@CONTROLLER_CASES.case("C35")
def feedback_by_sender(bench: ControllerBench) -> None:
    pair = scanning_pair(bench)
    pair.send_scan_pilots()
    pair.sender.send("feedback", **pair.feedback())
    pair.sender.expect(msg.Error, code="unexpected")
    pair.send_feedback()
    pair.finish()


def _flawed(spoil: Callable[[Fields], Fields], code: str, bench: ControllerBench) -> None:
    expect_refusal(scanning_pair(bench), spoil, code, bench)


def expect_refusal(pair: Pair, spoil: Callable[[Fields], Fields], code: str, bench: ControllerBench) -> None:
    """Of a spoilt feedback, after which a sound one completes the frame."""
    pair.send_scan_pilots()
    bench.staged()
    sound = pair.feedback()
    pair.receiver.send("feedback", **sound | spoil(sound))
    pair.receiver.expect(msg.Error, code=code)
    pair.send_feedback()
    pair.finish()


_FLAWS: dict[str, Callable[[Fields], Fields]] = {
    "short_mean": lambda sound: {"mean": sound["mean"][:-1]},
    "overlong": lambda sound: {"best": msg.MAX_PHASE_SLOTS, "deviations": sound.get("deviations", b"") + bytes(1)},
    "incomplete": lambda sound: {"best": None, "step": None},
    "negative_step": lambda sound: {"mean_step": -1.0},
}
for _name, _spoil in _FLAWS.items():
    CONTROLLER_CASES.add(f"feedback.{_name}", "C35", partial(_flawed, _spoil, "malformed"))
CONTROLLER_CASES.add(
    "feedback.too_large", "C4", partial(_flawed, lambda _: {"deviations": bytes(codec.MAX_MESSAGE_BYTES)}, "too_large")
)


@CONTROLLER_CASES.case("C35")
def feedback_missing(bench: ControllerBench) -> None:
    pair = scanning_pair(bench)
    pair.send_scan_pilots()
    bench.staged()
    pair.expect(msg.Abort, extra_s=bench.capabilities.phase_ms / 1000, code="timeout")
    pair.state = "IDLE"
    pair.finish()


def begin_scanning(role: msg.Role | None, fields: Fields, bench: UeBench) -> None:
    bench.begin("WAITING", role)
    if not bench.hello.scans:
        raise Skip("this UE does not say `scans`")
    if fields.get("subcarriers", 1) > (bench.hello.max_subcarriers or 1):
        raise Skip("this UE offers no subcarriers")
    bench.changes = {"scan": fields}


def _send_pilots(bench: UeBench) -> np.ndarray:
    """Returns the gains that the receiver is to find: (patterns, subcarriers, its antennas, the sender's)."""
    scan = msg.Scan(**bench.fields("scan"))
    factors = sequences.qpsk(3, np.arange(scan.patterns)) * np.linspace(0.2, 0.6, scan.patterns) + 0.2
    factors[_BEST] = 1j
    gains = factors[:, None, None, None] * bench.channel(scan.peer_antennas)
    send_heard_pilots(gains, bench)
    return gains


def send_heard_pilots(gains: np.ndarray, bench: UeBench) -> None:
    scan = msg.Scan(**bench.fields("scan"))
    heard = np.einsum("ts,pfrs->ptfr", sequences.probe(scan.pattern_slots, scan.peer_antennas), gains)
    for slot, samples in msg.pack_blocks(scan.slot, heard.reshape(scan.slots, -1), most_slots=101):
        bench.send("pilots", slot=slot, samples=samples)


def _expect_feedback(gains: np.ndarray, bench: UeBench) -> None:
    scan = msg.Scan(**bench.fields("scan"))
    report = bench.expect(msg.Feedback, frame=bench.frame)
    expected = feedback.Expected(scan.patterns, bits=scan.bits, gains=gains[0].size)
    sizes = len(report.mean), len(report.deviations or b"")
    bench.check(sizes == (expected.mean_bytes, expected.deviation_bytes), "codes for each gain", f"{sizes} bytes")
    mean = feedback.decode(report.mean, feedback.MEAN_BITS, report.mean_step, gains.shape[1:])
    if scan.bits is None:
        bench.check(report.best == _BEST, f"best={_BEST}", report.best)
        bench.check_close("gains", mean, gains[_BEST], 0.05)
    else:
        deviations = feedback.decode(report.deviations or b"", scan.bits, report.step or 0, gains.shape)
        bench.check_close("gains", mean + deviations, gains, 0.3)


def _scans(role: msg.Role | None, fields: Fields, bench: UeBench) -> None:
    begin_scanning(role, fields, bench)
    bench.start_scan()
    if bench.role == "send":
        bench.expect_scan_pilots()
    else:
        _expect_feedback(_send_pilots(bench), bench)
    bench.finish()


def _pilots_overtake_scan(bench: UeBench) -> None:
    begin_scanning("receive", {}, bench)
    gains = _send_pilots(bench)
    bench.expect_repeats()
    bench.start_scan()
    _expect_feedback(gains, bench)


def _repeats_feedback(bench: UeBench) -> None:
    begin_scanning("receive", {}, bench)
    bench.start_scan()
    _expect_feedback(_send_pilots(bench), bench)
    bench.staged()
    bench.expect_repeats()


def _waiting_meets_scan(bench: UeBench) -> None:
    bench.begin("WAITING")
    if bench.hello.scans:
        _scans(None, {}, bench)
        return
    bench.send("scan")
    bench.expect_repeats()
    bench.finish()


UE_CASES.add("passive.sender", "U21", partial(_scans, "send", {}))
UE_CASES.add("passive.sender_subcarriers", "U21", partial(_scans, "send", {"subcarriers": 2}))
UE_CASES.add("state.waiting.scan", "U12", _waiting_meets_scan)
UE_CASES.add("passive.best_pattern", "U21", partial(_scans, "receive", {}))
UE_CASES.add("passive.every_pattern", "U21", partial(_scans, "receive", {"bits": 5}))
UE_CASES.add("passive.receiver_subcarriers", "U21", partial(_scans, "receive", {"bits": 8, "subcarriers": 2}))
UE_CASES.add("passive.pilots_overtake_scan", "U21", _pilots_overtake_scan)
UE_CASES.add("passive.repeats_feedback", "U3", _repeats_feedback)
