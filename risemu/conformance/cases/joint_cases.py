"""The cases for joint frames, in which a base station serves several users at once, on both sides."""

from functools import partial

import numpy as np

from protocol import messages as msg
from risemu.conformance.benches.controller_bench import ControllerBench
from risemu.conformance.benches.joint_bench import Cell
from risemu.conformance.benches.ue_bench import UeBench
from risemu.conformance.case import Catalogue, Skip

CONTROLLER_CASES = Catalogue("controller")
UE_CASES = Catalogue("ue")
_LOUD = 1e4
"""A factor on the data that lifts any link above the noise."""
_SOUND = {"users": 3, "place": 1, "user_slots": 16, "slots": 16}
_STREAMS = {"first_stream": 1, "all_streams": 4}


def _alone_without_the_offer(bench: ControllerBench) -> None:
    cell = Cell(bench, second_offers=False)
    cell.ask_together()
    bench.staged()
    plain = cell.pairs[1]
    plain.await_start()
    bench.check(getattr(plain.opening, "users", None) is None, "a frame of its own", plain.opening.type)
    plain.finish()


def _whole_frame(bench: ControllerBench) -> None:
    cell = Cell(bench)
    cell.to_data()
    cell.carry_data()
    for pair in cell.served:
        pair.receiver.send("report", **pair.report())
    for pair in cell.pairs:
        pair.expect(msg.Done if pair in cell.served else msg.Skip, frame=pair.sender.frame)


def _users_hear_the_sum(bench: ControllerBench) -> None:
    """One user's own session sends silence, and the other session sends along that user's precoder."""
    cell = Cell(bench)
    cell.to_data()
    cell.require_both_served()
    bench.staged()
    own, other = cell.served
    slot, samples = own.sender.radio.data(own.sender.latest[msg.Ready])
    own.sender.send_block("data", slot, 0 * samples)
    own.receiver.expect_nothing()
    other.sender.send_block("data", slot, _LOUD * samples)
    heard = np.frombuffer(own.receiver.expect(msg.Data, slot=slot).samples, "<c8")
    power = float(np.mean(abs(heard) ** 2))
    bench.check(power > 100, "far more than noise", f"a power of {power:.3g}")


def _keeps_what_was_reported(bench: ControllerBench) -> None:
    cell = Cell(bench)
    cell.to_data()
    cell.require_both_served()
    cell.carry_data()
    bench.staged()
    stays, leaves = cell.served
    stays.receiver.send("report", **stays.report())
    stays.receiver.expect_nothing()
    leaves.receiver.send("release")
    stays.expect(msg.Done, frame=stays.sender.frame)
    leaves.sender.expect(msg.Abort, code="abandoned")


def _loses_one_frame(bench: ControllerBench) -> None:
    """The second user sends no pilots, but keeps asking."""
    cell = Cell(bench)
    cell.start()
    cell.sound()
    sound, hung = cell.pairs
    cell.send_pilots(without=hung.receiver)
    bench.staged()
    longest_s = bench.capabilities.phase_ms / 1000
    for ue in (*sound.both, *hung.both):
        ue.expect(msg.Abort, extra_s=longest_s, code="timeout")
    cell.ask(hung)
    cell.ask(sound)
    sound.await_start(extra_s=longest_s)
    bench.check(getattr(sound.opening, "users", None) is None, "a frame without that user", sound.opening.type)
    sound.finish()


def _require_offer(bench: UeBench, role: msg.Role) -> None:
    bench.begin("WAITING", role)
    if not bench.hello.multiplexes:
        raise Skip("this UE does not say `multiplexes`")


def _as_a_user(bench: UeBench) -> None:
    """Its pilots have rows past those of a pair, and its streams stand between other users'."""
    _require_offer(bench, "receive")
    sound = _SOUND | {"user_slots": max(bench.hello.antennas, 3)}
    bench.changes = {"sound": sound, "grant": {"first_row": 70, "rows": 200}, "ready": _STREAMS}
    bench.finish()
    bench.changes = {}
    bench.finish()


def _as_the_station(bench: UeBench) -> None:
    _require_offer(bench, "send")
    bench.changes = {"sound": _SOUND | {"slots": max(bench.hello.antennas, 5)}, "ready": _STREAMS}
    bench.finish()


def _passed_over(state: str, bench: UeBench) -> None:
    bench.begin(state)
    bench.send("skip")
    if bench.hello.multiplexes:
        bench.expect_request()
    else:
        bench.expect_repeats()
    bench.finish()


CONTROLLER_CASES.add("joint.alone_without_the_offer", "C42", _alone_without_the_offer)
CONTROLLER_CASES.add("joint.whole_frame", "C43", _whole_frame)
CONTROLLER_CASES.add("joint.users_hear_the_sum", "C43", _users_hear_the_sum)
CONTROLLER_CASES.add("joint.keeps_what_was_reported", "C44", _keeps_what_was_reported)
CONTROLLER_CASES.add("joint.loses_one_frame", "C44", _loses_one_frame)
UE_CASES.add("joint.user", "U27", _as_a_user)
UE_CASES.add("joint.station", "U27", _as_the_station)
UE_CASES.add("joint.skip_while_waiting", "U28", partial(_passed_over, "WAITING"))
UE_CASES.add("joint.skip_after_pilots", "U28", partial(_passed_over, "TRAINING"))
