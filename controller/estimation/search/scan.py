"""Scoring every cell of one ring of the grid against a residual, and picking the peaks.

A cell's *score* is |⟨Φ·atom, r⟩|² / ‖Φ·atom‖²: the energy that one path there would take from the residual r.
"""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.products import Separable, transform
from controller.estimation.linalg.simd import aligned
from controller.estimation.search.peaks import make_room
from hw_model.compiler.jit import ZERO, kernel

_BEAMWIDTH = 2
"""In cells."""
_LEAST_NEIGHBOUR = 1e-3
"""Of a peak's score, added to its neighbours' to keep the logarithm of a null finite."""


class Room(NamedTuple):
    by_cell: np.ndarray
    """Planar (antennas, cells)."""
    correlation: np.ndarray
    """Planar, for one departure."""
    cell_best: np.ndarray
    """Each cell's highest score over the departures."""
    column_best: np.ndarray
    """The highest of those in each column of cells."""

    @classmethod
    def build(cls, antennas: int, width: int) -> Self:
        return cls(
            by_cell=aligned(2, antennas, width),
            correlation=aligned(2, width),
            cell_best=aligned(width),
            column_best=aligned(width),
        )


class Ring(NamedTuple):
    """One terminal's cells at one range. Of an axis' n cells, cell i stands for the cosine reach · (2i / n − 1)."""

    terminal: int
    first_row: int
    """That of its first antenna, among all terminals'."""
    inverse_range: float
    most_peaks: int
    """In one scan."""
    to_cells: Separable
    to_departures: np.ndarray
    """Complex (departures, antennas)."""
    scale: np.ndarray
    """1 / ‖Φ·atom‖²: (departures, cells)."""
    reach_y: float
    reach_z: float
    room: Room


@kernel
def scan(ring: Ring, by_element: np.ndarray, delay: float, least: float, peaks: np.ndarray, count: int) -> int:
    """Add the best peaks that pass the score `least` and lie a beamwidth apart to the first `count` of `peaks`.

    `by_element` is Φᴴr at this delay, a row for each antenna. The peaks stay in order. Returns their new count.
    """
    room = ring.room
    transform(ring.to_cells, by_element, ring.first_row, out=room.by_cell)
    departures = len(ring.to_departures)
    for d in range(departures):
        _correlate(ring.to_departures[d], room.by_cell, out=room.correlation)
        _raise_to_score(room.cell_best, keep=d > 0, correlation=room.correlation, scale=ring.scale[d])

    rows = ring.to_cells.along_y.shape[1]
    columns = ring.to_cells.along_z.shape[2]
    for _ in range(ring.most_peaks):
        # The maxima of whole rows vectorize, and leave only a row and a column to be searched.
        for y in range(rows):
            _raise(room.column_best, keep=y > 0, scores=room.cell_best[y * columns : (y + 1) * columns])
        z = _highest(room.column_best[:columns:1])
        y = _highest(room.cell_best[z : rows * columns : columns])
        cell = y * columns + z
        top = room.cell_best[cell]
        if not top > least:
            break

        d = ZERO
        for other in range(1, departures):
            if _score(ring, other, cell) > _score(ring, d, cell):
                d = other
        above = _score(ring, d, cell=(y - 1) % rows * columns + z)
        below = _score(ring, d, cell=(y + 1) % rows * columns + z)
        left = _score(ring, d, cell=y * columns + (z - 1) % columns)
        right = _score(ring, d, cell=y * columns + (z + 1) % columns)
        earlier = _score(ring, (d - 1) % departures, cell)
        later = _score(ring, (d + 1) % departures, cell)
        peak = peaks[make_room(peaks, count, top)]
        count += 1
        peak.score = top
        peak.terminal = ring.terminal
        peak.uy = ring.reach_y * _summit(before=above, top=top, after=below, cell=y, cells=rows)
        peak.uz = ring.reach_z * _summit(before=left, top=top, after=right, cell=z, cells=columns)
        peak.ud = _summit(before=earlier, top=top, after=later, cell=d, cells=departures)
        peak.inverse_range = ring.inverse_range
        peak.delay = delay
        for near_y in range(y - _BEAMWIDTH, y + _BEAMWIDTH + 1):
            for near_z in range(z - _BEAMWIDTH, z + _BEAMWIDTH + 1):
                room.cell_best[near_y % rows * columns + near_z % columns] = 0
    return count


@kernel
def _score(ring: Ring, departure: int, cell: int) -> float:
    """Of one cell. Few are asked for, so that is faster than to keep them all."""
    by_cell = ring.room.by_cell
    correlation = 0j
    for k in range(by_cell.shape[1]):
        correlation += ring.to_departures[departure, k] * complex(by_cell[0, k, cell], by_cell[1, k, cell])
    return (correlation.real**2 + correlation.imag**2) * ring.scale[departure, cell]


@kernel
def _correlate(weights: np.ndarray, by_cell: np.ndarray, out: np.ndarray) -> None:
    """out = Σₖ weights[k] · by_cell[k]. For so few terms, plain loops beat the register tiles."""
    real, imag = out[0], out[1]
    for k in range(len(weights)):
        wr, wi = weights[k].real, weights[k].imag
        xr, xi = by_cell[0, k], by_cell[1, k]
        for cell in range(len(real)):
            real[cell] = wr * xr[cell] - wi * xi[cell] + (real[cell] if k else np.float32(0))
            imag[cell] = wr * xi[cell] + wi * xr[cell] + (imag[cell] if k else np.float32(0))


@kernel
def _raise_to_score(best: np.ndarray, keep: bool, correlation: np.ndarray, scale: np.ndarray) -> None:
    """best ← max(|correlation|² · scale, best if `keep` else 0)."""
    real, imag = correlation[0], correlation[1]
    for cell in range(len(best)):
        score = (real[cell] * real[cell] + imag[cell] * imag[cell]) * scale[cell]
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
    if cells == 1:
        return 0.0
    rise = np.log(top / (before + _LEAST_NEIGHBOUR * top))
    fall = np.log(top / (after + _LEAST_NEIGHBOUR * top))
    shift = 0.5 * (rise - fall) / (rise + fall) if rise + fall > 0 else 0.0
    return 2 * (cell + min(max(shift, -0.5), 0.5)) / cells - 1
