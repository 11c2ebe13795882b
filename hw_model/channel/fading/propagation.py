"""What all fading models share: how directions, motion and delays are drawn, and how plane waves make a hop."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hw_model.channel.fading.interface import HopRequest
from hw_model.channel.hop import Hop, delayed, frequency_ratio
from hw_model.geometry import Spacing, ramp, steering
from hw_model.settings import SPEED_OF_LIGHT_M_S, ChannelSettings, RadioSettings


class Waves(NamedTuple):
    cosines: np.ndarray
    """uy, uz and ud: (paths, 3)."""
    gains: np.ndarray
    doppler: np.ndarray
    delays_s: np.ndarray


@dataclass(frozen=True)
class Propagation:
    settings: ChannelSettings
    radio: RadioSettings
    shape: tuple[int, int]
    spacing_wavelengths: Spacing

    @property
    def greatest_doppler(self) -> float:
        """In radians per slot."""
        greatest_hz = self.settings.speed_m_s * self.radio.carrier_hz / SPEED_OF_LIGHT_M_S
        return 2 * np.pi * greatest_hz / self.radio.slot_rate_hz

    @property
    def longest_delay_s(self) -> float:
        longest_ns = self.settings.max_delay_ns
        return self.radio.prefix_s / 2 if longest_ns is None else 1e-9 * longest_ns

    @property
    def blockage_amplitude(self) -> float:
        return 10 ** (-self.settings.blockage_loss_db / 20)

    def draw_angles(self, rng: np.random.Generator, count: int, age: int) -> np.ndarray:
        """Azimuth and polar angle at the surface, and the angle at the UE: (count, 3)."""
        lowest, highest = np.radians(self.settings.polar_range_deg)
        angles = rng.uniform(low=(-np.pi / 2, lowest, 0), high=(np.pi / 2, highest, np.pi), size=(count, 3))
        return self.drifted(rng, angles, age)

    def drifted(self, rng: np.random.Generator, angles: np.ndarray, age: int) -> np.ndarray:
        drift_per_slot = self.settings.speed_m_s / self.settings.scatterer_distance_m / self.radio.slot_rate_hz
        return angles + age * drift_per_slot * rng.uniform(-1, 1, angles.shape)

    def draw_doppler(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Paths leave at uniform angles to the motion, so the correlation over τ is J₀(2π·f_d·τ)."""
        return self.greatest_doppler * np.cos(rng.uniform(0, np.pi, count))

    def draw_delays(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return np.zeros(count) if self.radio.subcarriers == 1 else rng.uniform(0, self.longest_delay_s, count)

    def hop_of(self, waves: Waves, request: HopRequest) -> Hop:
        """H = Σ_p g_p · a(uy, uz) · b(ud)ᴴ, with responses of unit magnitude."""
        uy, uz, ud = waves.cosines.T
        gains = waves.gains * np.exp(1j * waves.doppler * request.age)
        arrival = steering(self.shape, uy, uz, self.spacing_wavelengths, frequency_ratio=frequency_ratio(self.radio))
        return Hop(
            arrival=delayed(arrival, waves.delays_s, self.radio),
            doppler=waves.doppler,
            departure=(gains * ramp(ud, request.antennas).conj()).T,
            cosines=waves.cosines,
            delays_s=waves.delays_s,
        )


def cosines_of(angles: np.ndarray) -> np.ndarray:
    """Of what `draw_angles` gives."""
    azimuth, polar, leaving = angles.T
    return np.column_stack([np.sin(azimuth) * np.sin(polar), np.cos(polar), np.cos(leaving)])
