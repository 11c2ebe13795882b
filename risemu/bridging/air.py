"""A scenario's air for the radios: a filter from each transmitter to each receiver that hears it."""

import math
from typing import NamedTuple

import numpy as np

from hw_model.board import Board
from hw_model.capabilities import MediumCan
from hw_model.channel.geometric import GeometricMedium
from hw_model.channel.medium import Medium, PlayedMedium
from hw_model.channel.scene import SceneMedium
from hw_model.stream.band import Band, band_of
from hw_model.stream.link import Route, StreamLink, Timing
from hw_model.stream.schedule import SurfaceSchedule
from risemu.bridging.radios import Radios
from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.scenario.conflicts import MAX_PATH_ENTRIES, MAX_PATH_PAIRS
from risemu.scenario.model import Scenario

FAST_FROM_HZ = 5e6
_LONGEST_DRAW_S = 5e-3
"""About a frame, which is how long a run carries a draw on its Doppler shifts."""
_SHORTEST_DRAW_S = 0.5e-3
"""Of a file with a time axis. More draws would cost far more time than the firmware does."""
_WAVELENGTHS_PER_DRAW = 1
"""That a UE may move. The paths of a CDL are right for a little more."""

Links = dict[tuple[int, int], StreamLink]
"""By sender and receiver."""


class Levels(NamedTuple):
    sample_rate_hz: float
    tx_rms: float
    noise_rms: float

    @property
    def is_fast(self) -> bool:
        """Whether the samples take about as much time as the firmware, or more."""
        return self.sample_rate_hz >= FAST_FROM_HZ


def build_links(scenario: Scenario, board: Board, schedule: SurfaceSchedule, radios: Radios, levels: Levels) -> Links:
    """Raises InputError."""
    timing = _timing(scenario, board.medium, levels.sample_rate_hz)
    noise_var = scenario.noise_var * levels.sample_rate_hz / scenario.radio.bandwidth_hz
    hermitian = scenario.channel.reciprocity == "hermitian"
    links = {}
    for ues in scenario.ue.links:
        for side, (sender, receiver) in enumerate((ues, ues[::-1])):
            if sender not in radios.tx or receiver not in radios.rx:
                continue
            band = band_of(board.medium, board.surface, scenario.radio, ues, levels.sample_rate_hz, hermitian)
            _require_room(scenario, band)
            route = Route(
                ues=ues,
                antennas=scenario.ue.antennas,
                sender=side,
                used=(len(radios.rx[receiver]), len(radios.tx[sender])),
                hermitian=hermitian,
                gain=scenario.radio.tx_amplitudes[side] / levels.tx_rms * levels.noise_rms / math.sqrt(noise_var),
            )
            metasurface = board.metasurface.rebuilt_on(band.surface)
            links[sender, receiver] = StreamLink(band, metasurface, schedule, route, timing)
    _note_assumptions(scenario, board.medium, radios, levels.sample_rate_hz)
    return links


def _timing(scenario: Scenario, medium: Medium, sample_rate_hz: float) -> Timing:
    radio = scenario.radio
    is_correlated = MediumCan.STAY_CORRELATED in medium.part.can
    redraw_slots = None
    if scenario.moves and is_correlated:
        redraw_slots = math.ceil(_draw_s(scenario, medium) * radio.slot_rate_hz)
    follows_frames = not is_correlated or scenario.channel.blockage_frame is not None
    return Timing(sample_rate_hz / radio.slot_rate_hz, redraw_slots, follows_frames)


def _draw_s(scenario: Scenario, medium: Medium) -> float:
    if isinstance(medium, PlayedMedium):
        step_s = float(np.median(np.diff(medium.timeline.time_s)))
        return min(max(step_s / 2, _SHORTEST_DRAW_S), _LONGEST_DRAW_S)
    speed_m_s = scenario.channel.speed_m_s
    if isinstance(medium, SceneMedium):
        speed_m_s = max(math.hypot(*leg.velocity_m_s) for route in medium.routes for leg in route.legs)
    reach_m = _WAVELENGTHS_PER_DRAW * scenario.radio.wavelength_m
    return _LONGEST_DRAW_S if speed_m_s * _LONGEST_DRAW_S < reach_m else reach_m / speed_m_s


def _require_room(scenario: Scenario, band: Band) -> None:
    """The limits that a scenario has for its subcarriers hold for the bridge's frequencies too."""
    held = kept = [len(scenario.scene.scatterers_m) + 1] * 2
    if isinstance(band.medium, GeometricMedium):
        hops = list(zip(band.medium.fadings, scenario.ue.antennas, strict=True))
        held = [fading.most_paths(antennas) for fading, antennas in hops]
        kept = [fading.kept_paths(antennas) for fading, antennas in hops]
    elif paths := scenario.stored_paths():  # two snapshots at a time
        held = kept = [2 * link.gain.shape[1] for link in (paths.first, paths.users[0].hop)]
    frequencies = len(band.design.matrix)
    entries = frequencies * band.surface.elements * max(held)
    if entries > MAX_PATH_ENTRIES or frequencies * math.prod(kept) > MAX_PATH_PAIRS:
        raise InputError(
            f"at this sample rate the channel is needed at {frequencies} frequencies, too many for "
            f"{band.surface.elements} elements and {max(held)} paths; lower the rate, or shorten the delays"
        )


def _note_assumptions(scenario: Scenario, medium: Medium, radios: Radios, sample_rate_hz: float) -> None:
    radio = scenario.radio
    if MediumCan.STAY_CORRELATED not in medium.part.can:
        remedy = medium.part.remedies[MediumCan.STAY_CORRELATED]
        note(f"the channel jumps to a new draw with each frame, which few radios can follow; {remedy}")
    if radio.subcarriers == 1 and scenario.channel.max_delay_ns:
        note("channel.max_delay_ns counts only with radio.subcarriers above 1, so these paths have no delays")
    if radio.subcarriers > 1 and scenario.stored_channels() and sample_rate_hz > 1.001 * radio.bandwidth_hz:
        note(f"the channel file covers {radio.bandwidth_hz / 1e6:g} MHz, and the radios' channel is right only there")
    if any((*scenario.ue.frequency_offset_hz, *scenario.ue.timing_offset_slots)):
        note("the offsets in [ue] are those of our UEs' clocks; the radios' samples get none")
    senders = {ues[scenario.ue.sender - 1] for ues in scenario.ue.links}
    if scenario.channel.reciprocity == "hermitian" and not senders.issuperset(radios.tx):
        note('with channel.reciprocity = "hermitian", the states serve only the direction of ue.sender')
