"""The true channel: the chapter's geometric model with moving UEs, or the draws of a file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from hw_model.geometry import Spacing, ramp, steering
from hw_model.settings import SPEED_OF_LIGHT_M_S, ChannelSettings, RadioSettings


def gaussian(rng: np.random.Generator, *shape: int, variance: float = 1) -> np.ndarray:
    """Samples of CN(0, variance)."""
    parts = rng.standard_normal((*shape, 2))
    parts *= (variance / 2) ** 0.5
    return parts.view(complex)[..., 0]


@dataclass(frozen=True, eq=False)
class Hop:
    """H(t) = arrival · diag(exp(j·turn·t)) · departure, t slots into the frame. Either factor may have a subcarrier
    axis in front."""

    arrival: np.ndarray
    """(receiving elements, paths)."""
    doppler: np.ndarray
    """Doppler shifts in radians per slot: (paths,)."""
    departure: np.ndarray
    """(paths, sending antennas), the gains included."""
    cosines: np.ndarray | None = None
    """uy, uz and ud of each path, where the hop is made of paths: (paths, 3)."""
    inverse_ranges: np.ndarray | None = None
    """In 1 / wavelengths, where the waves are spherical."""
    delays_s: np.ndarray | None = None

    @classmethod
    def fixed(cls, matrix: np.ndarray) -> "Hop":
        return cls(matrix, np.zeros(matrix.shape[-1]), np.eye(matrix.shape[-1], dtype=complex))

    @cached_property
    def moves(self) -> bool:
        return bool(self.doppler.any())

    @cached_property
    def by_path(self) -> np.ndarray:
        """`arrival` as (paths, subcarriers, receiving elements)."""
        by_subcarrier = self.arrival.reshape(-1, *self.arrival.shape[-2:])
        return np.ascontiguousarray(by_subcarrier.transpose(2, 0, 1), complex)

    def leaving(self, slot: float | np.ndarray) -> np.ndarray:
        """`departure` as the motion has turned it by then. Several slots come shaped (slots, …, 1, 1)."""
        if not (self.moves or isinstance(slot, np.ndarray)):
            return self.departure
        return np.exp(1j * self.doppler[:, None] * slot) * self.departure

    def at(self, slot: float) -> np.ndarray:
        """Not to be changed: a hop that stands still gives the same array each time."""
        return self._through(self.leaving(slot)) if self.moves else self._still

    @cached_property
    def _still(self) -> np.ndarray:
        return self._through(self.departure)

    def _through(self, leaving: np.ndarray) -> np.ndarray:
        if leaving.ndim == 3:
            return self.arrival @ leaving
        # One long product is far quicker than one for each subcarrier.
        return (self.arrival.reshape(-1, len(self.doppler)) @ leaving).reshape(*self.arrival.shape[:-1], -1)

    def conjugated(self) -> "Hop":
        return Hop(self.arrival.conj(), -self.doppler, self.departure.conj())

    def transposed(self) -> "Hop":
        return Hop(arrival=self.departure.mT, doppler=self.doppler, departure=self.arrival.mT)

    def carry(self, sent: np.ndarray, first: int) -> np.ndarray:
        """What arrives, (…, slots, receiving elements), of `sent` (…, slots, sending antennas) from slot `first` on."""
        return self.doppler_shifted(sent @ self.departure.mT, first) @ self.arrival.mT

    def doppler_shifted(self, waves: np.ndarray, first: int) -> np.ndarray:
        """Gives `waves` (…, slots, paths) from slot `first` on their Doppler shifts, in place."""
        if self.moves:
            waves *= np.exp(1j * np.outer(first + np.arange(waves.shape[-2]), self.doppler))
        return waves


class PairChannels(NamedTuple):
    """One frame's channels."""

    hops: tuple[Hop, Hop]
    """H1 and H2, each from a UE to the surface."""
    direct: Hop
    """Hd, from the first UE to the second."""
    positions_m: np.ndarray | None = None
    """Of the two UEs, where they have any: (2, 3)."""


def delayed(arrival: np.ndarray, delays_s: np.ndarray, radio: RadioSettings) -> np.ndarray:
    """`arrival` (…, elements, paths) on each subcarrier; unchanged if there is but one."""
    if radio.subcarriers == 1:
        return arrival
    turns = np.exp(-2j * np.pi * np.array(radio.subcarrier_hz)[:, None, None] * delays_s)
    return np.multiply(arrival, turns, out=np.empty_like(arrival) if arrival.ndim == 3 else None)  # in its order


def frequency_ratio(radio: RadioSettings) -> float | np.ndarray:
    return 1 + np.array(radio.subcarrier_hz) / radio.carrier_hz if radio.subcarriers > 1 else 1.0


def no_link(antennas: tuple[int, int], radio: RadioSettings) -> Hop:
    return Hop.fixed(delayed(np.zeros(antennas[::-1], complex), np.zeros(antennas[0]), radio))


class Medium(Protocol):
    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], index: int, slot: int) -> PairChannels:
        """The channels of a pair's frame number `index`, which starts at `slot`."""


@dataclass(frozen=True)
class StoredMedium:
    h1: np.ndarray
    h2: np.ndarray
    hd: np.ndarray | None

    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], index: int, slot: int) -> PairChannels:
        # Each pair starts at a draw of its own.
        draw = (index + (ues[0] - 1) // 2) % len(self.h1)
        direct = np.zeros((*self.h1.shape[1:-2], *antennas[::-1]), complex) if self.hd is None else self.hd[draw]
        return PairChannels((Hop.fixed(self.h1[draw]), Hop.fixed(self.h2[draw])), Hop.fixed(direct))


@dataclass(frozen=True)
class StoredUsersMedium:
    """A base station, UE 1, and its users in the order of their ids."""

    users: list[StoredMedium]

    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], index: int, slot: int) -> PairChannels:
        return self.users[ues[1] - 2].draw(ues, antennas, index, slot)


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
