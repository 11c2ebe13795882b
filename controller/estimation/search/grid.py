"""The correlation of a residual with every direction of a twice oversampled grid, on one ring of range.

A cell's score is |⟨Φ·atom, r⟩|² / ‖Φ·atom‖²: the energy that one path there would take from the residual r. An atom is
the product of a wave along each axis of the surface, with the Fresnel phase π·c·(1 − u²)·y² on the ring of inverse
range c. That leaves out the *twist* 2π·c·uy·uz·y·z, which a thorough search takes off the residual first, and the beam
squint, which is left to the fit.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.estimation.linalg.products import Separable, mix, transform
from controller.estimation.linalg.simd import aligned, joined, planar, staggered
from controller.estimation.linear.sensing import Sensing, dispersion, unit_rows
from controller.estimation.paths.parameters import SCORE, UD, UY, UZ
from controller.plan import TrainingPlan
from hw_model.geometry import positions, ramp
from hw_model.jit import kernel

_RING_STEP = 3.0
"""Radians of Fresnel phase at the surface's edge, from ring to ring. Halfway between them, a path loses under 2 dB."""
_NEAREST_RANGE = 2
"""In lengths of the surface's longer side."""
_MOST_RINGS = 8
_SUBCARRIERS_FOR_NORMS = 16
_CHUNK_ENTRIES = 2**20


class Ring(NamedTuple):
    """One terminal's cells at one range. Of an axis' n cells, cell i stands for the cosine reach · (2i / n − 1)."""

    to_cells: Separable
    to_departures: np.ndarray
    scale: np.ndarray
    """1 / ‖Φ·atom‖²: (departures, cells)."""
    reach: float
    by_cell: np.ndarray
    correlation: np.ndarray
    best: np.ndarray
    """Each cell's highest score over the departures, and then each column's over the rows."""


class Grid:
    def __init__(self, plan: TrainingPlan, sensing: Sensing) -> None:
        spacing, spherical = plan.spacing_wavelengths, plan.carrier_hz is not None
        # Without a carrier nothing tells grating lobes apart, so one period of the directions is enough.
        reach = 1 if spherical else min(1, 0.5 / spacing)
        axes = [_cosines(count, 2 * spacing, reach) for count in plan.ris_shape]
        departures = [_cosines(count, 1, 1) for count in plan.ue_antennas]
        self.size = len(axes[0]) * len(axes[1]) * max(map(len, departures))

        side = spacing * max(plan.ris_shape)
        self.ring_step = _RING_STEP / (np.pi * (side / 2) ** 2)
        count = min(1 + round(1 / (_NEAREST_RANGE * side * self.ring_step)), _MOST_RINGS) if spherical else 1
        waves = [
            [_axis_waves(u, n, spacing, ring * self.ring_step) for u, n in zip(axes, plan.ris_shape, strict=True)]
            for ring in range(count)
        ]
        areas = np.prod(positions(plan.ris_shape, spacing), axis=0)
        corner = max(float(areas.max()), 1e-9)
        self._twist = (_RING_STEP * areas / corner).astype(np.float32)
        self.twists_per_ring = 2 * np.pi * self.ring_step * corner / _RING_STEP
        """Times the ring and uy·uz, a wave's twist in steps: each turns the corners as far as a ring does the edge."""
        self.departures = [ramp(u, count).T for u, count in zip(departures, plan.ue_antennas, strict=True)]
        """Each terminal's matched filters: (cells, antennas)."""

        cells = len(axes[0]) * len(axes[1])
        width = staggered(cells)
        buffers = [
            (aligned(2, d.shape[1], width), aligned(2, len(d), width), aligned(2, width)) for d in self.departures
        ]
        self.rings: list[list[Ring]] = []
        """By range, then by terminal."""
        for (along_y, along_z), norms in zip(waves, _atom_norms(plan, sensing, waves, self.departures), strict=True):
            to_cells, scale = Separable.pack(along_y.conj(), along_z.conj()), aligned(len(norms), width)
            # The floor keeps noise from being explained by a huge path in a direction that the plan hardly hears.
            scale[:, :cells] = 1 / (norms + 0.01 * plan.elements)
            parts = zip(self.departures, np.split(scale, [len(departures[0])]), buffers, strict=True)
            self.rings.append([Ring(to_cells, planar(d), own, float(reach), *room) for d, own, room in parts])

    def untwisted(self, by_element: np.ndarray, twist: int) -> np.ndarray:
        """Planar rows, with so many steps of twist taken off."""
        phase = -twist * self._twist
        return planar(joined(by_element[..., : len(phase)]) * (np.cos(phase) + 1j * np.sin(phase)))


def _cosines(count: int, half_wavelengths: float, reach: float) -> np.ndarray:
    cells = math.ceil(round(2 * count * half_wavelengths * reach, 6)) if count > 1 else 1
    return reach * (2 * np.arange(cells) / cells - 1) if cells > 1 else np.zeros(1)


def _axis_waves(cosines: np.ndarray, count: int, spacing: float, inverse_range: float) -> np.ndarray:
    u, y = cosines[:, None], spacing * (np.arange(count) - (count - 1) / 2)
    return np.exp(-1j * np.pi * (2 * u * y + inverse_range * (1 - u**2) * y**2)).astype(np.complex64)


def _atom_norms(
    plan: TrainingPlan, sensing: Sensing, waves: list[list[np.ndarray]], departures: list[np.ndarray]
) -> np.ndarray:
    """‖Φ·atom‖² = Σ |departure|² · |arrival|² over the measurements: (rings, both terminals' departures, cells).

    Without it, the directions that the profiles favour would win.
    """
    rows, factors, columns = unit_rows(plan)[0], dispersion(plan), plan.ris_shape[1]
    blocks, count, group = rows.shape
    pilots = np.split(joined(sensing.pilots), plan.ue_antennas[:1])
    sent = abs(np.vstack([d.conj().astype(np.complex64) @ own for d, own in zip(departures, pilots, strict=True)])) ** 2
    sent = sent.reshape(len(sent), *sensing.weights.shape).sum(axis=1)[:, : len(factors) * blocks * count]
    sent = sent.reshape(len(sent), len(factors), blocks, count)
    norms = np.zeros((len(waves), len(sent), len(waves[0][0]) * len(waves[0][1])), np.float32)
    chunks = np.array_split(np.arange(count), min(1 + count * norms.shape[2] // _CHUNK_ENTRIES, count))
    for neighbours in np.array_split(np.arange(len(factors)), min(len(factors), _SUBCARRIERS_FOR_NORMS)):
        guided = rows * factors[neighbours[len(neighbours) // 2]].reshape(blocks, 1, group)
        weights = sent[:, neighbours].sum(axis=1)
        for block, chunk in ((block, chunk) for block in range(blocks) for chunk in chunks):
            # Only the surface's rows that hold a part of this waveguide.
            (top, before), after = divmod(block * group, columns), -(block + 1) * group % columns
            maps = np.zeros((len(chunk), before + group + after), np.complex64)
            maps[:, before : before + group] = guided[block, chunk]
            maps = maps.reshape(len(chunk), -1, columns)
            for ring, (along_y, along_z) in enumerate(waves):
                arrivals = along_y[:, top : top + maps.shape[1]] @ (maps @ along_z.T)
                norms[ring] += weights[:, block, chunk] @ abs(arrivals.reshape(len(chunk), -1)) ** 2
    return norms


@kernel
def scan(ring: Ring, by_element: np.ndarray, first: int, least: float, peaks: np.ndarray) -> int:
    """Fill `peaks` with the best scores that lie a beamwidth apart, and their cosines. Returns how many pass `least`.

    The terminal's rows of Φᴴr start at row `first` of `by_element`.
    """
    to_cells, to_departures, scale, reach, by_cell, correlation, best = ring
    transform(to_cells, by_element, first, by_cell)
    mix(to_departures, by_cell, correlation)
    scores, by_direction, by_column = correlation[0], best[0], best[1]
    rows, columns, last = to_cells.along_y.shape[1], to_cells.along_z.shape[2], len(scores) - 1
    for d in range(len(scores)):
        _score(scores[d], correlation[1, d], scale[d], d > 0, by_direction)
    for rank in range(len(peaks)):
        for y in range(rows):
            _raise(by_column, y > 0, by_direction[y * columns : (y + 1) * columns])
        z = _highest(by_column[:columns:1])
        y = _highest(by_direction[z : rows * columns : columns])
        cell = y * columns + z
        top, d = by_direction[cell], _highest(scores[:, cell])
        if not top > least:
            return rank
        up, down = (y - 1) % rows * columns + z, (y + 1) % rows * columns + z
        left, right = cell - z + (z - 1) % columns, cell - z + (z + 1) % columns
        peaks[rank, SCORE] = top
        peaks[rank, UY] = reach * _summit(scores[d, up], top, scores[d, down], y, rows)
        peaks[rank, UZ] = reach * _summit(scores[d, left], top, scores[d, right], z, columns)
        peaks[rank, UD] = _summit(scores[d - 1, cell], top, scores[d - last, cell], d, last + 1)
        for near_y in range(y - 2, y + 3):
            for near_z in range(z - 2, z + 3):
                by_direction[near_y % rows * columns + near_z % columns] = 0
    return len(peaks)


@kernel
def _score(real: np.ndarray, imag: np.ndarray, scale: np.ndarray, keep: bool, best: np.ndarray) -> None:
    """real ← |real + j·imag|² · scale, and best ← max(that, best if `keep` else 0)."""
    for cell in range(len(best)):
        score = real[cell] = (real[cell] * real[cell] + imag[cell] * imag[cell]) * scale[cell]
        best[cell] = best[cell] if keep and best[cell] > score else score


@kernel
def _raise(best: np.ndarray, keep: bool, scores: np.ndarray) -> None:
    """best ← max(scores, best if `keep` else 0)."""
    for cell in range(len(scores)):
        best[cell] = best[cell] if keep and best[cell] > scores[cell] else scores[cell]


@kernel
def _highest(scores: np.ndarray) -> int:
    """`argmax`, which takes numba long to compile."""
    place = 0
    for i in range(len(scores)):
        if scores[i] > scores[place]:
            place = i
    return place


@kernel
def _summit(before: float, top: float, after: float, cell: int, cells: int) -> float:
    """Where in (−1, 1) a parabola through the logarithms of three neighbouring scores peaks."""
    rise, fall = np.log(top / (before + 1e-3 * top)), np.log(top / (after + 1e-3 * top))
    shift = 0.5 * (rise - fall) / (rise + fall) if rise + fall > 0 else 0.0
    return 2 * (cell + min(max(shift, -0.5), 0.5)) / cells - 1 if cells > 1 else 0.0
