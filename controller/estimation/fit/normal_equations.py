"""The small dense algebra of the path fit. J is the Jacobian, r the residual, F = Re JᴴJ and g = Re Jᴴr."""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.simd import DOT_TILE, aligned
from hw_model.jit import kernel

LEAST_DAMPING = 1e-6
"""Relative to the diagonal: more than single precision's rounding of it."""


class Equations(NamedTuple):
    normal: np.ndarray
    """The lower triangle of Re [r J]ᴴ [r J]: the energy ‖r‖² at [0, 0], the gradient g below it, and beside that F."""
    ridge: np.ndarray
    """(terminals, parameters of a path). Where it is infinite, the parameter stays as it is."""
    factor: np.ndarray
    step: np.ndarray

    @classmethod
    def build(cls, most_paths: int, parameters: int) -> Self:
        size = most_paths * parameters
        normal = aligned(size + max(DOT_TILE), size + sum(DOT_TILE))
        return cls(normal, np.zeros((2, parameters)), np.zeros((size, size)), np.zeros(size))


@kernel
def damped_step(equations: Equations, owners: np.ndarray, count: int, damping: float) -> float:
    """Levenberg–Marquardt: step = (F + damping · diag F + diag ridge)⁻¹ g. Returns gᵀ · step, the expected gain."""
    normal, ridge, factor, step = equations
    parameters = ridge.shape[1]
    for i in range(count * parameters):
        for j in range(i):
            factor[i, j] = normal[1 + i, 1 + j]
        factor[i, i] = normal[1 + i, 1 + i] * (1 + damping) + ridge[owners[i // parameters], i % parameters]
        step[i] = normal[1 + i, 0]
    _cholesky(factor, count * parameters)
    return _solve(factor, count * parameters, step)


@kernel
def inverse_blocks(equations: Equations, owners: np.ndarray, first: int, out: np.ndarray) -> None:
    """out[path] = the block of (F + diag ridge)⁻¹ that belongs to a path's parameters from `first` on."""
    (count, width, _), parameters, column = out.shape, equations.ridge.shape[1], equations.step
    damped_step(equations, owners, count, LEAST_DAMPING)
    for path in range(count):
        start = path * parameters + first
        for j in range(width):
            for i in range(count * parameters):
                column[i] = i == start + j
            _solve(equations.factor, count * parameters, column)
            for i in range(width):
                out[path, i, j] = column[start + i]


@kernel
def drop_weakest(equations: Equations, values: np.ndarray, owners: np.ndarray, count: int, least: float) -> bool:
    """Backward elimination: drop the path that the others' gains can best make up for, if that costs under `least`.

    With G the part of F that belongs to the gains x, setting xᵢ to zero raises the residual's energy by |xᵢ|² / G⁻¹ᵢᵢ,
    once x has moved by −G⁻¹eᵢ · xᵢ / G⁻¹ᵢᵢ. The gains are the first two columns of `values`.
    """
    normal, _, factor, column = equations
    parameters, size, weakest = values.shape[1], 2 * count, count
    for i in range(size):
        for j in range(i + 1):
            factor[i, j] = normal[1 + i // 2 * parameters + i % 2, 1 + j // 2 * parameters + j % 2]
        factor[i, i] = factor[i, i] * (1 + LEAST_DAMPING) + 1e-30
    _cholesky(factor, size)
    for path in range(count):
        for i in range(size):
            column[i] = i == 2 * path
        loss = (values[path, 0] ** 2 + values[path, 1] ** 2) / _solve(factor, size, column)
        if loss < least:
            weakest, least = path, loss
    if weakest == count:
        return False
    for i in range(size):
        column[i] = values[weakest, i % 2] if i // 2 == weakest else 0
    share = (values[weakest, 0] ** 2 + values[weakest, 1] ** 2) / max(_solve(factor, size, column), 1e-300)
    for i in range(size):
        values[i // 2, i % 2] -= share * column[i]
    _remove(normal, values, owners, count, weakest)
    return True


@kernel
def _remove(normal: np.ndarray, values: np.ndarray, owners: np.ndarray, count: int, path: int) -> None:
    """Close the gap that a path leaves among the paths, and among the rows and columns of `normal`."""
    parameters = values.shape[1]
    for later in range(path + 1, count):
        owners[later - 1] = owners[later]
        for parameter in range(parameters):
            values[later - 1, parameter] = values[later, parameter]
    gap = 1 + path * parameters
    for i in range(gap, 1 + (count - 1) * parameters):
        for j in range(i + 1):
            normal[i, j] = normal[i + parameters, j + parameters * (j >= gap)]


@kernel
def _cholesky(matrix: np.ndarray, size: int) -> None:
    """M = L Lᵀ, in place on the lower triangle. A pivot that rounding has eaten is replaced by a small one.

    Column by column, as a column's entries need not wait for each other.
    """
    for j in range(size):
        for i in range(j, size):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total / matrix[j, j] if j < i else np.sqrt(max(total, LEAST_DAMPING * matrix[i, i]))


@kernel
def _solve(factor: np.ndarray, size: int, x: np.ndarray) -> float:
    """x ← M⁻¹x for M = factor · factorᵀ. Returns xᵀM⁻¹x."""
    form = 0.0
    for i in range(size):
        total = x[i]
        for k in range(i):
            total -= factor[i, k] * x[k]
        x[i] = total / factor[i, i]
        form += x[i] ** 2
    for i in range(size - 1, -1, -1):
        known = x[i] = x[i] / factor[i, i]
        for k in range(i):
            x[k] -= factor[i, k] * known
    return form
