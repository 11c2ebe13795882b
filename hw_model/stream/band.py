"""A medium over the band of a sample rate.

A medium of paths is asked for its channel at a few frequencies across that band, in place of the scenario's
subcarriers. So delays, beam squint and states that change with frequency all come from the code that a run uses.
A file of matrices is known on its own subcarriers only, and is interpolated between them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hw_model.channel.delays import OVERSAMPLING, delay_profile, shortest_span
from hw_model.channel.medium import Medium
from hw_model.channel.sampled import SampledMedium
from hw_model.channel.stored import StoredMedium, StoredUsersMedium
from hw_model.errors import InputError
from hw_model.geometry import along_axes
from hw_model.settings import RadioSettings
from hw_model.stream.delay_ranges import MadeOfPaths, delay_range_s
from hw_model.stream.taps import FLAT, DelayProfile, TapDesign, design_taps, filter_size
from hw_model.surface.design import Surface

_MARGIN = 0.1
"""Samples of delay to either side of the paths', for what the range misses between the places that it looks at."""
_RESONANCE_S = 20e-9
"""The group delay that is allowed for in measured states."""
_SPARE_FREQUENCIES = 5
"""Beyond one for each sample of delay. Each costs time whenever the channel moves; fewer would miss −45 dB."""
_DRAWS_LOOKED_AT = 16
_FLOOR = 1e-6
"""Of a file's delay profile, so that the filter meets every subcarrier of every draw, whatever its delays."""
_EARLY_CELLS = 3 * OVERSAMPLING
"""How long before the bulk of a file's power its first path may come."""


class Band(NamedTuple):
    medium: Medium
    surface: Surface
    """With its reflection states at the same frequencies."""
    design: TapDesign


class _Tones(RadioSettings):
    """A radio with the same slots and the same draws, whose channel is wanted at other frequencies."""

    offsets_hz: tuple[float, ...] = ()

    @property
    def subcarrier_hz(self) -> list[float]:
        return list(self.offsets_hz)


def band_of(
    medium: Medium, surface: Surface, radio: RadioSettings, ues: tuple[int, int], sample_rate_hz: float, hermitian: bool
) -> Band:
    """A `hermitian` channel has one hop conjugated, which makes its delays negative. Raises InputError."""
    if isinstance(medium, MadeOfPaths):
        range_s = delay_range_s(medium, ues)
        if not range_s:
            return Band(replace(medium), surface, FLAT)  # a copy, whose last draw the firmware does not displace
        longest_s = max(map(abs, range_s))
        return _of_paths(medium, surface, (-longest_s, longest_s) if hermitian else range_s, sample_rate_hz)
    if radio.subcarrier_hz is None:
        return Band(medium, surface, FLAT)
    profile = _profile_of(_delay_powers(_stored(medium, ues), hermitian), radio.bandwidth_hz)
    return Band(medium, surface, design_taps(np.array(radio.subcarrier_hz), profile, sample_rate_hz))


def _of_paths(medium: MadeOfPaths, surface: Surface, range_s: tuple[float, float], sample_rate_hz: float) -> Band:
    radio = medium.radio
    if sample_rate_hz > radio.carrier_hz:
        raise InputError(f"the sample rate must not pass radio.carrier_hz, which is {radio.carrier_hz:g}")
    diagonal_s = math.hypot(*along_axes(surface.spacing_wavelengths) * surface.shape) / radio.carrier_hz
    has_resonance = bool(surface.reflection.sweep and surface.reflection.sweep.varies)
    margin = _MARGIN + (diagonal_s + has_resonance * _RESONANCE_S) * sample_rate_hz
    earliest = range_s[0] * sample_rate_hz - margin
    latest = range_s[1] * sample_rate_hz + margin
    filter_size(earliest, latest)  # which refuses before anything large is made
    count = math.ceil(1.1 * (latest - earliest)) + _SPARE_FREQUENCIES
    offsets_hz = np.linspace(-0.5, 0.5, count) * sample_rate_hz
    delays_s = np.linspace(earliest, latest, OVERSAMPLING * count) / sample_rate_hz
    tones = _Tones.model_construct(**dict(radio), offsets_hz=tuple(offsets_hz))
    return Band(
        medium=replace(medium, radio=tones),
        surface=replace(surface, reflection=surface.reflection.tuned(radio.carrier_hz, offsets_hz)),
        design=design_taps(offsets_hz, DelayProfile(delays_s, np.ones(len(delays_s))), sample_rate_hz),
    )


def _stored(medium: Medium, ues: tuple[int, int]) -> StoredMedium:
    if isinstance(medium, StoredMedium):
        return medium
    assert isinstance(medium, StoredUsersMedium | SampledMedium)
    return medium.users[ues[1] - 2 if len(medium.users) > 1 else 0]


def _delay_powers(stored: StoredMedium, hermitian: bool) -> np.ndarray:
    """Over one symbol, under random states. The direct link counts as much as the surface, however weak either is."""
    rng = np.random.default_rng(0)
    channels = []
    for draw in range(0, len(stored.h1), math.ceil(len(stored.h1) / _DRAWS_LOOKED_AT)):
        states = np.exp(2j * np.pi * rng.random(stored.h1.shape[-2]))
        outgoing = stored.h2[draw].conj() if hermitian else stored.h2[draw]
        channels.append((outgoing.mT * states) @ stored.h1[draw])
        if stored.hd is not None:
            channels.append(stored.hd[draw])
    if hermitian:
        channels += [h.conj() for h in channels]
    return np.sum([profile / (profile.sum() or 1) for profile in map(delay_profile, channels)], axis=0)


def _profile_of(powers: np.ndarray, bandwidth_hz: float) -> DelayProfile:
    """Subcarriers show a delay only up to whole symbols. The symbol is taken to begin just before the first paths."""
    cells = len(powers)
    first, length = shortest_span(powers, share=0.999)
    if first + length // 2 > 3 * cells // 4:  # rather a little early than almost a symbol late
        first -= cells
    first -= min(_EARLY_CELLS, (cells - length) // 2)
    places = first + np.arange(cells)
    return DelayProfile(places / OVERSAMPLING / bandwidth_hz, powers[places % cells] + _FLOOR * (powers.max() or 1))
