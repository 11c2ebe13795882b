"""One round of the path fit: admit new paths, refine all by Levenberg–Marquardt, and prune the needless ones.

Energies are those of the residual r, in the units of `sensing.normalize`.
"""

from typing import NamedTuple

import numpy as np

from controller.estimation.fit.normal_equations import LEAST_DAMPING, Equations, damped_step, drop_weakest
from controller.estimation.linalg.products import ZERO
from controller.estimation.linalg.simd import row_products
from controller.estimation.paths.arrivals import Arrivals, fill_arrivals
from controller.estimation.paths.jacobian import MEASURED, Jacobian, set_atom, subtract_path
from controller.estimation.paths.parameters import IMAG, REAL, SCORE, TERMINAL, UD, PathList
from hw_model.jit import kernel

_DISTINCT_SHARE = 0.6
"""A peak that keeps less of its score once the better ones are subtracted was their sidelobe."""
_STEPS_PER_REFINEMENT = 12


class Limits(NamedTuple):
    noise: float
    measurements: int
    fitted: int
    """The real parameters of a path that are free."""
    threshold: float
    """The score, in noise variances, that a new path must pass."""
    least: float
    """The energy that a path must explain to be kept."""


def freedom(limits: Limits, count: int) -> float:
    """The complex measurements that `count` paths leave unfitted."""
    return max(limits.measurements - count * limits.fitted / 2, 1.0)


def noise_ceiling(noise: float, freedom: float) -> float:
    """The residual energy that noise alone hardly ever passes: four standard deviations above its mean."""
    return noise * (freedom + 4 * freedom**0.5)


_freedom, _noise_ceiling = kernel(freedom), kernel(noise_ceiling)


@kernel
def level_and_ceiling(limits: Limits, count: int, energy: float) -> tuple[float, float]:
    """The residual's variance, and `noise_ceiling`."""
    left = _freedom(limits, count)
    return energy / left, _noise_ceiling(limits.noise, left)


@kernel
def improve(
    arrivals: Arrivals,
    jacobian: Jacobian,
    equations: Equations,
    paths: PathList,
    count: int,
    peaks: np.ndarray,
    limits: Limits,
    most_steps: int,
) -> tuple[int, int, int]:
    """Offer the `peaks` to the first `count` paths; with no peaks, evaluate those afresh. Then refine and prune.

    Returns the number of paths admitted, the new count, and the steps taken. `equations.normal` is left up to date.
    """
    parameters, steps = paths.values.shape[1], 0
    known = before = count
    if len(peaks):
        count = _admit(arrivals, jacobian, paths, count, peaks, np.float64(equations.normal[0, 0]), limits)
        if count == before:
            return 0, count, 0
    admitted, stale = count - before, not len(peaks)
    while True:
        if stale:
            known = 0
            _evaluate(arrivals, jacobian, paths, count)
        row_products(jacobian.rows, known * parameters, 1 + count * parameters, equations.normal)
        steps += _refine(arrivals, jacobian, equations, paths, count, limits, most_steps - steps)
        before = count
        while drop_weakest(equations, paths.values, paths.owners, count, limits.least):
            count -= 1
        stale = count < before
        if not stale:
            return admitted, count, steps


@kernel
def _evaluate(arrivals: Arrivals, jacobian: Jacobian, paths: PathList, count: int) -> float:
    """Set the residual and the Jacobian, and return the residual's energy."""
    (values, owners), energy = paths, 0.0
    for part in range(2):
        for m in range(jacobian.rows.shape[2]):
            jacobian.rows[0, part, m] = jacobian.vectors[MEASURED, part, m]
    fill_arrivals(arrivals, values, count)
    for path in range(count):
        source, first = path * (values.shape[1] - UD), 1 + path * values.shape[1]
        set_atom(jacobian, arrivals.rows, source, values[path, UD], owners[path], first)
        energy = subtract_path(jacobian, arrivals.rows, source, values[path], first)
    return energy


@kernel
def _admit(
    arrivals: Arrivals,
    jacobian: Jacobian,
    paths: PathList,
    count: int,
    peaks: np.ndarray,
    energy: float,
    limits: Limits,
) -> int:
    """Matching pursuit: a peak's gain is ⟨atom, r⟩ / ‖atom‖², which takes |⟨atom, r⟩|² / ‖atom‖² off the energy.

    For the best peak that must stand out from the noise; for the others also from the rest of the residual.
    """
    (values, owners), rows, parameters = paths, jacobian.rows, paths.values.shape[1]
    fill_arrivals(arrivals, peaks, len(peaks))
    for rank in range(len(peaks)):
        if count == len(values):
            break
        source, first, owner = rank * (parameters - UD), 1 + count * parameters, int(peaks[rank, TERMINAL])
        set_atom(jacobian, arrivals.rows, source, peaks[rank, UD], owner, first)
        norm = real = imag = np.float32(0)
        for part in range(2):
            for m in range(rows.shape[2]):
                norm += rows[first + REAL, part, m] * rows[first + REAL, part, m]
                real += rows[first + REAL, part, m] * rows[0, part, m]
                imag += rows[first + IMAG, part, m] * rows[0, part, m]
        least = limits.threshold * limits.noise
        if rank:
            level = level_and_ceiling(limits, count, energy)[0]
            least = max(least, limits.threshold * level, _DISTINCT_SHARE * peaks[rank, SCORE])
        if real * real + imag * imag > least * norm:
            for parameter in range(parameters):
                values[count, parameter] = peaks[rank, parameter]
            values[count, REAL], values[count, IMAG], owners[count] = real / norm, imag / norm, owner
            energy = subtract_path(jacobian, arrivals.rows, source, values[count], first)
            count += 1
    return count


@kernel
def _refine(
    arrivals: Arrivals, jacobian: Jacobian, equations: Equations, paths: PathList, count: int, limits: Limits, most: int
) -> int:
    """Levenberg–Marquardt, until a step promises too little to be told from noise or from what is still unexplained."""
    values, size = paths.values, count * paths.values.shape[1]
    ceiling = level_and_ceiling(limits, count, 0.0)[1]
    damping, steps, displaced = 1e-4, 0, False
    while steps < min(most, _STEPS_PER_REFINEMENT):
        energy, promised = np.float64(equations.normal[0, 0]), damped_step(equations, paths.owners, count, damping)
        if not promised > 0.3 * limits.noise + 8 * max(energy - promised - ceiling, 0) / limits.measurements:
            break
        _move(values, count, equations.step, 1.0)
        achieved, steps = energy - _evaluate(arrivals, jacobian, paths, count), steps + 1
        displaced = not achieved > 0
        if displaced:
            _move(values, count, equations.step, -1.0)
            damping = max(10 * damping, 1e-3)
            continue
        if achieved > promised / 2:
            damping = max(damping / 10, LEAST_DAMPING)
        row_products(jacobian.rows, ZERO, 1 + size, equations.normal)
    if displaced:
        _evaluate(arrivals, jacobian, paths, count)
    return steps


@kernel
def _move(values: np.ndarray, count: int, step: np.ndarray, sign: float) -> None:
    for path in range(count):
        for parameter in range(values.shape[1]):
            values[path, parameter] += sign * step[path * values.shape[1] + parameter]
