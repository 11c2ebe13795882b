"""Channel matrices that were sampled over time.

A spline passes through the samples. For each phase of a frame, the board gets that curve as a few complex exponentials,
which it treats like paths with Doppler shifts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hw_model.capabilities import MediumCan, Part
from hw_model.channel.hop import Hop
from hw_model.channel.medium import PairChannels
from hw_model.channel.stored import StoredMedium
from hw_model.channel.timeline import Timeline

_DEGREE = 5
_MARGIN = 8
"""Samples on each side of a phase that its spline passes through. With 4 samples per cycle it is right to −45 dB."""
_FIT_ERROR = 1e-5
"""The share of the channel's energy that the exponentials may miss."""
_MOST_EXPONENTIALS = 65
"""Enough for about 15 cycles of Doppler shift within one phase. Faster motion is followed only in part."""
_DIFFERENCE_ORDER = 8
_MOST_ROUGHNESS = 0.02
"""What the eighth difference keeps of a path with 3.5 samples per cycle, or of noise 10 dB below the channel."""
_ENTRIES_LOOKED_AT = 64


def is_smooth(time_s: np.ndarray, h: np.ndarray) -> bool:
    """Whether the samples `h` (times, …) lie close enough to say what happens between them."""
    flat = h.reshape(len(h), -1)
    flat = flat[:, :: flat.shape[1] // _ENTRIES_LOOKED_AT + 1]
    count = min(_DIFFERENCE_ORDER + 1, len(time_s))
    if count == 1:
        return True
    # Divided differences, scaled so that none is larger than its largest sample.
    times = sliding_window_view(time_s / np.median(np.diff(time_s)), count)
    weights = 1 / (times[:, :, None] - times[:, None, :] + np.eye(count)).prod(axis=2)
    weights /= abs(weights).sum(axis=1, keepdims=True)
    differences = np.einsum("tk,tnk->tn", weights, sliding_window_view(flat, count, axis=0))
    return bool(np.mean(abs(differences) ** 2) <= _MOST_ROUGHNESS * np.mean(abs(flat) ** 2))


@dataclass(frozen=True, eq=False)
class SampledMedium:
    users: list[StoredMedium]
    """With the samples in the draws' place. Unless there is a `station`, every pair has the first one's channels."""
    timeline: Timeline
    slot_rate_hz: float
    station: bool = False

    @property
    def part(self) -> Part:
        stored = self.users[0].part
        return stored._replace(can=stored.can | {MediumCan.STAY_CORRELATED})

    @cached_property
    def interpolates(self) -> bool:
        """Otherwise the nearest sample stands, with no Doppler shift."""
        if self.users[0].is_cascaded:  # whose factors have an arbitrary phase in each sample
            return False
        arrays = (h for user in self.users for h in (user.h1, user.h2, user.hd) if h is not None)
        return all(is_smooth(self.timeline.time_s, h) for h in arrays)

    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], index: int, slot: int) -> PairChannels:
        return self.during(ues, antennas, range(slot, slot + 1))

    def during(self, ues: tuple[int, int], antennas: tuple[int, int], slots: range) -> PairChannels:
        number = ues[1] - 2 if self.station else 0
        user = self.users[number]
        if not self.interpolates or not self.timeline.duration_s:
            middle = self.timeline.at((slots.start + slots.stop - 1) / 2 / self.slot_rate_hz)
            return self._sample(number, antennas, self.timeline.nearest(middle.time_s))
        ages, near, weights = self._spline(slots)
        first, second = (_as_exponentials(h[near], ages, weights) for h in (user.h1, user.h2))
        if user.hd is None:
            return PairChannels((first, second), self._sample(number, antennas, 0).direct)
        return PairChannels((first, second), _as_exponentials(user.hd[near], ages, weights))

    @cached_property
    def _sample(self) -> Callable[[int, tuple[int, int], int], PairChannels]:
        """It stays the same object, which spares the board its work too."""
        return lru_cache(1)(lambda user, antennas, sample: self.users[user].draw((1, 2), antennas, sample, 0))

    def _spline(self, slots: range) -> tuple[np.ndarray, slice, np.ndarray]:
        """Instants in slots from the first, the samples near them, and those samples' weights at each instant."""
        from scipy.interpolate import make_interp_spline

        time_s = self.timeline.time_s
        samples = (len(slots) - 1) / self.slot_rate_hz / np.median(np.diff(time_s))
        count = min(int(4 * samples) + 16, 4 * _MOST_EXPONENTIALS, len(slots))
        ages = np.linspace(0, len(slots) - 1, count)
        instants_s = np.array([self.timeline.at((slots.start + age) / self.slot_rate_hz).time_s for age in ages])
        first, last = time_s.searchsorted([instants_s.min(), instants_s.max()])
        # Far more samples than instants add nothing.
        near = slice(max(first - _MARGIN, 0), last + _MARGIN, (last - first) // (4 * _MOST_EXPONENTIALS) + 1)
        knots_s = time_s[near]
        spline = make_interp_spline(knots_s, np.eye(len(knots_s)), k=min(_DEGREE, len(knots_s) - 1))
        return ages, near, spline(instants_s)


def _as_exponentials(samples: np.ndarray, ages: np.ndarray, weights: np.ndarray) -> Hop:
    """The fewest that follow `weights @ samples` at these ages. Their period is twice the phase, so that its ends
    need not meet."""
    flat = samples.reshape(len(samples), -1)
    gram = flat @ flat.conj().T
    energy = np.vdot(weights, weights @ gram).real
    for reach in range(min(_MOST_EXPONENTIALS, len(ages)) // 2 + 1):
        doppler = np.pi * np.arange(-reach, reach + 1) / max(ages[-1], 1)
        basis = np.exp(1j * np.outer(ages, doppler))
        mixing = np.linalg.lstsq(basis, weights, rcond=1e-4)[0]
        missed = weights - basis @ mixing
        if np.vdot(missed, missed @ gram).real <= _FIT_ERROR * energy:
            break
    *front, antennas = samples.shape[1:]
    arrival = np.moveaxis((mixing @ flat).reshape(len(doppler), *front, antennas), 0, -2).reshape(*front, -1)
    return Hop(arrival, doppler.repeat(antennas), np.tile(np.eye(antennas, dtype=complex), (len(doppler), 1)))
