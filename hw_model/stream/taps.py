"""From a channel's values at a few frequencies to the taps of an FIR filter, by one fixed matrix."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import i0

from hw_model.errors import InputError
from hw_model.stream.fir import TAP_GROUP

MAX_TAPS = 1024
_REACH = 7.5
"""Of a fractional delay's filter, in samples to either side."""
_KAISER_BETA = 4.6
"""With that reach, the filter is right to −45 dB over 80% of the band."""
_REGULARIZATION = 1e-8
"""Relative to the channel's power. Less would amplify rounding errors past the frequencies that are known."""


class DelayProfile(NamedTuple):
    """Where a channel's delays may lie, on a grid that is finer than its band resolves."""

    delays_s: np.ndarray
    powers: np.ndarray


class TapDesign(NamedTuple):
    matrix: np.ndarray
    """(frequencies, taps)."""
    latency: int
    """The samples by which all paths are late, as a fractional delay needs samples from either side."""


FLAT = TapDesign(np.eye(1, TAP_GROUP, dtype=complex), latency=0)
"""For a channel that is the same at all frequencies."""


def design_taps(offsets_hz: np.ndarray, profile: DelayProfile, sample_rate_hz: float) -> TapDesign:
    """A Wiener estimate finds a gain for each delay of the profile, and a windowed sinc turns each delay into taps."""
    delays = profile.delays_s * sample_rate_hz
    latency, length = filter_size(delays.min(), delays.max())
    distances = np.arange(length) - latency - delays[:, None]
    inside = (1 - (distances / _REACH) ** 2).clip(min=0)
    fractional = np.sinc(distances) * i0(_KAISER_BETA * np.sqrt(inside)) / i0(_KAISER_BETA) * (inside > 0)
    phasors = np.exp(-2j * np.pi * np.outer(offsets_hz, profile.delays_s))
    weighted = phasors.conj() * profile.powers / profile.powers.sum()
    covariance = weighted @ phasors.T + _REGULARIZATION * np.eye(len(offsets_hz))
    return TapDesign(np.linalg.solve(covariance, weighted @ fractional), latency)


def filter_size(earliest: float, latest: float) -> tuple[int, int]:
    """The latency and the taps for delays between these, in samples. Raises InputError for too many."""
    latency = max(math.floor(_REACH - earliest), 0)
    length = TAP_GROUP * math.ceil((latency + latest + _REACH) / TAP_GROUP)
    if length > MAX_TAPS:
        raise InputError(
            f"at this sample rate the channel's delays need {length} taps, and the limit is {MAX_TAPS}; lower the "
            "rate, or shorten the delays, which with subcarriers grow as radio.bandwidth_hz falls"
        )
    return latency, length
