"""Keys that are each valid, but cannot go together. Every check raises ValueError with the reason.

Most follow from what the parts can do, in `needs.py`. Here are the limits of size, and keys that contradict each other.
"""

import math
from collections.abc import Mapping

from controller.reflection.settings import OptimizerSettings
from controller.training.passive.limits import check_scan
from hw_model.settings import ChannelSettings
from protocol.fields import fewest_probing
from protocol.messages import MAX_BLOCK_SAMPLES, MAX_PHASE_SAMPLES
from risemu.scenario.files import stored_channels
from risemu.scenario.medium import medium_of
from risemu.scenario.needs import require_parts
from risemu.scenario.sections import Sections

MAX_ARRAY_ENTRIES = 2**24
MAX_ELEMENTS_OVER_BAND = 2**21
"""Elements times subcarriers. At half of it a first frame took about 25 s; far past it, a run would seem to hang."""
MAX_PATH_ENTRIES = 2**26
"""Elements times subcarriers times paths: a gigabyte for each UE's true channel."""
MAX_PATH_PAIRS = 2**24
"""The two hops' paths times each other, times the subcarriers: a quarter of a gigabyte for each set of states."""
_FEWEST_SYNC_SLOTS = 16


def refuse_conflicts(scenario: Sections) -> None:
    _users(scenario)
    require_parts(scenario, medium_of(scenario).part, outside=scenario.firmware.given)
    checks = _at_once, _shared, _size, _passive, _memory, _streams, _scene, _band, _beacon, _baseline, _firmware_clock
    for check in checks:
        check(scenario)


def _users(scenario: Sections) -> None:
    if (weights := scenario.ue.weights) and len(weights) != len(scenario.ue.links):
        served = "users of ue.users" if scenario.ue.users else "pairs; for a base station's users, set ue.users"
        raise ValueError(
            f"ue.weights has {len(weights)} values, and needs one for each of the {len(scenario.ue.links)} {served}"
        )
    if not (users := scenario.ue.users):
        return
    if scenario.ue.pairs > 1:
        raise ValueError("ue.users gives one base station and its users, so ue.pairs must stay 1")
    stored = stored_channels(scenario.channel, scenario.channel_file)
    if stored and stored.users < users:
        raise ValueError(
            f"ue.users is {users}, and the channel file has {stored.users}; the word `users` in channel_file.axes "
            'names their axis, as in channel_file.axes.H2 = "users elements antennas"'
        )
    if (paths := scenario.stored_paths()) and len(paths.users) < users:
        raise ValueError(f"ue.users is {users}, and the file of paths has {len(paths.users)}")


def _at_once(scenario: Sections) -> None:
    if not scenario.ue.at_once:
        return
    reasons = {
        "there is no base station whose users could share a frame; set ue.users": not scenario.ue.users,
        "a baseline hears no pilots, so its users take turns; give no surface.baseline": scenario.surface.baseline,
        "the firmware chooses how many streams each user gets, so adaptation.modulation can only fix that of a "
        "single stream": len(scenario.adaptation.modulation or ()) > 1,
    }
    if reason := why_not_at_once(scenario.optimizer):
        reasons[reason] = True
    _refuse('ue.multiplexing = "space"', reasons)


def why_not_at_once(optimizer: OptimizerSettings) -> str | None:
    if optimizer.name == "discrete":
        return None
    return (
        f"the optimizer {optimizer.name} serves one link, and knows neither the interference between users nor their "
        'precoder; use optimizer.name = "discrete"'
    )


def _refuse(key: str, reasons: Mapping[str, object]) -> None:
    for reason, applies in reasons.items():
        if applies:
            raise ValueError(f"{key} cannot apply, as {reason}")


def _shared(scenario: Sections) -> None:
    if not scenario.optimizer.shared:
        return
    reasons = {
        "optimizer.water_filling finds one precoder, and each user needs its own; data.code gives them that": (
            scenario.optimizer.water_filling
        ),
        'under channel.reciprocity = "hermitian" no configuration serves both directions': (
            scenario.channel.reciprocity == "hermitian"
        ),
        "it takes each state to be the same over the band: give no surface.reflection_table, or one subcarrier": (
            scenario.surface.reflection_table and scenario.radio.subcarriers > 1
        ),
    }
    _refuse("optimizer.shared", reasons)


def _size(scenario: Sections) -> None:
    over_band = math.prod(scenario.surface.shape) * scenario.radio.subcarriers
    if over_band > MAX_ELEMENTS_OVER_BAND:
        raise ValueError(
            f"the elements of surface.shape × radio.subcarriers are {over_band}; the limit is {MAX_ELEMENTS_OVER_BAND}"
        )
    hops = list(zip(scenario.geometric_medium.fadings, scenario.ue.antennas, strict=True))
    paths = max(fading.most_paths(antennas) for fading, antennas in hops)
    paths = len(scenario.scene.scatterers_m) + 1 if scenario.scene.ue_positions_m else paths
    if stored := scenario.stored_paths():  # two snapshots at a time
        paths = 2 * max(link.gain.shape[1] for link in (stored.first, stored.users[0].hop))
    if over_band * paths > MAX_PATH_ENTRIES:
        raise ValueError(
            f"the elements of surface.shape × radio.subcarriers × {paths} paths are {over_band * paths}; "
            f"the limit is {MAX_PATH_ENTRIES}"
        )
    first, second = (fading.kept_paths(antennas) for fading, antennas in hops)
    if (pairs := first * second * scenario.radio.subcarriers) > MAX_PATH_PAIRS:
        raise ValueError(
            f"with this channel.model in motion, the hops have {first} and {second} paths, and those × "
            f"radio.subcarriers are {pairs}; the limit is {MAX_PATH_PAIRS}, so use fewer subcarriers or ue.antennas"
        )


def _memory(scenario: Sections) -> None:
    if scenario.is_passive:
        return
    surface = scenario.surface
    elements = math.prod(surface.shape)
    profiles = {"partial": elements // surface.rf_chains, "full": elements, "sensors": surface.rf_chains}
    if elements * profiles[surface.connection] > MAX_ARRAY_ENTRIES:
        raise ValueError(f"the training profiles would pass {MAX_ARRAY_ENTRIES} entries; use more partial chains")
    lengths = (slots for slots in (scenario.training.slots, scenario.tracking.slots) if slots != "auto")
    if max(lengths, default=0) * surface.rf_chains * scenario.radio.subcarriers > MAX_ARRAY_ENTRIES:
        raise ValueError(f"training.slots × surface.rf_chains × radio.subcarriers must not pass {MAX_ARRAY_ENTRIES}")


def _streams(scenario: Sections) -> None:
    streams = len(scenario.adaptation.modulation or ())
    antennas = scenario.ue.antennas[scenario.ue.sender - 1]
    if streams > antennas:
        raise ValueError(f"adaptation.modulation has {streams} streams, but the sender only {antennas} antennas")
    if 10 in (scenario.adaptation.modulation or ()) and not scenario.coded:
        raise ValueError('adaptation.modulation has 1024-QAM, which needs data.code = "ldpc"')
    if streams >= scenario.frame.segment_slots:
        raise ValueError(f"frame.segment_slots leaves no room for the reference symbols of {streams} streams")


def _scene(scenario: Sections) -> None:
    if not (count := len(scenario.scene.ue_positions_m)):
        return
    if scenario.channel.file and (scenario.scene.file or scenario.stored_paths()):
        return  # the file stands for the traced scene
    if count != len(scenario.ue.ids):
        raise ValueError(f"scene.ue_positions_m has {count} positions for {len(scenario.ue.ids)} UEs")
    for key, field in ChannelSettings.model_fields.items():
        if getattr(scenario.channel, key) != field.default and key != "evolution":  # a scene is time-correlated
            raise ValueError(f"channel.{key} cannot apply, as the scene decides the channels")
    if scenario.scene_channels:
        scenario.scene_channels.check()


def _band(scenario: Sections) -> None:
    radio = scenario.radio
    frame = scenario.frame
    antennas = max(scenario.ue.antennas)
    if radio.subcarriers == 1:
        return
    if 2 * (scenario.channel.max_delay_ns or 0) > 1e9 * radio.prefix_s * (1 + 1e-9):
        raise ValueError(
            f"two hops of channel.max_delay_ns = {scenario.channel.max_delay_ns:g} pass the cyclic prefix of "
            f"{1e9 * radio.prefix_s:.4g} ns; raise radio.cyclic_prefix or radio.subcarriers"
        )
    longest_s = sum(fading.longest_delay_s for fading in scenario.geometric_medium.fadings)
    if longest_s > radio.prefix_s * (1 + 1e-9):
        raise ValueError(
            f"with this channel.delay_spread_ns the two hops' delays reach {1e9 * longest_s:.4g} ns, past the cyclic "
            f"prefix of {1e9 * radio.prefix_s:.4g} ns; lower it, or raise radio.cyclic_prefix or radio.subcarriers"
        )
    width = radio.subcarriers * antennas
    probing = fewest_probing(antennas)
    if width * max(frame.probe_slots, probing) > MAX_BLOCK_SAMPLES:
        raise ValueError(
            f"a probe must fit one block of {MAX_BLOCK_SAMPLES} samples, and has frame.probe_slots (at least "
            f"{probing}) × ue.antennas × radio.subcarriers; lower one of them"
        )
    training = (
        scenario.shortest_training(scenario.ue.antennas_in_a_frame)
        if scenario.training.slots == "auto"
        else scenario.training.slots
    )
    if width * max(training, frame.segments * frame.segment_slots + 32) > MAX_PHASE_SAMPLES:
        raise ValueError(
            f"in the pilots and in the data, slots × antennas × subcarriers must not pass {MAX_PHASE_SAMPLES}"
        )
    off = any((*scenario.ue.timing_offset_slots, *scenario.ue.frequency_offset_hz))
    if off and scenario.adaptation.sync and width * max(_FEWEST_SYNC_SLOTS, 2 * probing) > MAX_BLOCK_SAMPLES:
        raise ValueError(
            f"the clocks of {antennas} antennas on {radio.subcarriers} subcarriers cannot be measured, as the probe "
            "would fit no block; use fewer of either, or set adaptation.sync = false"
        )


def _beacon(scenario: Sections) -> None:
    if scenario.impairments.beacon_error_deg and (scenario.calibration.mode == "off" or scenario.calibration.file):
        raise ValueError(
            'impairments.beacon_error_deg needs a beacon: set calibration.mode = "beacon" or "online", without a file'
        )


def _baseline(scenario: Sections) -> None:
    if not scenario.surface.baseline:
        return
    if scenario.firmware.given or scenario.policy.name or scenario.panel.port:
        raise ValueError("surface.baseline sets no states, so it has no use for your own firmware, policy or panel")
    if (gains := scenario.radio.subcarriers * math.prod(scenario.ue.antennas)) > MAX_BLOCK_SAMPLES:
        raise ValueError(f"surface.baseline needs a report of {gains} gains, and the limit is {MAX_BLOCK_SAMPLES}")


def _firmware_clock(scenario: Sections) -> None:
    if scenario.firmware.clock_mhz and scenario.processing.factor:
        raise ValueError("firmware.clock_mhz and processing.factor both decide the processing time; give one")


def _passive(scenario: Sections) -> None:
    if not scenario.is_passive:
        return
    if scenario.passive.patterns != "auto" and scenario.passive.method != "sparse":
        raise ValueError(f'passive.patterns needs passive.method = "sparse"; {scenario.passive.method} has its own')
    if not scenario.surface.baseline:
        check_scan(scenario.passive, scenario.surface.shape, scenario.ue.antennas, scenario.radio.subcarriers)
