"""What a set of paths would make the chains measure, and the slopes of that in each path's five real parameters.

Phases refer to the middle of each array, which makes a path's gain and its directions nearly independent.
"""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.products import dot, multiply
from controller.estimation.sensing import Sensing
from controller.estimation.simd import LANES, TILE_ROWS, aligned, row_products, tile
from controller.plan import TrainingPlan
from hw_model.jit import kernel

REAL, IMAG, UY, UZ, UD = range(5)
PARAMETERS = 5


class PathModel(NamedTuple):
    shape: tuple[int, int]
    antennas: tuple[int, int]
    values: np.ndarray
    """(paths, PARAMETERS)."""
    owners: np.ndarray
    """Each path's terminal."""
    measured: np.ndarray
    residual: np.ndarray
    """Planar, like `measured`: (2, modes, profiles)."""
    slopes: np.ndarray
    """The Jacobian: (paths · PARAMETERS, 2, modes, profiles)."""
    fisher: np.ndarray
    """The lower triangle of slopes · slopesᵀ."""
    gradient: np.ndarray
    steering: np.ndarray
    seen: np.ndarray
    ramps: tuple[np.ndarray, np.ndarray, np.ndarray]
    sent: np.ndarray
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray]
    """For the fit: a matrix and two vectors."""

    @classmethod
    def build(cls, plan: TrainingPlan, sensing: Sensing, most_paths: int) -> Self:
        size = most_paths * PARAMETERS
        return cls(
            (int(plan.ris_shape[0]), int(plan.ris_shape[1])),
            (int(plan.ue_antennas[0]), int(plan.ue_antennas[1])),
            np.zeros((most_paths, PARAMETERS)),
            np.zeros(most_paths, np.int64),
            sensing.per_measurement(),
            sensing.per_measurement(),
            aligned(size, 2, *sensing.weights.shape),
            aligned(size, size),
            np.zeros(size),
            sensing.per_element(3),
            sensing.per_profile(3),
            (aligned(2, 2, plan.ris_shape[0]), aligned(2, 2, plan.ris_shape[1]), aligned(2, 3, max(plan.ue_antennas))),
            aligned(2, 3, sensing.weights.size),
            (np.zeros(size**2), np.zeros(size), np.zeros(size)),
        )


@kernel
def _ramp(cosine: float, count: int, out: np.ndarray) -> None:
    """Row 0 of `out` becomes exp(−jπ·cosine·n), with n counted from the middle; row 1 becomes n times that."""
    entry, turn = np.exp(0.5j * np.pi * cosine * (count - 1)), np.exp(-1j * np.pi * cosine)
    for i in range(count):
        n = i - (count - 1) / 2
        out[0, 0, i], out[1, 0, i], out[0, 1, i], out[1, 1, i] = entry.real, entry.imag, n * entry.real, n * entry.imag
        entry *= turn


@kernel
def trace(sensing: Sensing, model: PathModel, path: int) -> None:
    """Set the slopes in the path's gain, and leave in the model what `lean` needs for those in its directions."""
    values, steering, (along_y, along_z, departure) = model.values, model.steering, model.ramps
    (rows, columns), terminal = model.shape, model.owners[path]
    _ramp(values[path, UY], rows, along_y)
    _ramp(values[path, UZ], columns, along_z)
    for row, (by_y, by_z) in enumerate(((0, 0), (1, 0), (0, 1))):
        for y in range(0, rows, TILE_ROWS):
            for z in range(0, columns, LANES):
                target, size = (row * steering.shape[2] + y * columns + z, columns), (rows - y, 1, columns - z)
                tile(along_y, (by_y * rows + y, 1), along_z, (by_z * columns + z, 0), steering, target, size)
    multiply(steering, 3, sensing.forward, model.seen)

    antennas, pilots, sent, length = model.antennas[terminal], sensing.pilots, model.sent, model.sent.shape[2]
    _ramp(-values[path, UD], antennas, departure)
    for at in range(0, length, LANES):
        source = terminal * model.antennas[0] * length + at, length
        tile(departure, (0, departure.shape[2]), pilots, source, sent, (at, length), (3, antennas, LANES))
    for parameter, factor in ((REAL, 1 + 0j), (IMAG, 1j)):
        _multiply_rows(model.seen, 0, sent, 0, factor, model.slopes[path * PARAMETERS + parameter])


@kernel
def lean(model: PathModel, path: int) -> float:
    """Follows `trace`: set the slopes in the directions, take the path from the residual, and return its energy."""
    real, imag, slopes = model.values[path, REAL], model.values[path, IMAG], model.slopes[path * PARAMETERS :]
    turn = 1j * np.pi * complex(real, imag)
    for parameter, seen, sent, factor in ((UY, 1, 0, -turn), (UZ, 2, 0, -turn), (UD, 0, 1, turn)):
        _multiply_rows(model.seen, seen, model.sent, sent, factor, slopes[parameter])
    residual, first, second, total = (
        model.residual.reshape(-1),
        slopes[REAL].reshape(-1),
        slopes[IMAG].reshape(-1),
        np.float32(0),
    )
    for i in range(len(residual)):
        left = residual[i] = residual[i] - np.float32(real) * first[i] - np.float32(imag) * second[i]
        total += left * left
    return np.float64(total)


@kernel
def evaluate(sensing: Sensing, model: PathModel, count: int) -> float:
    """Set the residual and slopes of the first `count` paths, and return the residual's energy."""
    measured, residual = model.measured.reshape(-1), model.residual.reshape(-1)
    for i in range(len(residual)):
        residual[i] = measured[i]
    left = dot(model.residual, model.residual)
    for path in range(count):
        trace(sensing, model, path)
        left = lean(model, path)
    return left


@kernel
def linearize(model: PathModel, known: int, count: int) -> None:
    """Set the gradient, and the Fisher matrix of all but the first `known` paths."""
    slopes = model.slopes
    row_products(slopes.reshape(len(slopes), -1), known * PARAMETERS, count * PARAMETERS, model.fisher)
    for row in range(count * PARAMETERS):
        model.gradient[row] = dot(slopes[row], model.residual)


@kernel
def _multiply_rows(seen: np.ndarray, a: int, sent: np.ndarray, b: int, factor: complex, out: np.ndarray) -> None:
    """out[j, p] = factor · seen[a, p] · sent[b, (j, p)]."""
    real, imag, profiles = np.float32(factor.real), np.float32(factor.imag), out.shape[2]
    for j in range(out.shape[1]):
        start = np.uint64(j * profiles)
        for p in range(profiles):
            xr, xi = real * seen[0, a, p] - imag * seen[1, a, p], real * seen[1, a, p] + imag * seen[0, a, p]
            yr, yi = sent[0, b, start + np.uint64(p)], sent[1, b, start + np.uint64(p)]
            out[0, j, p], out[1, j, p] = xr * yr - xi * yi, xr * yi + xi * yr


@kernel
def add_paths(
    model: PathModel,
    count: int,
    terminal: int,
    scale: float,
    channel: np.ndarray,
    cosines: np.ndarray,
    gains: np.ndarray,
) -> tuple[int, float, float]:
    """Add a terminal's paths to its channel, and write them down with phases referred to element 0.

    Returns their number, the sum of their ‖atom‖² / ‖Φ·atom‖², and the channel's energy.
    """
    (rows, columns), antennas, own, deafness = model.shape, channel.shape[1], 0, 0.0
    for path in range(count):
        if model.owners[path] != terminal:
            continue
        values = model.values[path]
        lead = values[UY] * (rows - 1) + values[UZ] * (columns - 1) - values[UD] * (antennas - 1)
        gains[own] = scale * complex(values[REAL], values[IMAG]) * np.exp(0.5j * np.pi * lead)
        down, across = np.exp(-1j * np.pi * values[UY]), np.exp(-1j * np.pi * values[UZ])
        for k in range(antennas):
            first = gains[own] * np.exp(1j * np.pi * values[UD] * k)
            for y in range(rows):
                entry = first
                for z in range(columns):
                    channel[y * columns + z, k] += entry
                    entry *= across
                first *= down
        for axis in range(3):
            cosines[own, axis] = (values[UY + axis] + 1) % 2 - 1
        own, deafness = own + 1, deafness + channel.size / model.fisher[path * PARAMETERS, path * PARAMETERS]
    power = 0.0
    for entry in channel.flat:
        power += entry.real**2 + entry.imag**2
    return own, deafness, power
