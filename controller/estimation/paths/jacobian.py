"""The residual that paths leave, and its Jacobian. Measurement m, made with (subcarrier, profile) p, is

Σ gain · arrival[p] · departure[m]  over the paths,  where  departure[m] = Σₖ exp(jπ·ud·k) · pilots[k, m].

A path's *atom* is arrival · departure: the measurements that it gives at unit gain.
"""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.simd import DOT_TILE, aligned, padded
from controller.estimation.linear.sensing import Sensing
from controller.estimation.paths.parameters import GAIN_IMAG, GAIN_REAL, UD, UY
from controller.estimation.paths.phasors import phasor
from hw_model.compiler.jit import kernel

RESIDUAL = 0
FIRST_PARAMETER = 1
"""Rows of `Jacobian.rows`. Parameter i of path n has the row FIRST_PARAMETER + n · parameters + i."""
_MEASUREMENT, _PROFILE, _LENGTH = range(3)
"""Columns of `Jacobian.runs`."""
_ARRIVAL, _DEPARTURE, _DEPARTURE_SLOPE = range(3)
"""Rows of `Jacobian.factors`."""


class Jacobian(NamedTuple):
    """The measurements stand in one list here, without the modes that `Sensing` keeps empty."""

    runs: np.ndarray
    """Measurements of consecutive profiles: the first measurement, its profile, and their number."""
    pilots: np.ndarray
    """Planar (N1 + N2, measurements)."""
    first_rows: np.ndarray
    """Of each terminal in `pilots`, and then the number of rows."""
    measured: np.ndarray
    """Planar."""
    factors: np.ndarray
    """Room for the factors of one path, each planar."""
    rows: np.ndarray
    """The residual, then a row for each parameter of each path, each planar."""

    @classmethod
    def build(cls, sensing: Sensing, antennas: tuple[int, ...], parameters: int) -> Self:
        """`parameters` counts those of all paths."""
        heard = np.flatnonzero(sensing.weights)
        length = padded(len(heard) or 1)
        pilots = aligned(2, sum(antennas), length)
        pilots[..., : len(heard)] = sensing.pilots[..., heard]
        profiles = heard % sensing.weights.shape[1]
        starts = np.flatnonzero(np.diff(profiles, prepend=-2) != 1)
        lengths = np.diff(starts, append=len(heard))
        return cls(
            runs=np.stack([starts, profiles[starts], lengths], axis=1).astype(np.uint64),
            pilots=pilots,
            first_rows=np.cumsum([0, *antennas], dtype=np.int64),
            measured=aligned(2, length),
            factors=aligned(3, 2, length),
            rows=aligned(parameters + max(DOT_TILE), 2, length),
        )


@kernel
def set_atom(jacobian: Jacobian, arrivals: np.ndarray, arrival_row: int, ud: float, owner: int, first_row: int) -> None:
    """Set a path's two rows for its gain: its atom, and j times that."""
    arrival = jacobian.factors[_ARRIVAL]
    departure = jacobian.factors[_DEPARTURE]
    slope = jacobian.factors[_DEPARTURE_SLOPE]
    for part in range(2):
        for m in range(departure.shape[1]):
            departure[part, m] = 0
            slope[part, m] = 0
    antennas = jacobian.first_rows[owner + 1] - jacobian.first_rows[owner]
    for antenna in range(antennas):
        k = jacobian.first_rows[owner] + antenna
        place = antenna - (antennas - 1) / 2
        _add_antenna(jacobian.pilots[0, k], jacobian.pilots[1, k], place=place, ud=ud, out=departure, slope=slope)
    _gather(arrivals, arrival_row, jacobian.runs, out=arrival)
    for parameter, factor in ((GAIN_REAL, 1 + 0j), (GAIN_IMAG, 1j)):
        _product(factor, arrival, departure, out=jacobian.rows[first_row + parameter])


@kernel
def subtract_path(
    jacobian: Jacobian, arrivals: np.ndarray, arrival_row: int, values: np.ndarray, first_row: int
) -> float:
    """Follows `set_atom`: set the path's other rows, and take it off the residual. Returns the residual's energy."""
    rows = jacobian.rows
    arrival = jacobian.factors[_ARRIVAL]
    gain = complex(values[GAIN_REAL], values[GAIN_IMAG])
    for parameter in range(UD, len(values)):
        # ud moves the departure; each later parameter moves the arrival.
        if parameter >= UY:
            _gather(arrivals, arrival_row + parameter - UD, jacobian.runs, out=arrival)
        departure = jacobian.factors[_DEPARTURE_SLOPE if parameter == UD else _DEPARTURE]
        _product(gain, arrival, departure, out=rows[first_row + parameter])
    real, imag = np.float32(gain.real), np.float32(gain.imag)
    energy = np.float32(0)
    for part in range(2):
        residual = rows[RESIDUAL, part]
        atom = rows[first_row + GAIN_REAL, part]
        rotated_atom = rows[first_row + GAIN_IMAG, part]
        for m in range(len(residual)):
            left = residual[m] - real * atom[m] - imag * rotated_atom[m]
            residual[m] = left
            energy += left * left
    return np.float64(energy)


@kernel
def _add_antenna(
    real: np.ndarray, imag: np.ndarray, place: float, ud: float, out: np.ndarray, slope: np.ndarray
) -> None:
    """With x = exp(jπ·ud·place) · (real + j·imag): out += x, and slope += ∂x/∂ud."""
    cosine, sine = phasor(place * ud / 2)
    rate = np.float32(np.pi * place)
    for m in range(len(real)):
        xr = cosine * real[m] - sine * imag[m]
        xi = cosine * imag[m] + sine * real[m]
        out[0, m] += xr
        out[1, m] += xi
        slope[0, m] -= rate * xi
        slope[1, m] += rate * xr


@kernel
def _gather(x: np.ndarray, row: int, runs: np.ndarray, out: np.ndarray) -> None:
    """out[m] = x[row, the profile of m]."""
    for part in range(2):
        source = x[part, row]
        target = out[part]
        for run in range(len(runs)):
            m = runs[run, _MEASUREMENT]
            p = runs[run, _PROFILE]
            for i in range(runs[run, _LENGTH]):
                target[m + i] = source[p + i]


@kernel
def _product(factor: complex, x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """out = factor · x · y, entry by entry."""
    real, imag = np.float32(factor.real), np.float32(factor.imag)
    for m in range(out.shape[1]):
        xr = real * x[0, m] - imag * x[1, m]
        xi = real * x[1, m] + imag * x[0, m]
        yr, yi = y[0, m], y[1, m]
        out[0, m] = xr * yr - xi * yi
        out[1, m] = xr * yi + xi * yr


@kernel
def match_residual(jacobian: Jacobian, out: np.ndarray) -> None:
    """out[k, p] = Σ conj(pilots[k, m]) · r[m] over the measurements m of profile p."""
    runs = jacobian.runs
    pilots = jacobian.pilots
    residual = jacobian.rows[RESIDUAL]
    for k in range(out.shape[1]):
        real, imag = out[0, k], out[1, k]
        for p in range(len(real)):
            real[p] = 0
            imag[p] = 0
        for run in range(len(runs)):
            first_measurement = runs[run, _MEASUREMENT]
            first_profile = runs[run, _PROFILE]
            for i in range(runs[run, _LENGTH]):
                m = first_measurement + i
                p = first_profile + i
                qr, qi = pilots[0, k, m], pilots[1, k, m]
                yr, yi = residual[0, m], residual[1, m]
                real[p] += qr * yr + qi * yi
                imag[p] += qr * yi - qi * yr
