"""How an array of elements responds to a wave.

Lengths are in wavelengths of the carrier. With y and z growing with an element's indices, a wave of direction cosines
(uy, uz) travels toward +uy and +uz: its source lies at range · (√(1 − uy² − uz²), −uy, −uz) from the surface's centre.
"""

import itertools
from collections.abc import Iterable

import numpy as np

Spacing = float | tuple[float, float]
"""Between neighbouring elements: along both axes alike, or along y and along z."""


def along_axes(spacing_wavelengths: Spacing) -> np.ndarray:
    """The spacing along y and along z: (2,)."""
    return np.full(2, spacing_wavelengths, float)


def ramp(cosine: np.ndarray, count: int) -> np.ndarray:
    """Responses exp(−jπ·u·n) of a half-wavelength line array to direction cosines u: (count, directions)."""
    return np.exp(-1j * np.pi * np.outer(np.arange(count), cosine))


def positions(shape: tuple[int, int], spacing_wavelengths: Spacing = 0.5) -> np.ndarray:
    """The elements' y and z from the surface's centre: (2, elements)."""
    indices = np.indices(shape).reshape(2, -1)
    centre = (np.array(shape) - 1) / 2
    return along_axes(spacing_wavelengths)[:, None] * (indices - centre[:, None])


def wavefront(
    shape: tuple[int, int],
    uy: np.ndarray,
    uz: np.ndarray,
    spacing_wavelengths: Spacing = 0.5,
    inverse_ranges: np.ndarray | None = None,
    frequency_ratio: float | np.ndarray = 1.0,
) -> np.ndarray:
    """Spherical waves that are 1 at the surface's centre: (r / rₙ) · exp(−j2π · frequency_ratio · (rₙ − r)).

    r is the source's distance from the centre and rₙ that from element n. An inverse range of 0 is a plane wave.
    Returns (elements, directions), or (K, elements, directions) for K ratios of a frequency to the carrier.
    """
    y, z = positions(shape, spacing_wavelengths)[..., None]
    curvature = 0 if inverse_ranges is None else inverse_ranges
    excess = curvature * (y**2 + z**2) + 2 * (y * uy + z * uz)  # (rₙ² − r²) / r
    stretch = np.sqrt(1 + curvature * excess)  # rₙ / r
    detour = excess / (1 + stretch)  # rₙ − r, without the loss of digits in that difference
    if not _evenly_spaced(frequency_ratio):
        return np.exp(-2j * np.pi * np.multiply.outer(frequency_ratio, detour)) / stretch
    # Each subcarrier's wave is the last one's times a fixed phasor: ten times quicker than its own exponential.
    ratios = np.asarray(frequency_ratio)
    rotation = np.exp(-2j * np.pi * (ratios[-1] - ratios[0]) / (len(ratios) - 1) * detour)
    # In memory the elements come last: NumPy is several times slower along an axis as short as the directions'.
    waves = np.empty((detour.shape[1], len(ratios), len(detour)), complex).transpose(1, 2, 0)
    waves[0] = np.exp(-2j * np.pi * ratios[0] * detour) / stretch
    rotation = np.asfortranarray(rotation)
    for f in range(1, len(ratios)):
        np.multiply(waves[f - 1], rotation, out=waves[f])
    return waves


def _evenly_spaced(ratios: float | np.ndarray) -> bool:
    return np.ndim(ratios) == 1 and np.size(ratios) > 2 and np.ptp(np.diff(ratios)) < 1e-14


def centre_phase(shape: tuple[int, int], uy: np.ndarray, uz: np.ndarray, spacing_wavelengths: Spacing) -> np.ndarray:
    """What a plane wave at the carrier is at the surface's centre, if it is 1 at element 0: (directions,)."""
    width, height = along_axes(spacing_wavelengths) * (np.array(shape) - 1)
    return np.exp(-1j * np.pi * (np.multiply(uy, width) + np.multiply(uz, height)))


def steering(
    shape: tuple[int, int],
    uy: np.ndarray,
    uz: np.ndarray,
    spacing_wavelengths: Spacing = 0.5,
    inverse_ranges: np.ndarray | None = None,
    frequency_ratio: float | np.ndarray = 1.0,
) -> np.ndarray:
    """`wavefront` times `centre_phase`, so a plane wave at the carrier is exp(−j2π · (uy·dy·iy + uz·dz·iz)).

    The value at the centre depends on neither range nor frequency: a path's amplitude and delay are those found there.
    """
    if inverse_ranges is None and np.ndim(frequency_ratio) == 0 and frequency_ratio == 1:
        dy, dz = along_axes(spacing_wavelengths)
        along_y = ramp(np.multiply(2 * dy, uy), shape[0])
        along_z = ramp(np.multiply(2 * dz, uz), shape[1])
        return (along_y[:, None] * along_z).reshape(shape[0] * shape[1], -1)
    waves = wavefront(shape, uy, uz, spacing_wavelengths, inverse_ranges, frequency_ratio)
    waves *= centre_phase(shape, uy, uz, spacing_wavelengths)
    return waves


def spans(counts: Iterable[int]) -> tuple[slice, ...]:
    """Where parts of these lengths lie when they stand side by side, as the antennas of several UEs do."""
    return tuple(slice(*span) for span in itertools.pairwise(itertools.accumulate(map(int, counts), initial=0)))
