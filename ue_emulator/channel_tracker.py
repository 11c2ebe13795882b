"""Following the channel from reference to reference, by Wiener interpolation with a spectrum learnt from the frame.

Each entry of G(t) is taken for a Gaussian process of power P, whose spectrum is a triangle that reaches ν to each side
of a carrier offset f. Two pilots heard at t and u then have the covariance
    P · sinc²(ν(t − u)) · exp(2πj·f·(t − u)) · Σₛ xₛ(t)·conj(xₛ(u)) + δ(t − u),
which also covers the channel's change within a group of pilots. The ν, f and distortion that make the pilots
most likely are used.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protocol.messages import Ready
from ue_emulator.carrier_search import EVIDENCE_OF_OFFSET, likeliest_offset
from ue_emulator.data_pilots import data_pilots

_SPREADS = np.array([0, *(2.0 ** (np.arange(-24, -7) / 2))])
"""In cycles per slot: a still channel, and half octaves up to 1/16."""
_DISTORTIONS = np.array([0, *np.logspace(-4, -0.5, 8)])
"""Relative to P. A late sender's symbols leak into the pilots, which must not pass for motion."""
_WINDOW_GROUPS = 12
_WINDOW_PILOTS = 144
"""The most groups and symbols that are interpolated together. More would average more noise, at a cost that grows with
the cube. Round figures, not fitted."""
_EVIDENCE_OF_MOTION = 4
"""In nats: what noise alone seldom gives."""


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
    """Consecutive groups of pilots. All windows of a data phase look alike."""

    slots: np.ndarray
    symbols: np.ndarray
    values: np.ndarray
    vectors: np.ndarray
    """With `values`, the eigen-decomposition of the pilots' covariance at unit P, for each of _SPREADS."""
    adjoints: np.ndarray
    """Of `vectors`."""
    variances: np.ndarray
    """`values` with each of _DISTORTIONS."""


def _correlation(spread: float | np.ndarray, lags: np.ndarray) -> np.ndarray:
    return np.sinc(spread * lags) ** 2


@lru_cache(16)
def _window(groups: int, segment_slots: int, reference_slots: int, streams: int) -> _Window:
    slots = (segment_slots * np.arange(groups)[:, None] + np.arange(reference_slots)).ravel()
    symbols = np.tile(data_pilots(reference_slots, streams), (groups, 1))
    covariance = _correlation(_SPREADS[:, None, None], slots[:, None] - slots) * (symbols @ symbols.conj().T)
    values, vectors = np.linalg.eigh(covariance)
    # The noise floor stands for the rounding of the samples, and keeps a huge channel from being fitted to that.
    values = np.maximum(values, 1e-12)
    adjoints = np.ascontiguousarray(vectors.conj().mT)
    return _Window(slots, symbols, values, vectors, adjoints, variances=values + _DISTORTIONS[:, None, None])


@lru_cache(16)
def _lag_table(spread: int, groups: int, segment_slots: int, reference_slots: int) -> np.ndarray:
    """The correlation of a window's payload slots with its pilots: (segments, slots, pilots)."""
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


@lru_cache(16)
def _windows_of_phase(segments: int, groups: int, segment_slots: int, reference_slots: int) -> tuple[np.ndarray, ...]:
    """Every window's slots; and for each segment the window that has it nearest to its middle, and its place there."""
    within = _window(groups, segment_slots, reference_slots, streams=1).slots
    slots = segment_slots * np.arange(segments + 2 - groups)[:, None] + within
    segment = np.arange(segments)
    chosen = (segment - (groups - 2) // 2).clip(0, len(slots) - 1)
    return slots, chosen, segment - chosen


def track(ready: Ready, heard: np.ndarray) -> Tracked:
    """G in the payload's slots, from `heard` (slots, antennas), whose noise has unit variance.

    In a joint frame it has the other users' streams too.
    """
    spacing = ready.segment_slots
    length = ready.reference_slots
    streams = ready.streams_on_air
    groups = min(max(_WINDOW_PILOTS // length, 4), _WINDOW_GROUPS, ready.segments + 1)
    window = _window(groups, spacing, length, streams)
    slots, chosen, place = _windows_of_phase(ready.segments, groups, spacing, length)
    at_pilots = heard.take(slots, axis=0)
    power = max(np.vdot(at_pilots, at_pilots).real / at_pilots.size - 1, 0.01) / streams
    variances = power * window.variances + 1
    log_determinants = np.log(variances).sum(axis=2)
    precisions = 1 / variances

    def judge(offset: float) -> _Fit:
        samples = at_pilots * np.exp(-2j * np.pi * offset * slots)[..., None] if offset else at_pilots
        apart = samples[:: groups - 1].swapaxes(0, 1).reshape(len(window.slots), -1)
        along_vectors = (window.adjoints.reshape(-1, len(apart)) @ apart).view(float)
        energies = np.vecdot(along_vectors, along_vectors).reshape(window.values.shape)
        likelihood = -np.vecdot(precisions, energies) - apart.shape[1] * log_determinants
        likelihood[0] += _EVIDENCE_OF_MOTION
        likelihood[:, 0] += _EVIDENCE_OF_MOTION
        distortion, spread = divmod(int(likelihood.argmax()), len(_SPREADS))
        best = likelihood[distortion, spread] - (EVIDENCE_OF_OFFSET if offset else 0)
        return _Fit(likelihood=best, distortion=distortion, spread=spread, offset=offset, samples=samples)

    fits = map(judge, {0.0, likeliest_offset(ready, heard)})
    fit = max(fits, key=lambda fit: (fit.likelihood, fit.distortion, fit.spread, fit.offset))
    shrinkage = power * precisions[fit.distortion, fit.spread]
    weights = (window.vectors[fit.spread] * shrinkage) @ (window.adjoints[fit.spread] @ fit.samples)
    weights = weights[..., None] * window.symbols.conj()[:, None]
    lags = _lag_table(fit.spread, groups, spacing, length).take(place, axis=0)
    parts = weights.reshape(*slots.shape, -1).view(float)  # the lags are real, which halves the products
    channel = (lags @ parts.take(chosen, axis=0)).view(complex)
    if fit.offset:
        payload_slots = spacing * np.arange(ready.segments)[:, None] + np.arange(length, spacing)
        channel = channel * np.exp(2j * np.pi * fit.offset * payload_slots)[..., None]

    def noise() -> np.ndarray:
        table = _explained_table(fit.spread, groups, spacing, length, streams)
        explained = (table @ shrinkage).take(place, axis=0)
        return 1 + power * (_DISTORTIONS[fit.distortion] + np.maximum(streams - explained, 0))

    return Tracked(channel.reshape(*channel.shape[:2], -1, streams), float(_SPREADS[fit.spread]), noise)
