"""The cases for frames without pilots, on both sides."""

from functools import partial
from typing import Any

from protocol import messages as msg
from protocol.messages import Channel
from risemu.conformance.benches.controller_bench import ControllerBench, Pair
from risemu.conformance.benches.ue_bench import UeBench
from risemu.conformance.case import Catalogue, Skip

CONTROLLER_CASES = Catalogue("controller")
UE_CASES = Catalogue("ue")
_FRAMES_TRIED = 8
"""A controller is never bound to hold. One that does not within so many frames of steady reports is passed over."""


def _holding_pair(bench: ControllerBench, sender: int = 0, syncs: tuple[bool, bool] = (False, False)) -> Pair:
    if not bench.capabilities.holds:
        raise Skip("this controller does not say `holds`")
    return bench.pair(sender=sender, holds=(True, True), syncs=syncs)


def _until_held(pair: Pair, bench: ControllerBench) -> Pair:
    for _ in range(_FRAMES_TRIED):
        pair.advance("DATA")
        if pair.held:
            bench.staged()
            return pair
        pair.advance("IDLE")
    raise Skip(f"this controller trained in each of {_FRAMES_TRIED} frames")


def _held_frame(bench: ControllerBench) -> Pair:
    return _until_held(_holding_pair(bench), bench)


def _trains_every_frame(holds: tuple[bool, bool], bench: ControllerBench) -> None:
    pair = bench.pair(holds=holds)
    for _ in range(3):
        bench.staged()
        pair.finish()


for _name, _holds in {"neither": (False, False), "sender": (True, False), "receiver": (False, True)}.items():
    CONTROLLER_CASES.add(f"hold.offered_by_{_name}", "C31", partial(_trains_every_frame, _holds))


def _carries_data(sender: int, bench: ControllerBench) -> None:
    _until_held(_holding_pair(bench, sender), bench).finish()


CONTROLLER_CASES.add("hold.lower_id_sends", "C32", partial(_carries_data, 0))
CONTROLLER_CASES.add("hold.higher_id_sends", "C32", partial(_carries_data, 1))


def _request_again(bench: ControllerBench) -> None:
    pair = _held_frame(bench)
    ue = pair.receiver
    first = ue.latest[msg.Resume]
    ue.send("request", **ue.request)
    ue.expect(msg.Resume, frame=first.frame, slot=first.slot)
    pair.finish()


def _misaligned(bench: ControllerBench) -> None:
    pair = _held_frame(bench)
    slot, samples = pair.sender.radio.data(pair.sender.latest[msg.Resume])
    pair.sender.send_block("data", slot + 1, samples, msg.MAX_BLOCK_SLOTS)
    pair.expect(msg.Abort, code="misaligned")
    pair.state = "IDLE"
    pair.finish()


def _early_report(bench: ControllerBench) -> None:
    pair = _held_frame(bench)
    pair.receiver.send("report", **pair.report())
    pair.receiver.expect(msg.Error, Channel.CONTROL, code="unexpected")
    pair.finish()


def _steers_only_who_follows(bench: ControllerBench) -> None:
    pair = _until_held(_holding_pair(bench, syncs=(True, False)), bench)
    resume = pair.receiver.latest[msg.Resume]
    told = resume.advance, resume.shift
    bench.check(told == (None, None), "no advance or shift", told)


def _pairs_alternate(bench: ControllerBench) -> None:
    """Two pairs that hold and one that does not never share a slot."""
    pairs = _holding_pair(bench), _holding_pair(bench), bench.pair()
    slots = []
    for pair in 3 * pairs:
        pair.finish()
        ready = pair.sender.latest[msg.Ready]
        first = ready.slot if pair.held else pair.opening.slot
        slots += [first, ready.slot + ready.slots]
    bench.staged()
    bench.check(slots == sorted(slots), "frames that follow each other", slots)


CONTROLLER_CASES.add("hold.request_again", "C32", _request_again)
CONTROLLER_CASES.add("hold.misaligned_data", "C32", _misaligned)
CONTROLLER_CASES.add("hold.early_report", "C32", _early_report)
CONTROLLER_CASES.add("hold.steering", "C28", _steers_only_who_follows)
CONTROLLER_CASES.add("hold.several_pairs", "C27", _pairs_alternate)


def _begin_holding(role: msg.Role, bench: UeBench) -> None:
    bench.begin("WAITING", role)
    if not bench.hello.holds:
        raise Skip("this UE does not say `holds`")


def _resumes(role: msg.Role, fields: dict[str, Any], bench: UeBench) -> None:
    """A plain one follows, which must show nothing of the first, and then a frame with pilots."""
    _begin_holding(role, bench)
    if "advance" in fields and not bench.hello.syncs:
        raise Skip("this UE does not say `syncs`")
    if fields.get("subcarriers", 1) > (bench.hello.max_subcarriers or 1):
        raise Skip("this UE offers no subcarriers")
    for changes in (fields, {}):
        bench.changes = {"resume": changes}
        bench.resume()
        bench.finish()
    bench.finish()


def _data_overtakes_resume(bench: UeBench) -> None:
    _begin_holding("receive", bench)
    bench.send("data")
    bench.expect_repeats()
    bench.send("resume")
    bench.expect_report(0)


def _data_of_earlier_frame(bench: UeBench) -> None:
    _begin_holding("receive", bench)
    bench.send("data", frame=bench.frame - 1)
    bench.expect_repeats()
    bench.resume()
    bench.expect_repeats()
    bench.finish()


def _waiting_meets_resume(bench: UeBench) -> None:
    bench.begin("WAITING")
    if bench.hello.holds:
        bench.resume()
    else:
        bench.send("resume")
        bench.expect_repeats()
    bench.finish()


UE_CASES.add("state.waiting.resume", "U12", _waiting_meets_resume)
UE_CASES.add("hold.receiver", "U20", partial(_resumes, "receive", {}))
UE_CASES.add("hold.receiver_subcarriers", "U20", partial(_resumes, "receive", {"subcarriers": 2}))
UE_CASES.add("hold.data_overtakes_resume", "U20", _data_overtakes_resume)
UE_CASES.add("hold.data_of_earlier_frame", "U10", _data_of_earlier_frame)
UE_CASES.add("hold.sender", "U20", partial(_resumes, "send", {}))
UE_CASES.add("hold.sender_subcarriers", "U20", partial(_resumes, "send", {"subcarriers": 2}))
UE_CASES.add("hold.steering", "U20", partial(_resumes, "send", {"advance": 0.25, "shift": 0.01}))
