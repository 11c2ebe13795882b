"""Fitting paths to the measurements: add the best directions, refine all by Levenberg–Marquardt, drop the needless."""

import numpy as np

from controller.estimation.path_model import (
    IMAG,
    PARAMETERS,
    REAL,
    UD,
    UY,
    UZ,
    PathModel,
    evaluate,
    lean,
    linearize,
    trace,
)
from controller.estimation.path_search import Grid, find_peaks
from controller.estimation.products import dot
from controller.estimation.sensing import Sensing
from hw_model.jit import kernel

_PATIENCE = 6
"""Searches in a row that may find only what the residual's own level could explain."""
_ALWAYS_SOUGHT = 12
_STEPS_PER_SEARCH = 12
_LEAST_DAMPING = 1e-6


@kernel
def fit_paths(
    sensing: Sensing, grid: Grid, model: PathModel, count: int, noise: float, budget: int
) -> tuple[int, float, int]:
    """Start from the model's first `count` paths. Returns the new count, the residual's energy and the steps taken."""
    peaks, threshold = grid.peaks, grid.threshold
    left, doubts = evaluate(sensing, model, count), 0
    steps = known = 0 * count  # for a literal 0, numba would compile the callees a second time
    for _ in range(2 * len(model.values)):
        count, left, steps = _settle(sensing, model, known, count, left, noise, 0.8 * threshold * noise, steps, budget)
        if count == len(model.values) or steps >= budget:
            break
        found = find_peaks(sensing, grid, model.residual, 0.8 * threshold * noise)
        clear = threshold * max(noise, left / freedom(sensing.measurements, count))
        doubts = doubts + 1 if peaks[0, 0] < clear else 0
        # A diffuse rest, which the paths still allowed could not take up, is better left to the ADMM.
        within_reach = peaks[0, 0] * (len(model.values) - count) > left - noise_ceiling(
            sensing.measurements, count, noise
        )
        if not found or doubts > _PATIENCE or (count >= _ALWAYS_SOUGHT and not within_reach):
            break
        known = count
        count, left = _extend(sensing, model, count, left, peaks[:found], noise, threshold)
        if count == known:
            break
    # Where more than noise is left, a path must stand out from that too: it might only mimic the rest.
    if count and left > noise_ceiling(sensing.measurements, count, noise):
        least = threshold * left / freedom(sensing.measurements, count)
        count, left, steps = _settle(sensing, model, count, count, left, noise, least, steps, budget)
    return count, left, steps


@kernel
def freedom(measurements: int, count: int) -> float:
    """The complex measurements that `count` paths leave unfitted."""
    return max(measurements - count * PARAMETERS / 2, 1.0)


@kernel
def noise_ceiling(measurements: int, count: int, noise: float) -> float:
    """The residual energy that noise alone hardly ever passes."""
    return noise * (freedom(measurements, count) + 4 * np.sqrt(freedom(measurements, count)))


@kernel
def _extend(
    sensing: Sensing, model: PathModel, count: int, left: float, peaks: np.ndarray, noise: float, threshold: float
) -> tuple[int, float]:
    """Add the best peak, and the others as far as they are no echoes of those before them."""
    values, best = model.values, peaks[0, 0]
    for rank in range(len(peaks)):
        if count == len(values) or peaks[rank, 0] < 0.08 * best:
            break
        model.owners[count] = peaks[rank, 1]
        for axis in (UY, UZ, UD):
            values[count, axis] = peaks[rank, axis]
        trace(sensing, model, count)
        first, second = model.slopes[count * PARAMETERS + REAL], model.slopes[count * PARAMETERS + IMAG]
        norm, real, imag = dot(first, first), dot(first, model.residual), dot(second, model.residual)
        least = threshold * noise
        if rank:
            least = max(least, threshold * left / freedom(sensing.measurements, count), 0.6 * peaks[rank, 0])
        if real**2 + imag**2 > least * norm:
            values[count, REAL], values[count, IMAG] = real / norm, imag / norm
            left = lean(model, count)
            count += 1
    return count, left


@kernel
def _settle(
    sensing: Sensing,
    model: PathModel,
    known: int,
    count: int,
    left: float,
    noise: float,
    least: float,
    steps: int,
    budget: int,
) -> tuple[int, float, int]:
    """Refine, and drop paths until each one explains at least `least`."""
    while count:
        linearize(model, known, count)
        left, taken = _refine(sensing, model, count, left, noise, min(budget - steps, _STEPS_PER_SEARCH))
        steps, before = steps + taken, count
        while count and _drop_weakest(model, count, least):
            count -= 1
        if count == before:
            break
        left, known = evaluate(sensing, model, count), 0
    return count, left, steps


@kernel
def _refine(sensing: Sensing, model: PathModel, count: int, left: float, noise: float, limit: int) -> tuple[float, int]:
    """Stops once a step promises too little to be told from noise, or from what is still unexplained."""
    size, values, gradient = count * PARAMETERS, model.values.reshape(-1), model.gradient
    matrix, step, start = _scratch(model, size)
    damping, taken, displaced = 1e-4, 0, False
    for i in range(size):
        start[i] = values[i]
    while taken < limit:
        for i in range(size):
            for j in range(i + 1):
                matrix[i, j] = model.fisher[i, j]
            # The second term holds a faint path's step to about a beamwidth.
            side = (0, 0, model.shape[0], model.shape[1], model.antennas[model.owners[i // PARAMETERS]])[i % PARAMETERS]
            matrix[i, i] = matrix[i, i] * (1 + damping) + noise * (side**2 + 1e-6)
            step[i] = gradient[i]
        _factor(matrix)
        promised = _solve(matrix, step)
        unexplained = max(left - promised - noise_ceiling(sensing.measurements, count, noise), 0)
        if not promised > 0.3 * noise + 8 * unexplained / sensing.measurements:
            break
        for i in range(size):
            values[i] = start[i] + step[i]
        trial, taken = evaluate(sensing, model, count), taken + 1
        displaced = not trial < left
        if displaced:
            damping = max(10 * damping, 1e-3)
            continue
        if left - trial > 0.5 * promised:
            damping = max(damping / 10, _LEAST_DAMPING)
        left = trial
        linearize(model, 0, count)
        for i in range(size):
            start[i] = values[i]
    if displaced:
        for i in range(size):
            values[i] = start[i]
        evaluate(sensing, model, count)
    return left, taken


@kernel
def _drop_weakest(model: PathModel, count: int, least: float) -> bool:
    """Drop the path that the others' gains can best make up for, if the residual grows by less than `least`."""
    values, fisher, size = model.values, model.fisher, 2 * count
    matrix, column, _ = _scratch(model, size)
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] = fisher[i // 2 * PARAMETERS + i % 2, j // 2 * PARAMETERS + j % 2]
        matrix[i, i] = matrix[i, i] * (1 + _LEAST_DAMPING) + 1e-30
    _factor(matrix)
    weakest = -1
    for path in range(count):
        column.fill(0)
        column[2 * path] = 1
        loss = (values[path, REAL] ** 2 + values[path, IMAG] ** 2) / _solve(matrix, column)
        if loss < least:
            weakest, least = path, loss
    if weakest < 0:
        return False
    column.fill(0)
    column[2 * weakest], column[2 * weakest + 1] = values[weakest, REAL], values[weakest, IMAG]
    share = (values[weakest, REAL] ** 2 + values[weakest, IMAG] ** 2) / max(_solve(matrix, column), 1e-300)
    for i in range(size):
        values[i // 2, i % 2] -= share * column[i]
    for path in range(weakest, count - 1):
        model.owners[path] = model.owners[path + 1]
        for parameter in range(PARAMETERS):
            values[path, parameter] = values[path + 1, parameter]
    gap = weakest * PARAMETERS
    for i in range(gap, (count - 1) * PARAMETERS):
        for j in range(i + 1):
            fisher[i, j] = fisher[i + PARAMETERS, j + PARAMETERS * (j >= gap)]
    return True


@kernel
def _scratch(model: PathModel, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrix, first, second = model.scratch
    return matrix[: size**2].reshape(size, size), first[:size], second[:size]


@kernel
def _factor(matrix: np.ndarray) -> None:
    """Cholesky, in place on the lower triangle. A pivot that rounding has eaten is replaced by a small one."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total / matrix[j, j] if j < i else np.sqrt(max(total, _LEAST_DAMPING * matrix[i, i]))


@kernel
def _solve(factor: np.ndarray, x: np.ndarray) -> float:
    """x ← M⁻¹x for M = factor · factorᵀ. Returns xᵀM⁻¹x."""
    form = 0.0
    for i in range(len(x)):
        total = x[i]
        for k in range(i):
            total -= factor[i, k] * x[k]
        x[i] = total / factor[i, i]
        form += x[i] ** 2
    for i in range(len(x) - 1, -1, -1):
        known = x[i] = x[i] / factor[i, i]
        for k in range(i):
            x[k] -= factor[i, k] * known
    return form
