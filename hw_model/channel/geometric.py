"""The chapter's geometric model: a few paths from random directions, with moving UEs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hw_model.capabilities import MediumCan, Part
from hw_model.channel.hop import Hop, delayed, frequency_ratio, no_link
from hw_model.channel.medium import PairChannels
from hw_model.geometry import Spacing, ramp, steering
from hw_model.noise import gaussian
from hw_model.settings import SPEED_OF_LIGHT_M_S, ChannelSettings, RadioSettings


@dataclass(frozen=True)
class GeometricMedium:
    """H = Σ_p g_p · a(uy, uz) · b(ud)ᴴ with unit-magnitude responses and g_p ~ CN(0, path loss / paths)."""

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
        settings = self.settings
        rng = np.random.default_rng([self.seed, *ues, index, 1])
        powers = [distance**-settings.path_loss_exponent for distance in settings.distance_m]
        first_rng = np.random.default_rng([self.seed, ues[0], 0, index, 1]) if self.station else rng
        hits_user = blocked and self.station and ues[1] == ues[0] + 1
        first = self._hop(
            first_rng, antennas=antennas[0], power=powers[0], age=age, blocked=blocked and not self.station
        )
        second = self._hop(rng, antennas=antennas[1], power=powers[1], age=age, blocked=hits_user)
        return PairChannels((first, second), self._direct(rng, antennas, age))

    def _hop(self, rng: np.random.Generator, *, antennas: int, power: float, age: int, blocked: bool) -> Hop:
        settings = self.settings
        paths = self.settings.paths
        lowest, highest = np.radians(settings.polar_range_deg)
        # One spare row, for the path that a blockage brings: a blockage must not change the other draws.
        angles = rng.uniform(low=(-np.pi / 2, lowest, 0), high=(np.pi / 2, highest, np.pi), size=(paths + 1, 3))
        drift_per_slot = settings.speed_m_s / settings.scatterer_distance_m / self.radio.slot_rate_hz
        angles += age * drift_per_slot * rng.uniform(-1, 1, angles.shape)
        gains = gaussian(rng, paths) * np.sqrt(power / paths)
        doppler = self._doppler(rng)
        if blocked:
            strongest = abs(gains).argmax()
            angles[strongest] = angles[-1]
            gains[strongest] *= 10 ** (-settings.blockage_loss_db / 20)
        azimuth, polar, leaving = angles[:-1].T
        uy = np.sin(azimuth) * np.sin(polar)
        uz = np.cos(polar)
        ud = np.cos(leaving)
        departure = (gains * np.exp(1j * doppler * age) * ramp(ud, antennas).conj()).T
        arrival = steering(self.shape, uy, uz, self.spacing_wavelengths, frequency_ratio=frequency_ratio(self.radio))
        delays_s = self._delays(rng)
        return Hop(
            arrival=delayed(arrival, delays_s, self.radio),
            doppler=doppler,
            departure=departure,
            cosines=np.column_stack([uy, uz, ud]),
            delays_s=delays_s,
        )

    def _direct(self, rng: np.random.Generator, antennas: tuple[int, int], age: int) -> Hop:
        settings = self.settings
        if settings.direct_gain_db is None:
            return no_link(antennas, self.radio)
        leaving, arriving = np.cos(rng.uniform(0, np.pi, (2, settings.paths)))
        gains = gaussian(rng, settings.paths) * np.sqrt(10 ** (settings.direct_gain_db / 10) / settings.paths)
        doppler = self._doppler(rng) + self._doppler(rng)
        departure = (gains * np.exp(1j * doppler * age) * ramp(leaving, antennas[0]).conj()).T
        arrival = delayed(ramp(arriving, antennas[1]), self._delays(rng), self.radio)
        return Hop(arrival=arrival, doppler=doppler, departure=departure)

    def _delays(self, rng: np.random.Generator) -> np.ndarray:
        if self.radio.subcarriers == 1:
            return np.zeros(self.settings.paths)
        longest_ns = self.settings.max_delay_ns
        longest_s = self.radio.prefix_s / 2 if longest_ns is None else 1e-9 * longest_ns
        return rng.uniform(0, longest_s, self.settings.paths)

    def _doppler(self, rng: np.random.Generator) -> np.ndarray:
        """Paths leave at uniform angles to the motion, so the correlation over τ is J₀(2π·f_d·τ)."""
        greatest_hz = self.settings.speed_m_s * self.radio.carrier_hz / SPEED_OF_LIGHT_M_S
        return 2 * np.pi * greatest_hz / self.radio.slot_rate_hz * np.cos(rng.uniform(0, np.pi, self.settings.paths))
