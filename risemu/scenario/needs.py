"""What each key needs of the medium, the front end and the trainer. The parts say what they can do."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from controller.training.capabilities import BOARD_LINK, passive_trainer, receiving_trainer
from hw_model.capabilities import Capability, FrontEndCan, MediumCan, Part, TrainerCan, front_end_of
from hw_model.settings import ImpairmentSettings
from protocol.fields import USUAL_ANTENNAS
from risemu.errors import InputError
from risemu.scenario.sections import Sections

_SEEN_IN_REFLECTION = ("reflection_phase_deg", "dead_share", "coupling_db")
"""The impairments that a passive surface can have. The others are errors of a receive path."""
_NO_CALIBRATION = "with nothing to calibrate, give no calibration"


class Need(NamedTuple):
    key: str
    is_set: object
    capability: Capability
    remedy: str = ""


def require(part: Part, needs: Iterable[Need]) -> None:
    """Raises InputError."""
    for key, is_set, capability, remedy in needs:
        if is_set and capability not in part.can:
            remedy = remedy or part.remedies.get(capability, "")
            reason = f"{key} cannot apply, as {part.name} cannot {capability.value}"
            raise InputError(f"{reason}; {remedy}" if remedy else reason)


def require_parts(scenario: Sections, medium: Part, outside: bool) -> None:
    """With a firmware `outside`, the board link is the trainer."""
    if outside:
        trainer = BOARD_LINK
    elif scenario.is_passive:
        trainer = passive_trainer(scenario.passive.method)
    else:
        trainer = receiving_trainer(scenario.estimator.name)
    require(front_end_of(scenario.surface), _of_front_end(scenario, outside))
    require(trainer, _of_trainer(scenario))
    holding = {"tracking.hold": scenario.tracking.hold, "optimizer.shared": scenario.optimizer.shared}
    holding['channel.evolution = "continuous"'] = scenario.channel.evolution == "continuous"
    require(medium, (Need(key, is_set, MediumCan.STAY_CORRELATED) for key, is_set in holding.items()))


def to_emulate(scenario: Sections) -> Iterator[Need]:
    """Of the medium, but only in a run: `optimize` can do without."""
    both_hops = MediumCan.GIVE_BOTH_HOPS
    yield Need("surface.rf_chains", not scenario.scans, both_hops, "use `risemu optimize`, or --preset passive")
    yield Need("impairments.coupling_db", scenario.impairments.coupling_db is not None, both_hops)
    yield Need('channel.reciprocity = "hermitian"', scenario.channel.reciprocity == "hermitian", both_hops)


def _of_front_end(scenario: Sections, outside: bool) -> Iterator[Need]:
    calibration = scenario.calibration
    yield Need("the board link of firmware.command or firmware.url", outside, FrontEndCan.ABSORB)
    yield Need("calibration.mode", calibration.mode != "off", FrontEndCan.ABSORB, _NO_CALIBRATION)
    yield Need("calibration.file", calibration.file, FrontEndCan.ABSORB, _NO_CALIBRATION)
    has_table = scenario.surface.absorption_table and not scenario.is_passive
    yield Need("surface.absorption_table", has_table, FrontEndCan.ABSORB)
    yield Need("estimator.name", scenario.estimator.name != "refined", FrontEndCan.SAMPLE, "see passive.method")
    yield Need(
        "training.expected_paths",
        scenario.training.expected_paths,
        FrontEndCan.SAMPLE,
        "it finds no paths for training.expected_paths to count",
    )
    for key, value in scenario.impairments:
        is_set = value != ImpairmentSettings.model_fields[key].default and key not in _SEEN_IN_REFLECTION
        yield Need(
            f"impairments.{key}", is_set, FrontEndCan.ABSORB if key == "wavenumber_error" else FrontEndCan.SAMPLE
        )


def _of_trainer(scenario: Sections) -> Iterator[Need]:
    surface = scenario.surface
    yield Need("ue.timing_offset_slots", any(scenario.ue.timing_offset_slots), TrainerCan.MEASURE_CLOCKS)
    yield Need("ue.frequency_offset_hz", any(scenario.ue.frequency_offset_hz), TrainerCan.MEASURE_CLOCKS)
    yield Need("tracking.enabled", scenario.tracking.enabled, TrainerCan.TRACK)
    is_online = scenario.calibration.mode == "online"
    yield Need('calibration.mode = "online"', is_online, TrainerCan.FIND_PATHS, 'it needs the paths, so use "beacon"')
    yield Need("optimizer.shared", scenario.optimizer.shared, TrainerCan.SHARE)
    yield Need('ue.multiplexing = "space"', scenario.ue.at_once, TrainerCan.TRAIN_JOINTLY)
    yield Need("optimizer.water_filling", scenario.optimizer.water_filling, TrainerCan.PRECODE)
    yield Need("processing.deadline_us", scenario.processing.deadline_us, TrainerCan.MEET_DEADLINES)
    yield Need("radio.subcarriers above 1", scenario.radio.subcarriers > 1, TrainerCan.USE_SUBCARRIERS)
    is_continuous = surface.reflection_bits == "continuous" and not surface.reflection_table
    yield Need(
        'surface.reflection_bits = "continuous"', is_continuous, TrainerCan.SET_CONTINUOUS_STATES, "set it to 11"
    )
    yield Need("ue.antennas", max(scenario.ue.antennas) > USUAL_ANTENNAS, TrainerCan.USE_LARGE_ARRAYS)
    has_two_spacings = isinstance(surface.spacing_wavelengths, tuple)
    yield Need("a pair in surface.spacing_wavelengths", has_two_spacings, TrainerCan.USE_TWO_SPACINGS)
