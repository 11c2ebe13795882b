"""One hop of the true channel, as a sum of paths."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hw_model.settings import RadioSettings


@dataclass(frozen=True, eq=False)
class Hop:
    """H(t) = arrival · diag(exp(j·doppler·t)) · departure, t slots into the frame. Either factor may have a subcarrier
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

    @classmethod
    def of_terms(cls, side_by_side: np.ndarray, doppler: np.ndarray) -> "Hop":
        """A sum of matrices with a Doppler shift each, given as (…, receiving elements, terms · sending antennas)."""
        antennas = side_by_side.shape[-1] // len(doppler)
        return cls(side_by_side, doppler.repeat(antennas), np.tile(np.eye(antennas, dtype=complex), (len(doppler), 1)))

    def plus(self, other: "Hop") -> "Hop":
        if not (self.moves or other.moves):
            return Hop.fixed(self.at(0) + other.at(0))
        return Hop(
            arrival=np.concatenate([self.arrival, other.arrival], axis=-1),
            doppler=np.concatenate([self.doppler, other.doppler]),
            departure=np.concatenate([self.departure, other.departure]),
        )

    @property
    def antennas(self) -> int:
        return self.departure.shape[-1]

    @cached_property
    def moves(self) -> bool:
        return bool(self.doppler.any())

    @cached_property
    def by_path(self) -> np.ndarray:
        """`arrival` as (paths, subcarriers, receiving elements)."""
        by_subcarrier = self.arrival.reshape(-1, *self.arrival.shape[-2:])
        return np.ascontiguousarray(by_subcarrier.transpose(2, 0, 1), complex)

    def leaving(self, slot: float | np.ndarray) -> np.ndarray:
        """`departure` as the Doppler shifts have rotated it by then. Several slots come shaped (slots, …, 1, 1)."""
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
            waves *= _phasors(self.doppler, first, slots=waves.shape[-2])
        return waves


def _phasors(doppler: np.ndarray, first: int, slots: int) -> np.ndarray:
    """exp(j · doppler · slot): (slots, paths). As a coarse step times a fine one, it needs far fewer exponentials."""
    step = math.isqrt(slots) + 1
    coarse = np.exp(1j * np.outer(first + np.arange(0, slots, step), doppler))
    fine = np.exp(1j * np.outer(np.arange(step), doppler))
    return (coarse[:, None] * fine).reshape(-1, len(doppler))[:slots]


LinkHops = tuple[Hop, Hop, Hop]
"""Sender to surface; surface to receiver, transposed; sender to receiver."""


def delayed(arrival: np.ndarray, delays_s: np.ndarray, radio: RadioSettings) -> np.ndarray:
    """`arrival` (…, elements, paths) on each subcarrier; unchanged if there is but one."""
    if (offsets_hz := radio.subcarrier_hz) is None:
        return arrival
    phasors = np.exp(-2j * np.pi * np.array(offsets_hz)[:, None, None] * delays_s)
    return np.multiply(arrival, phasors, out=np.empty_like(arrival) if arrival.ndim == 3 else None)  # in its order


def frequency_ratio(radio: RadioSettings) -> float | np.ndarray:
    offsets_hz = radio.subcarrier_hz
    return 1.0 if offsets_hz is None else 1 + np.array(offsets_hz) / radio.carrier_hz


@lru_cache(4)
def no_link(antennas: tuple[int, int], radio: RadioSettings) -> Hop:
    """It stays the same object, which spares the board and the scores their work in a scene that stands still."""
    return Hop.fixed(delayed(np.zeros(antennas[::-1], complex), np.zeros(antennas[0]), radio))
