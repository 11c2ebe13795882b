"""The cases for a `done` that stands for the next request, on both sides."""

from protocol import messages as msg
from risemu.conformance.benches.controller_bench import ControllerBench, Pair
from risemu.conformance.benches.ue_bench import UeBench
from risemu.conformance.case import Catalogue, Skip

CONTROLLER_CASES = Catalogue("controller")
UE_CASES = Catalogue("ue")


def _renewed_pair(bench: ControllerBench) -> Pair:
    """It has asked for two frames, and has had the first."""
    pair = bench.pair()
    pair.receiver.ask(pair.sender.id, "receive", renewals=1)
    pair.sender.ask(pair.receiver.id, "send", renewals=1)
    pair.await_start()
    pair.finish()
    if not all(ue.latest[msg.Done].renewed for ue in pair.both):
        raise Skip("this controller does not say `renewed`")
    return pair


def _follow_renewal(pair: Pair) -> None:
    for ue in pair.both:
        ue.request["seq"] += 1
        ue.latest.pop(msg.Ready, None)
    pair.await_start()


def _expect_no_renewal(pair: Pair, bench: ControllerBench) -> None:
    renewed = [ue.latest[msg.Done].renewed for ue in pair.both]
    bench.check(not any(renewed), "no renewal", renewed)
    pair.sender.expect_nothing()


@CONTROLLER_CASES.case("C45")
def renewal_unasked(bench: ControllerBench) -> None:
    pair = bench.pair()
    pair.finish()
    _expect_no_renewal(pair, bench)


@CONTROLLER_CASES.case("C45")
def renewals_run_out(bench: ControllerBench) -> None:
    pair = _renewed_pair(bench)
    _follow_renewal(pair)
    pair.finish()
    _expect_no_renewal(pair, bench)


@CONTROLLER_CASES.case("C45")
def renewal_lost(bench: ControllerBench) -> None:
    pair = _renewed_pair(bench)
    request = dict(pair.sender.request)
    report = pair.report()
    _follow_renewal(pair)
    pair.sender.send("request", **request)
    pair.receiver.send("report", **report)
    for ue in pair.both:
        ue.expect(msg.Done, frame=report["frame"], renewed=True)
    pair.finish()


def _report_and_renew(bench: UeBench, early: tuple[str, ...] = ()) -> None:
    """The messages in `early` are of the next frame, and overtake `done`."""
    bench.begin("WAITING", "receive")
    if not getattr(bench.pending, "renewals", None):
        raise Skip("this UE's request has no `renewals`")
    bench.advance("DATA")
    bench.send("data")
    bench.expect_report(0)
    done = bench.fields("done")
    bench.frame += 1
    for kind in early:
        bench.send(kind)
        bench.expect_repeats()
    bench.send("done", **done, renewed=True)
    bench.expect(msg.Request, seq=bench.seq + 1)
    bench.seq += 1
    bench.state = "WAITING"


@UE_CASES.case("U29")
def renewal(bench: UeBench) -> None:
    _report_and_renew(bench)
    bench.finish()


@UE_CASES.case("U29")
def data_overtakes_renewal(bench: UeBench) -> None:
    _report_and_renew(bench, early=("data",))
    if not bench.hello.holds:
        raise Skip("this UE does not say `holds`")
    bench.send("resume")
    bench.expect_report(0)
