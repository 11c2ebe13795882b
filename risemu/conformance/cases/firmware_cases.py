"""The cases for a firmware behind the board link, and the requirements of docs/reference/board-link.md that they
cite."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.training.outside import messages
from controller.training.outside.link import Refused
from controller.training.outside.messages import Answer, TimeUnit
from controller.training.outside.packets import END, VERSION, Kind, Packet
from hw_model.front_end.adc import AdcBurst
from risemu.conformance.case import Catalogue, Skip

if TYPE_CHECKING:
    from risemu.conformance.benches.firmware_bench import FirmwareBench as Bench

REQUIREMENTS = {
    "F1": "A firmware MUST answer `surface` with `ready`, `train` with `profiles`, and `samples` with `states`, which "
    "one `estimate` and then one `stages` MAY precede. It MUST send nothing else, and every field MUST be in range.",
    "F2": "It MUST take packets however the stream splits them, and pass over all whose checksum does not hold.",
    "F3": "It MUST answer another version, an unknown type, a body of the wrong length and `samples` without a `train` "
    "with `refusal`, and go on serving.",
    "F4": "It MUST take `surface` at any time and then forget earlier frames, so that the same frames get the same "
    "states.",
    "F5": "It MUST serve or refuse a surface of any size, and go on serving.",
    "F6": "It MUST answer with valid fields whatever the codes are.",
    "F7": "Unless its `time_unit` is 0, it MUST report a time above 0; a count of instructions MUST repeat.",
    "F8": "Its states MUST win at least 70% of the rate that perfect knowledge wins over random states.",
    "F9": "An estimate that it reports MUST have an NMSE below −6 dB.",
}
CASES = Catalogue("firmware")
_DRAWS = 4
_LEAST_SHARE = 0.7
_WORST_NMSE_DB = -6
"""These two marks are lenient: they tell a firmware that misreads the link from one that is merely simple."""
_VARIANTS: dict[str, dict[str, Any]] = {
    "usual": {},
    "second UE sends": {"ue.sender": 2, "ue.antennas": (2, 3)},
    "hermitian": {"channel.reciprocity": "hermitian"},
    "oblong": {"surface.shape": (8, 16)},
    "fully connected": {"surface.connection": "full"},
    "calibrated": {"impairments.element_phase_deg": 60, "calibration.mode": "beacon"},
    "direct link": {"channel.direct_gain_db": 45, "ue.antennas": (1, 1)},
}


@CASES.case("F1")
def frames(bench: "Bench") -> None:
    for index in range(3):
        bench.served("profiles and states", bench.frame(index))


@CASES.case("F1")
def sequence_numbers(bench: "Bench") -> None:
    """Those that need escaping, and the step from the last to the first."""
    for sequence in (0xC0DA, 0xDBBF, 0xFFFE):
        bench.link.sequence = sequence
        bench.served(f"a frame after sequence {sequence:#x}", bench.frame())


@CASES.case("F1")
def train_twice(bench: "Bench") -> None:
    bench.train()
    bench.served("a frame after an unfinished one", bench.frame(1))


@CASES.case("F2")
def split_packet(bench: "Bench") -> None:
    packet = bench.link.packet(Kind.surface, bench.board.surface_body())
    for start in range(0, len(packet), 7):
        bench.link.write(packet[start : start + 7])
    bench.link.receive(Kind.ready)
    bench.served("ready, and a frame afterwards", bench.frame())


def _passes_over(junk: bytes, bench: "Bench") -> None:
    bench.link.write(junk)
    bench.served("no answer to it, and a frame afterwards", bench.frame())


_STRAY = Packet(Kind.samples, 0x7777, bytes(40)).encode()
for _name, _junk in {
    "wrong checksum": _STRAY[:10] + b"\x01" + _STRAY[11:],
    "half a packet": _STRAY[:20],
    "open escape": END + b"\xdb",
    "empty packets": END * 50,
    "noise": np.random.default_rng(0).bytes(3000),
    "long noise": b"U" * 70_000,
}.items():
    CASES.add(f"passes-over.{_name}", "F2", partial(_passes_over, _junk))


@CASES.case("F3")
def other_version(bench: "Bench") -> None:
    bench.expect_refusal(lambda: bench.link.send(Kind.surface, bench.board.surface_body(), VERSION + 1))


@CASES.case("F3")
def unknown_type(bench: "Bench") -> None:
    bench.expect_refusal(lambda: bench.link.send(0x7E, b""))


@CASES.case("F3")
def samples_without_train(bench: "Bench") -> None:
    """With samples that would have fitted the frame that `surface` has just ended."""
    body = messages.samples_body(bench.board.listen(bench.train()))
    bench.describe()
    bench.expect_refusal(lambda: bench.link.send(Kind.samples, body))


def _wrong_length(kind: Kind, change: int, bench: "Bench") -> None:
    body = bench.board.surface_body() if kind is Kind.surface else bench.board.draw(0, bench.training)
    if kind is Kind.samples:
        body = messages.samples_body(bench.board.listen(bench.train()))
    bench.expect_refusal(lambda: bench.link.send(kind, (body + bytes(8))[: len(body) + change]))


for _kind in (Kind.surface, Kind.train, Kind.samples):
    for _name, _change in (("short", -8), ("long", 8)):
        CASES.add(f"wrong-length.{_name} {_kind.name}", "F3", partial(_wrong_length, _kind, _change))


@CASES.case("F4")
def surface_resets(bench: "Bench") -> None:
    first = [bench.frame(index).states for index in range(2)]
    bench.train(2)
    bench.describe()
    changed = sum(np.count_nonzero(states != bench.frame(index).states) for index, states in enumerate(first))
    bench.check(not changed, "the same states after `surface`", f"{changed} that differ")


@CASES.case("F5")
def large_surface(bench: "Bench") -> None:
    try:
        bench.describe({"surface.shape": (72, 72), "surface.rf_chains": 36})
        bench.frame()
    except Refused:
        pass
    bench.board = bench.usual_board
    bench.training = bench.board.training(bench.ready.slots)
    bench.expect_service()


def _extreme(level: float, bench: "Bench") -> None:
    limit = 2 ** (bench.board.surface.adc_bits - 1)
    code = min(int(level * limit), limit - 1)
    bursts = [AdcBurst(np.full_like(codes, code), step) for codes, step in bench.board.listen(bench.train())]
    bench.served(f"states for codes that are all {code}", bench.compute(bursts))


for _name, _level in (("silence", 0), ("highest", 1), ("lowest", -1)):
    CASES.add(f"codes.{_name}", "F6", partial(_extreme, _level))


@CASES.case("F7")
def time(bench: "Bench") -> None:
    if (unit := bench.ready.time_unit) is TimeUnit.none:
        raise Skip("the firmware has no clock")
    first = bench.frame().time
    bench.check(first > 0, "a time above 0", f"{first} {unit.name}")
    if unit is TimeUnit.instructions:
        bench.describe()
        again = bench.frame().time
        bench.check(again == first, f"{first} again", again)


def _rate(changes: Mapping[str, Any], bench: "Bench") -> None:
    bench.describe(changes)
    board = bench.board
    rng = np.random.default_rng(0)
    won = 0.0
    possible = 0.0
    for index in range(_DRAWS):
        states = bench.frame(index).states
        chance = board.rate(board.surface.reflection.random_states(rng, board.surface.elements))
        won = won + board.rate(states) - chance
        possible = possible + board.rate(board.best_states()) - chance
    bench.check(won >= _LEAST_SHARE * possible, f"{_LEAST_SHARE:.0%} of the gain or more", f"{won / possible:.0%}")


for _name, _changes in _VARIANTS.items():
    CASES.add(f"rate.{_name.lower()}", "F8", partial(_rate, _changes))


def _with_changing_gain(bench: "Bench", index: int) -> Answer:
    """Short bursts, of which every other one is converted eight times as coarsely."""
    bursts = bench.board.listen(bench.train(index), burst_slots=5)
    bursts[1::2] = [AdcBurst(codes // 8, step * 8) for codes, step in bursts[1::2]]
    return bench.compute(bursts)


def _estimate(frame: Callable[["Bench", int], Answer], bench: "Bench") -> None:
    errors = []
    for index in range(_DRAWS):
        if estimate := frame(bench, index).estimate:
            errors.append(bench.board.nmse(estimate))
    if not errors:
        raise Skip("the firmware reports no estimate")
    error_db = 10 * math.log10(np.mean(errors))
    bench.check(error_db < _WORST_NMSE_DB, f"an NMSE below {_WORST_NMSE_DB} dB", f"{error_db:.1f} dB")


CASES.add("estimate.usual", "F9", partial(_estimate, lambda bench, index: bench.frame(index)))
CASES.add("estimate.power control", "F9", partial(_estimate, lambda bench, index: bench.frame(index, (0.35, 1))))
CASES.add("estimate.changing gain", "F9", partial(_estimate, _with_changing_gain))
