"""Channels from a statistical model: for each hop, a path loss times a fading model, with moving UEs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hw_model.capabilities import MediumCan, Part
from hw_model.channel.fading.cdl import ClusteredDelayLine
from hw_model.channel.fading.interface import Fading, HopRequest
from hw_model.channel.fading.paths import FewPaths
from hw_model.channel.fading.propagation import Propagation
from hw_model.channel.fading.rayleigh import Rayleigh
from hw_model.channel.fading.rician import Rician
from hw_model.channel.hop import Hop, no_link
from hw_model.channel.medium import PairChannels
from hw_model.channel.path_loss import PathGain, element_gain, path_gain
from hw_model.geometry import Spacing
from hw_model.settings import ChannelSettings, RadioSettings, both

_FADING_STREAM = 1
_SHADOWING_STREAM = 7


@dataclass(frozen=True)
class GeometricMedium:
    settings: ChannelSettings
    radio: RadioSettings
    shape: tuple[int, int]
    seed: int
    spacing_wavelengths: Spacing = 0.5
    station: bool = False
    """Whether every pair's first UE is one base station. A blockage then hits the first user, not that station."""

    @property
    def part(self) -> Part:
        if self.settings.evolution == "continuous":
            return Part("the geometric model", set(MediumCan))
        remedies = {MediumCan.STAY_CORRELATED: 'set channel.evolution = "continuous", or use a scene'}
        return Part("a channel that each frame draws anew", {MediumCan.GIVE_BOTH_HOPS}, remedies)

    @cached_property
    def _propagation(self) -> Propagation:
        return Propagation(self.settings, self.radio, self.shape, self.spacing_wavelengths)

    @cached_property
    def fadings(self) -> tuple[Fading, Fading]:
        return self._fading(0), self._fading(1)

    def _fading(self, side: int) -> Fading:
        settings = self.settings
        model = both(settings.model)[side]
        if model == "paths":
            return FewPaths(self._propagation, settings.paths)
        if model == "rician":
            return Rician(self._propagation, both(settings.rician_k_db)[side])
        spread_ns = None if settings.delay_spread_ns is None else both(settings.delay_spread_ns)[side]
        return ClusteredDelayLine(self._propagation, model, spread_ns)

    @cached_property
    def hop_gains(self) -> tuple[PathGain, PathGain]:
        """From a UE's antenna to an element."""
        return self._hop_gain(0), self._hop_gain(1)

    def _hop_gain(self, side: int) -> PathGain:
        gain = self._path_gain(side, self.settings.distance_m[side], self.fadings[side].has_line_of_sight)
        is_physical = both(self.settings.path_loss)[side] != "exponent"
        return gain.times(element_gain(self.spacing_wavelengths)) if is_physical else gain

    @cached_property
    def direct_gain(self) -> PathGain | None:
        settings = self.settings
        factor = 10 ** ((settings.direct_gain_db or 0) / 10)
        if settings.direct_distance_m is not None:
            return self._path_gain(1, settings.direct_distance_m, line_of_sight=False).times(factor)
        return None if settings.direct_gain_db is None else PathGain(factor)

    @property
    def direct_longest_delay_s(self) -> float:
        return self._propagation.longest_delay_s

    def _path_gain(self, side: int, distance_m: float, line_of_sight: bool) -> PathGain:
        law = both(self.settings.path_loss)[side]
        exponent = both(self.settings.path_loss_exponent)[side]
        return path_gain(law, distance_m, self.radio.carrier_hz, exponent, line_of_sight)

    def describe(self) -> str:
        first, second = (fading.describe() for fading in self.fadings)
        fading = f"{first} per UE" if first == second else f"{first}, and {second}"
        if not self.settings.has_physical_path_loss:
            return fading
        laws = " and ".join(dict.fromkeys(both(self.settings.path_loss)))
        first_db, second_db = (-10 * np.log10(gain.median) for gain in self.hop_gains)
        return f"{fading}; {laws} path loss of {first_db:.1f} and {second_db:.1f} dB to an element"

    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], index: int, slot: int) -> PairChannels:
        settings = self.settings
        blocked = settings.blockage_frame is not None and index >= settings.blockage_frame
        if settings.evolution != "continuous":
            return self._draw_or_repeat(ues, antennas, index=index, age=0, blocked=blocked)
        return self._draw_or_repeat(ues, antennas, index=0, age=slot if settings.speed_m_s else 0, blocked=blocked)

    @cached_property
    def _draw_or_repeat(self) -> Callable[..., PairChannels]:
        """The last draw is kept: it may have been made ahead of time, or stand still. Then it stays the same object,
        which spares the board and the scores their work too."""
        return lru_cache(1)(self._draw)

    def _draw(
        self, ues: tuple[int, int], antennas: tuple[int, int], *, index: int, age: int, blocked: bool
    ) -> PairChannels:
        seed = [self.seed, *ues, index]
        first_seed = [self.seed, ues[0], 0, index] if self.station else seed
        rng = np.random.default_rng([*seed, _FADING_STREAM])
        first_rng = np.random.default_rng([*first_seed, _FADING_STREAM]) if self.station else rng
        first_power = self._shadowed(self.hop_gains[0], first_seed, link=0)
        second_power = self._shadowed(self.hop_gains[1], seed, link=1)
        hits_user = blocked and self.station and ues[1] == ues[0] + 1
        first = self.fadings[0].draw(first_rng, HopRequest(antennas[0], first_power, age, blocked and not self.station))
        second = self.fadings[1].draw(rng, HopRequest(antennas[1], second_power, age, hits_user))
        if self.direct_gain is None:
            return PairChannels((first, second), no_link(antennas, self.radio))
        direct_power = self._shadowed(self.direct_gain, seed, link=2)
        return PairChannels((first, second), self._direct(rng, antennas, direct_power, age))

    def _shadowed(self, gain: PathGain, seed: list[int], link: int) -> float:
        """From a generator of its own, so that switching it off leaves the fading as it is."""
        if not (gain.shadowing_db and self.settings.shadowing):
            return gain.median
        shadowing_db = np.random.default_rng([*seed, _SHADOWING_STREAM, link]).normal(0, gain.shadowing_db)
        return gain.median * 10 ** (shadowing_db / 10)

    def _direct(self, rng: np.random.Generator, antennas: tuple[int, int], power: float, age: int) -> Hop:
        """It has few paths only if the second hop has."""
        if isinstance(fading := self.fadings[1], FewPaths):
            return fading.draw_direct(rng, antennas, power, age)
        return Rayleigh(self._propagation).draw(rng, (antennas[1], antennas[0]), power, age, moving_ends=2)
