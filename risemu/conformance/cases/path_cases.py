"""The cases for a passive surface that asks the receiver for the channel's paths, on both sides."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from protocol import feedback, path_report, sequences
from protocol import messages as msg
from protocol.path_report import Waves
from risemu.conformance.benches.controller_bench import ControllerBench, Pair
from risemu.conformance.benches.ue_bench import UeBench
from risemu.conformance.case import Catalogue, Skip
from risemu.conformance.cases import passive_cases

CONTROLLER_CASES = Catalogue("controller.passive.paths")
UE_CASES = Catalogue("ue.passive.paths")
_ASKED = {"places": 4, "ris_shape": (8, 4), "seed": 11}
_WAVES = Waves(np.array([20, -12j]), np.array([[0.11, -0.23, 0.31, -0.17], [-0.29, 0.19, -0.07, 0.37]]))
"""Far apart, and different along each axis, so that a mix-up of axes or signs shows."""


def _asked_for_paths(bench: ControllerBench, sender: int = 0) -> Pair:
    """Only the receiver offers them."""
    pair = passive_cases.scanning_pair(bench, sender=sender, fits=(sender == 1, sender == 0))
    if not pair.receiver.latest[msg.Scan].places:
        raise Skip("this controller does not ask for paths")
    return pair


def _whole_frame(sender: int, bench: ControllerBench) -> None:
    pair = _asked_for_paths(bench, sender)
    scan = pair.receiver.latest[msg.Scan]
    shape = bench.capabilities.ris_shape
    bench.check(scan.ris_shape == shape, f"ris_shape={shape}", scan.ris_shape)
    bench.check(scan.seed is not None, "a seed", scan.seed)
    pair.finish()


CONTROLLER_CASES.add("lower_id_sends", "C40", partial(_whole_frame, 0))
CONTROLLER_CASES.add("higher_id_sends", "C40", partial(_whole_frame, 1))


@CONTROLLER_CASES.case("C40")
def offered_by_sender(bench: ControllerBench) -> None:
    pair = passive_cases.scanning_pair(bench, fits=(True, False))
    places = pair.receiver.latest[msg.Scan].places
    bench.check(places is None, "no places", places or "none")
    pair.finish()


def _flawed(spoil: Callable[[passive_cases.Fields], passive_cases.Fields], bench: ControllerBench) -> None:
    passive_cases.expect_refusal(_asked_for_paths(bench), spoil, "malformed", bench)


_FLAWS: dict[str, Callable[[passive_cases.Fields], passive_cases.Fields]] = {
    "short": lambda sound: {"paths": sound["paths"][:-1]},
    "long": lambda sound: {"paths": sound["paths"] + bytes(1)},
    "no_step": lambda sound: {"step": None},
    "no_error": lambda sound: {"error": None},
}
for _name, _spoil in _FLAWS.items():
    CONTROLLER_CASES.add(_name, "C40", partial(_flawed, _spoil))


@UE_CASES.case("U25")
def sender(bench: UeBench) -> None:
    passive_cases.begin_scanning("send", _ASKED, bench)
    bench.start_scan()
    bench.expect_scan_pilots()
    bench.finish()


@UE_CASES.case("U25")
def receiver(bench: UeBench) -> None:
    passive_cases.begin_scanning("receive", _ASKED, bench)
    if not bench.hello.fits:
        raise Skip("this UE does not say `fits`")
    scan = msg.Scan(**bench.fields("scan"))
    assert scan.places and scan.ris_shape and scan.seed
    sizes = (*scan.ris_shape, bench.hello.antennas, scan.peer_antennas)
    cascade = _WAVES.cascade(sizes)
    signs = sequences.signs(scan.seed, scan.patterns, math.prod(scan.ris_shape))
    gains = bench.channel(scan.peer_antennas) + np.tensordot(signs, cascade, axes=1)[:, None]
    bench.start_scan()
    passive_cases.send_heard_pilots(gains, bench)

    report = bench.expect(msg.Feedback, frame=bench.frame)
    paths = report.paths or b""
    expected = 2 * gains[0].size, path_report.size_bytes(scan.places, sizes)
    actual = len(report.mean), len(paths)
    bench.check(actual == expected, f"mean and paths of {expected} bytes", f"{actual} bytes")
    found = path_report.decode(paths, report.step or 0, scan.places, sizes)
    bench.check_close("cascaded gains", found.cascade(sizes), cascade, 0.3)
    mean = feedback.decode(report.mean, feedback.MEAN_BITS, report.mean_step, gains.shape[1:])
    bench.check_close("mean gains", mean, gains.mean(axis=0), 0.05)
    bench.check(report.error is not None, "an error", report.error)
    bench.finish()
