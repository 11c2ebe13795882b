"""Following the channel from reference to reference, by Wiener interpolation with a spectrum learnt from the frame.

Each entry of G(t) is taken for a Gaussian process of power P, whose spectrum is a triangle that reaches ν to each side
of a carrier offset f. Two references heard at t and u then have the covariance
    P · sinc²(ν(t − u)) · exp(2πj·f·(t − u)) · Σₛ xₛ(t)·conj(xₛ(u)) + δ(t − u),
which also covers the channel's change within a group of references. The ν, f and distortion that make the references
most likely are used.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protocol import sequences
from protocol.messages import Ready

_SPREADS = np.array([0, *(2.0 ** (np.arange(-24, -7) / 2))])
"""In cycles per slot: a still channel, and half octaves up to 1/16."""
_DISTORTIONS = np.array([0, *np.logspace(-4, -0.5, 8)])
"""Relative to P. A late sender's symbols leak into the references, which must not pass for motion."""
_WINDOW_GROUPS = 12
_WINDOW_REFERENCES = 144
"""The most groups and symbols that are interpolated together. More would average more noise, at a cost that grows with
the cube. Round figures, not fitted."""
_MAX_OFFSET = 0.06
"""In cycles per slot: two UEs that are 3 kHz off in opposite directions, at 120 kHz, and some to spare."""
_SEARCHED_SLOTS = 1024
"""The offset is looked for in this much of a phase, which bounds the search's cost."""
_GRID_LOSS = 0.005
"""The share of a peak's height that the periodogram's grid, 16 times oversampled, can miss."""
_EVIDENCE_OF_MOTION = 4
_EVIDENCE_OF_OFFSET = 12
"""Both in nats: what noise alone seldom gives. An offset needs more, as it is the best of far more candidates."""


class Tracked(NamedTuple):
    channel: np.ndarray
    """G in the payload: (segments, slots of each, antennas, streams). A still one has a single slot in each."""
    doppler: float
    """ν, in cycles per slot."""
    noise: Callable[[], np.ndarray]
    """At an antenna, with the distortion and the errors of `channel`: (segments, slots of each)."""


class _Fit(NamedTuple):
    """The likeliest distortion and spread for one carrier offset."""

    likelihood: float
    distortion: int
    spread: int
    """Places in _DISTORTIONS and _SPREADS."""
    offset: float
    samples: np.ndarray
    """Of the windows, with the offset taken off."""


class _Window(NamedTuple):
    """Consecutive groups of references. All windows of a data phase look alike."""

    slots: np.ndarray
    symbols: np.ndarray
    values: np.ndarray
    vectors: np.ndarray
    """With `values`, the eigen-decomposition of the references' covariance at unit P, for each of _SPREADS."""


@lru_cache(16)
def references(reference_slots: int, streams: int) -> np.ndarray:
    """One group: (reference slots, streams)."""
    return sequences.tones(reference_slots, np.arange(streams), reference_slots)


def _correlation(spread: float | np.ndarray, lags: np.ndarray) -> np.ndarray:
    return np.sinc(spread * lags) ** 2


@lru_cache(16)
def _window(groups: int, segment_slots: int, reference_slots: int, streams: int) -> _Window:
    slots = (segment_slots * np.arange(groups)[:, None] + np.arange(reference_slots)).ravel()
    symbols = np.tile(references(reference_slots, streams), (groups, 1))
    covariance = _correlation(_SPREADS[:, None, None], slots[:, None] - slots) * (symbols @ symbols.conj().T)
    values, vectors = np.linalg.eigh(covariance)
    # The floor stands for the rounding of the samples, and keeps a huge channel from being fitted to that.
    return _Window(slots=slots, symbols=symbols, values=np.maximum(values, 1e-12), vectors=vectors)


@lru_cache(16)
def _lag_table(spread: int, groups: int, segment_slots: int, reference_slots: int) -> np.ndarray:
    """The correlation of a window's payload slots with its references: (segments, slots, references)."""
    at = _window(groups, segment_slots, reference_slots, streams=1).slots
    slots = np.arange((groups - 1) * segment_slots).reshape(groups - 1, -1, 1)[:, reference_slots:]
    return _correlation(_SPREADS[spread], (slots if spread else slots[:, :1]) - at)


@lru_cache(16)
def _explained_table(spread: int, groups: int, segment_slots: int, reference_slots: int, streams: int) -> np.ndarray:
    """The squared correlation of those slots with each eigenvector, summed over the streams."""
    window = _window(groups, segment_slots, reference_slots, streams)
    lags = _lag_table(spread, groups, segment_slots, reference_slots)
    by_stream = window.symbols.T.conj()[:, None, :, None] * window.vectors[spread]
    return (abs(lags @ by_stream) ** 2).sum(axis=0)


def track(ready: Ready, heard: np.ndarray) -> Tracked:
    """G in the payload's slots, from `heard` (slots, antennas), whose noise has unit variance."""
    spacing = ready.segment_slots
    length = ready.reference_slots
    streams = len(ready.modulation)
    groups = min(max(_WINDOW_REFERENCES // length, 4), _WINDOW_GROUPS, ready.segments + 1)
    window = _window(groups, spacing, length, streams)
    slots = spacing * np.arange(ready.segments + 2 - groups)[:, None] + window.slots
    at_references = heard[slots]
    power = max(np.vdot(at_references, at_references).real / at_references.size - 1, 0.01) / streams
    variances = power * (window.values + _DISTORTIONS[:, None, None]) + 1

    def judge(offset: float) -> _Fit:
        samples = at_references * np.exp(-2j * np.pi * offset * slots)[..., None] if offset else at_references
        apart = np.hstack(samples[:: groups - 1])
        energies = (abs(window.vectors.conj().mT @ apart) ** 2).sum(axis=2)
        likelihood = -(energies / variances + apart.shape[1] * np.log(variances)).sum(axis=2)
        likelihood[0] += _EVIDENCE_OF_MOTION
        likelihood[:, 0] += _EVIDENCE_OF_MOTION
        distortion, spread = divmod(int(likelihood.argmax()), len(_SPREADS))
        best = likelihood.max() - (_EVIDENCE_OF_OFFSET if offset else 0)
        return _Fit(likelihood=best, distortion=distortion, spread=spread, offset=offset, samples=samples)

    fits = map(judge, {0.0, _likeliest_offset(ready, heard)})
    fit = max(fits, key=lambda fit: (fit.likelihood, fit.distortion, fit.spread, fit.offset))
    vectors = window.vectors[fit.spread]
    weights = (vectors * (power / variances[fit.distortion, fit.spread])) @ (vectors.conj().T @ fit.samples)
    weights = weights[..., None] * window.symbols.conj()[:, None]
    # Each segment takes the window that has it nearest to its middle.
    segment = np.arange(ready.segments)
    first = (segment - (groups - 2) // 2).clip(0, len(slots) - 1)
    lags = _lag_table(fit.spread, groups, spacing, length)[segment - first]
    parts = weights.reshape(*slots.shape, -1).view(float)  # the lags are real, which halves the products
    channel = (lags @ parts[first]).view(complex)
    if fit.offset:
        payload_slots = spacing * segment[:, None] + np.arange(length, spacing)
        channel = channel * np.exp(2j * np.pi * fit.offset * payload_slots)[..., None]

    def noise() -> np.ndarray:
        table = _explained_table(fit.spread, groups, spacing, length, streams)
        explained = (table @ (power / variances[fit.distortion, fit.spread]))[segment - first]
        return 1 + power * (_DISTORTIONS[fit.distortion] + np.maximum(streams - explained, 0))

    return Tracked(channel.reshape(*channel.shape[:2], -1, streams), float(_SPREADS[fit.spread]), noise)


def _likeliest_offset(ready: Ready, heard: np.ndarray) -> float:
    """The peak of the periodogram of the references, which is where a still channel explains most of them."""
    slots = np.flatnonzero(np.arange(min(len(heard), _SEARCHED_SLOTS)) % ready.segment_slots < ready.reference_slots)
    symbols = references(ready.reference_slots, len(ready.modulation))[slots % ready.segment_slots]
    products = ((heard[slots] @ heard[slots].conj().T) * (symbols.conj() @ symbols.T)).ravel()
    cells = 16 * _SEARCHED_SLOTS
    lags = (slots[:, None] - slots).ravel() % cells
    by_lag = np.bincount(lags, products.real, cells) + 1j * np.bincount(lags, products.imag, cells)
    power = np.fft.fft(by_lag).real
    reach = int(_MAX_OFFSET * cells)
    candidates = np.arange(-reach, reach + 1)
    # Groups of references alias an offset, and few references in a group cannot tell the aliases apart at all. Of the
    # peaks that are as high but for noise and for the grid, the one nearest to zero is taken.
    heights = power[candidates]
    high = heights >= (1 - _GRID_LOSS) * heights.max() - _EVIDENCE_OF_OFFSET * len(slots)
    peaks = candidates[high & (heights >= np.roll(heights, 1)) & (heights >= np.roll(heights, -1))]
    peak = peaks[abs(peaks).argmin()]
    return float(peak / cells) if power[peak] - power[0] > _EVIDENCE_OF_OFFSET * len(slots) else 0.0
