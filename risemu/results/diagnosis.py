"""Saying in words what went wrong in a run, and the likely cause."""

import math
from collections.abc import Mapping

from controller.reflection.settings import BUILT_IN
from risemu.scenario.model import Scenario

_NOTHING_BPS_HZ = 0.05
_HOPELESS_BER = 0.35
_UNFIT_SHARE = 0.2
"""These three decide only whether a warning is shown. They are set by judgement, far from what a sound run gives."""
_LEAST_GAIN_SHARE = 0.25
_WORTH_GAINING_BPS_HZ = 1
"""States that win less than that share of what perfect knowledge wins over random ones get a warning, if there is this
much to win."""
_OUTDATED_SHARE = 0.7
_GOOD_NMSE = 0.1
_POOR_NMSE = 0.2
_HIDES_WEAK_STREAMS = 0.05
"""An NMSE that costs little power, but may be all the scattering that further streams would use."""
_SLOWER_THAN_ASSUMED = 10
_KEPT_PACE = 0.98
_START_S = 0.02
"""A run may fall short by this much more, as the last frame's decoding is no air time."""
_MISSED_SHARE = 0.3
"""A deadline that can be met is missed in up to a fifth of the frames on a busy host."""


def diagnose(
    mean: Mapping[str, float], failed_share: float, scenario: Scenario, lightly_loaded: bool = False
) -> list[str]:
    """`mean` holds the means of the completed frames' figures, with `ber` and `delivered`."""
    warnings = []
    if (mean["delivered"] < _NOTHING_BPS_HZ and not lightly_loaded) or mean["ber"] > _HOPELESS_BER:
        warnings.append(f"the link carries next to nothing; likely cause: {_cause(mean, failed_share, scenario)}")
    elif scenario.ue.at_once and scenario.moves and mean["rate_achieved"] < _OUTDATED_SHARE * mean["rate_perfect_csi"]:
        warnings.append(
            "motion outdates the estimate before the data is sent, so that the users' streams disturb each other; "
            'compare with ue.multiplexing = "time"'
        )
    elif _has_many_paths(mean, scenario):
        warnings.append(_why_not_longer(mean, scenario))
    elif _is_like_random(mean, scenario) and not (scenario.firmware.given or scenario.surface.baseline):
        warnings.append(
            f"the configuration does little better than a random one; likely cause: {_why_unknown(mean, scenario)}"
        )
    if mean["unfit"] > _UNFIT_SHARE and (remedy := _remedy(mean, scenario)):
        warnings.append(f"in {mean['unfit']:.0%} of the frames the pilots did not fit the firmware's model; {remedy}")
    return warnings


def diagnose_processing(assumed: float, measured: float) -> list[str]:
    """Both are in microseconds."""
    if not measured > _SLOWER_THAN_ASSUMED * assumed:
        return []
    return [
        f"the rates assume {assumed:.0f} µs of processing, but it took {measured:.0f} µs here; "
        "processing.factor = 1 counts the measured time"
    ]


def diagnose_pace(asked: float, reached: float, wall_s: float) -> list[str]:
    if not wall_s * (_KEPT_PACE - reached / asked) > _START_S:
        return []
    return [
        f"the host fell behind: it reached a pace of {reached:.3g} where {asked:g} was asked, so applications saw a "
        f"slower link; emulation.pace = {0.8 * reached:.2g} should be kept"
    ]


def diagnose_deadline(us: float, frames: float, misses: float, p90_us: float) -> list[str]:
    """A frame that is late has done the least that it can, so the turnarounds then show the shortest deadline."""
    if not misses > _MISSED_SHARE * frames:
        return []
    return [
        f"{misses} of {frames} frames missed the deadline of {us:g} µs; "
        f"the shortest that nine in ten can meet here is about {math.ceil(p90_us)} µs"
    ]


def _remedy(mean: Mapping[str, float], scenario: Scenario) -> str | None:
    """Rich channels, motion and clocks also leave a misfit, and no calibration would help with those."""
    calibration = scenario.calibration
    if not scenario.impaired and not calibration.file:
        return None
    if calibration.mode == "off" and not calibration.file:
        return 'calibration is needed: set calibration.mode = "beacon"'
    if mean["rate_achieved"] > 0.9 * mean["rate_perfect_csi"]:
        return None
    if scenario.impairments.chain_drift_deg and calibration.mode != "online":
        return 'the chains have drifted, and calibration is needed all along: set calibration.mode = "online"'
    return "a new calibration is needed, as calibration.file does not describe this board" if calibration.file else None


def _has_many_paths(mean: Mapping[str, float], scenario: Scenario) -> bool:
    """Whether strong pilots on a sound board left the channel largely unknown, for want of more of them."""
    if scenario.estimator.name != "refined" or scenario.surface.connection == "sensors" or scenario.impaired:
        return False
    if scenario.is_passive or scenario.processing.deadline_us:  # a hurried estimate also leaves paths out
        return False
    is_poor = mean["nmse"] > _HIDES_WEAK_STREAMS and mean["rate_achieved"] < 0.9 * mean["rate_perfect_csi"]
    is_short = mean["pilot_slots"] < _slots_for_any_channel(scenario) and not scenario.firmware.given
    return is_poor and is_short and mean["unfit"] > 0.5 and not _uncorrected_clock(mean, scenario)


def _slots_for_any_channel(scenario: Scenario) -> int:
    """One sample for each unknown."""
    unknowns = math.prod(scenario.surface.shape) * sum(scenario.ue.antennas_in_a_frame)
    return math.ceil(unknowns / scenario.surface.rf_chains)


def _why_not_longer(mean: Mapping[str, float], scenario: Scenario) -> str:
    needed = _slots_for_any_channel(scenario)
    if scenario.training.slots != "auto" or not scenario.adapts:
        why = "training.slots or adaptation.enabled keeps the length fixed"
    elif not scenario.holds and (min(scenario.ue.antennas) > 1 or scenario.ue.at_once):
        why = (
            "a longer training would not gain enough received power to pay for its air time. It may find more streams, "
            f"which the firmware does not count on, so compare with training.slots = {needed}"
        )
    elif not scenario.holds:
        why = (
            f"a longer training does not pay, as it would serve only one frame of {scenario.adaptation.data_slots} "
            "data slots. With tracking.hold on a time-correlated channel, one training serves many frames"
        )
    elif scenario.moves:
        why = "a longer training does not pay, as motion outdates the estimate too soon"
    elif needed > scenario.adaptation.max_training_slots:
        why = "adaptation.max_training_slots allows no more"
    else:
        why = "the training doubles each time while that pays, so a longer run gets closer"
    return (
        f"the channel has too many paths for the {mean['pilot_slots']:.0f} pilot slots that were used, and a full "
        f"estimate would take about {needed}: {why}"
    )


def _is_like_random(mean: Mapping[str, float], scenario: Scenario) -> bool:
    if scenario.ue.at_once:  # the random states get a perfect precoder, which can be worth more than beams
        return False
    to_win = mean["rate_perfect_csi"] - mean["rate_random"]
    return to_win > _WORTH_GAINING_BPS_HZ and mean["rate_achieved"] - mean["rate_random"] < _LEAST_GAIN_SHARE * to_win


def _why_unknown(mean: Mapping[str, float], scenario: Scenario) -> str:
    """Why the configuration does not suit the channel."""
    if scenario.is_passive:
        return "noise or motion, in which the receiver cannot tell the patterns apart (see passive.pattern_slots)"
    if mean["pilot_snr_db"] < 0:
        return "noise, in which the surface cannot find the pilots (see radio.snr_db and training.slots)"
    if clock := _uncorrected_clock(mean, scenario):
        return clock
    if scenario.optimizer.name not in BUILT_IN and mean["nmse"] < _GOOD_NMSE:
        return f"the optimizer {scenario.optimizer.name}, as the channel estimate is good"
    if scenario.moves and mean["nmse"] < _GOOD_NMSE:
        return "motion, which outdates the estimate before the data is sent (see processing.fixed_us)"
    if scenario.surface.connection == "sensors":
        return f"{scenario.surface.rf_chains} sensors are too few to tell the paths apart (see surface.rf_chains)"
    return "a poor channel estimate (see training.slots, training.kind and estimator.name)"


def _uncorrected_clock(mean: Mapping[str, float], scenario: Scenario) -> str | None:
    ue = scenario.ue
    for side in (0, 1):
        if abs(ue.frequency_offset_hz[side] - mean[f"frequency{side + 1}_hz"]) * scenario.radio.slot_us > 1000:
            return "a frequency offset that was not corrected (see ue.frequency_offset_hz and adaptation.sync)"
        if abs(ue.timing_offset_slots[side] - mean[f"timing{side + 1}_slots"]) > 0.1:
            return "a timing offset that was not corrected (see ue.timing_offset_slots and adaptation.sync)"
    return None


def _largest_overhead(mean: Mapping[str, float], scenario: Scenario) -> str:
    """What takes most of a frame's air time beside its data."""
    processing = scenario.processing
    slot_us = scenario.radio.slot_us
    pilot_slots = mean["pilot_slots"]
    slots = {
        "the elements' settling (see processing.switch_us)": processing.switch_us / slot_us,
        "the control messages (see frame.control_slots)": 3 * scenario.frame.control_slots,
    }
    if scenario.is_passive:
        slots["the patterns and their feedback (see tracking.hold and [passive])"] = pilot_slots
    else:
        pause_slots = processing.absorption_switch_us / slot_us * pilot_slots
        slots["the pilots (see training.slots and tracking.hold)"] = pilot_slots
        slots["the pauses between absorption profiles (see processing.absorption_switch_us)"] = pause_slots
        slots["the report of the direct link (see processing.direct_report_bps_hz)"] = mean["feedback_slots"]
    if scenario.firmware.clock_mhz or processing.factor:
        key = "firmware.clock_mhz" if scenario.firmware.clock_mhz else "processing.factor"
        slots[f"the firmware's processing (see {key})"] = mean["air_slots"] - sum(slots.values())
    else:
        slots["the firmware's processing (see processing.fixed_us)"] = processing.fixed_us / slot_us
    return max(slots, key=slots.__getitem__)


def _cause(mean: Mapping[str, float], failed_share: float, scenario: Scenario) -> str:
    if failed_share > 0.5:
        return "most frames failed"
    if mean["rate_perfect_csi"] < 0.5:
        return "noise, as the signal is too weak even with perfect knowledge of the channel (see radio.snr_db)"
    if scenario.surface.baseline and mean["rate_achieved"] < 0.5:
        return "the baseline, which leaves the UEs only what reaches them without a beam (see surface.baseline)"
    poor_states = not scenario.surface.baseline and mean["rate_achieved"] < 0.5 * mean["rate_perfect_csi"]
    if poor_states and (scenario.is_passive or mean["pilot_snr_db"] < 0):
        return _why_unknown(mean, scenario)
    if mean["rate_effective"] < 0.1 * mean["rate_achieved"]:
        return f"nearly all air time goes to {_largest_overhead(mean, scenario)}"
    if clock := _uncorrected_clock(mean, scenario):
        return clock
    if scenario.moves:
        return "motion that is too fast for the reference symbols (see channel.speed_m_s and frame.segment_slots)"
    if poor_states:
        return _why_unknown(mean, scenario)
    return "more streams or a higher modulation than the link bears, or too little payload in a frame"
