"""The residual that paths leave, and its Jacobian. Measurement m, made with (subcarrier, profile) p, is

Σ gain · arrival[p] · departure[m]  over the paths,  where  departure[m] = Σₖ exp(jπ·ud·k) · pilots[k, m].
"""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.simd import DOT_TILE, aligned, padded
from controller.estimation.linear.sensing import Sensing
from controller.estimation.paths.parameters import IMAG, REAL, UD, UY
from controller.estimation.paths.waves import phasor
from hw_model.jit import kernel

MEASURED, ARRIVAL, DEPARTURE, DEPARTURE_SLOPE = range(4)


class Jacobian(NamedTuple):
    """The measurements stand in one list here, without the modes that `Sensing` keeps empty."""

    runs: np.ndarray
    """Measurements of consecutive profiles: the first measurement, its profile, and their number."""
    pilots: np.ndarray
    antennas: tuple[int, int]
    vectors: np.ndarray
    """The measurements, and room for the factors of one path."""
    rows: np.ndarray
    """The residual, then a row for each parameter of each path: (rows, 2, measurements)."""

    @classmethod
    def build(cls, sensing: Sensing, antennas: tuple[int, int], parameters: int) -> Self:
        heard = np.flatnonzero(sensing.weights)
        length = padded(len(heard) or 1)
        profiles, pilots = heard % sensing.weights.shape[1], aligned(2, sum(antennas), length)
        pilots[..., : len(heard)] = sensing.pilots[..., heard]
        starts = np.flatnonzero(np.diff(profiles, prepend=-2) != 1)
        runs = np.stack([starts, profiles[starts], np.diff(starts, append=len(heard))], axis=1).astype(np.uint64)
        rows = aligned(parameters + max(DOT_TILE), 2, length)
        return cls(runs, pilots, (int(antennas[0]), int(antennas[1])), aligned(4, 2, length), rows)


@kernel
def set_atom(jacobian: Jacobian, arrivals: np.ndarray, source: int, ud: float, owner: int, first: int) -> None:
    """The path's rows for its gain, from row `first` on: its atom, arrival · departure, and j times that."""
    runs, pilots, antennas, vectors, rows = jacobian
    for m in range(rows.shape[2]):
        for part in range(2):
            vectors[DEPARTURE, part, m] = vectors[DEPARTURE_SLOPE, part, m] = 0
    for antenna in range(antennas[owner]):
        k, place = antenna + owner * antennas[0], antenna - (antennas[owner] - 1) / 2
        (cosine, sine), rate = phasor(place * ud / 2), np.float32(np.pi * place)
        _add_antenna(pilots[0, k], pilots[1, k], cosine, sine, rate, vectors[DEPARTURE], vectors[DEPARTURE_SLOPE])
    _gather(arrivals, source, runs, vectors[ARRIVAL])
    for parameter, factor in ((REAL, 1 + 0j), (IMAG, 1j)):
        _product(factor, vectors[ARRIVAL], vectors[DEPARTURE], rows[first + parameter])


@kernel
def subtract_path(jacobian: Jacobian, arrivals: np.ndarray, source: int, values: np.ndarray, first: int) -> float:
    """Follows `set_atom`: set the path's other rows, and take it off the residual. Returns the residual's energy."""
    vectors, rows, gain = jacobian.vectors, jacobian.rows, complex(values[REAL], values[IMAG])
    for parameter in range(UD, len(values)):
        if parameter >= UY:
            _gather(arrivals, source + parameter - UD, jacobian.runs, vectors[ARRIVAL])
        departure = vectors[DEPARTURE_SLOPE if parameter == UD else DEPARTURE]
        _product(gain, vectors[ARRIVAL], departure, rows[first + parameter])
    real, imag, energy = np.float32(gain.real), np.float32(gain.imag), np.float32(0)
    for part in range(2):
        residual, atom, turned = rows[0, part], rows[first + REAL, part], rows[first + IMAG, part]
        for m in range(len(residual)):
            left = residual[m] = residual[m] - real * atom[m] - imag * turned[m]
            energy += left * left
    return np.float64(energy)


@kernel
def _add_antenna(
    real: np.ndarray,
    imag: np.ndarray,
    cosine: np.float32,
    sine: np.float32,
    rate: np.float32,
    out: np.ndarray,
    slope: np.ndarray,
) -> None:
    """With x = (cosine + j·sine) · (real + j·imag): out += x, and slope += j · rate · x."""
    for m in range(len(real)):
        xr, xi = cosine * real[m] - sine * imag[m], cosine * imag[m] + sine * real[m]
        out[0, m] += xr
        out[1, m] += xi
        slope[0, m] -= rate * xi
        slope[1, m] += rate * xr


@kernel
def _gather(x: np.ndarray, row: int, runs: np.ndarray, out: np.ndarray) -> None:
    """out[m] = x[row, the profile of m]."""
    for part in range(2):
        source, target = x[part, row], out[part]
        for run in range(len(runs)):
            m, p = runs[run, 0], runs[run, 1]
            for i in range(runs[run, 2]):
                target[m + i] = source[p + i]


@kernel
def _product(factor: complex, x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """out = factor · x · y, entry by entry."""
    real, imag = np.float32(factor.real), np.float32(factor.imag)
    for m in range(out.shape[1]):
        xr, xi, yr, yi = real * x[0, m] - imag * x[1, m], real * x[1, m] + imag * x[0, m], y[0, m], y[1, m]
        out[0, m], out[1, m] = xr * yr - xi * yi, xr * yi + xi * yr


@kernel
def match_residual(jacobian: Jacobian, out: np.ndarray) -> None:
    """out[k, p] = Σ conj(pilots[k, m]) · r[m] over the measurements m of profile p."""
    runs, pilots, rows = jacobian.runs, jacobian.pilots, jacobian.rows
    for k in range(out.shape[1]):
        real, imag = out[0, k], out[1, k]
        for p in range(len(real)):
            real[p] = imag[p] = 0
        for run in range(len(runs)):
            start, profile = runs[run, 0], runs[run, 1]
            for i in range(runs[run, 2]):
                m, p = start + i, profile + i
                qr, qi, yr, yi = pilots[0, k, m], pilots[1, k, m], rows[0, 0, m], rows[0, 1, m]
                real[p] += qr * yr + qi * yi
                imag[p] += qr * yi - qi * yr
