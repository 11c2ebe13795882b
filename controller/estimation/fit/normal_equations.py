"""The small dense algebra of the path fit. J is the Jacobian, r the residual, F = Re JᴴJ and g = Re Jᴴr."""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.simd import DOT_TILE, aligned
from controller.estimation.paths.jacobian import FIRST_PARAMETER, RESIDUAL
from controller.estimation.paths.parameters import GAIN_IMAG, GAIN_REAL, PathList
from hw_model.compiler.jit import kernel

LEAST_DAMPING = 1e-6
"""Relative to the diagonal: ten times single precision's rounding of it. More would slow the last steps."""


class Equations(NamedTuple):
    normal: np.ndarray
    """The lower triangle of the products of `Jacobian.rows`: the energy ‖r‖², the gradient g below it, and then F."""
    ridge: np.ndarray
    """(terminals, parameters of a path). Where it is infinite, the parameter stays as it is."""
    factor: np.ndarray
    """Room for a Cholesky factor."""
    step: np.ndarray
    """The last step that was solved for; other solutions borrow its room."""

    @classmethod
    def build(cls, most_paths: int, parameters: int, terminals: int = 2) -> Self:
        size = most_paths * parameters
        return cls(
            normal=aligned(size + max(DOT_TILE), size + sum(DOT_TILE)),
            ridge=np.zeros((terminals, parameters)),
            factor=np.zeros((size, size)),
            step=np.zeros(size),
        )


@kernel
def damped_step(equations: Equations, owners: np.ndarray, count: int, damping: float) -> float:
    """Levenberg–Marquardt: step = (F + damping · diag F + diag ridge)⁻¹ g. Returns gᵀ · step, the expected gain."""
    normal = equations.normal
    factor = equations.factor
    parameters = equations.ridge.shape[1]
    size = count * parameters
    for i in range(size):
        row = FIRST_PARAMETER + i
        for j in range(i):
            factor[i, j] = normal[row, FIRST_PARAMETER + j]
        ridge = equations.ridge[owners[i // parameters], i % parameters]
        factor[i, i] = normal[row, row] * (1 + damping) + ridge
        equations.step[i] = normal[row, RESIDUAL]
    _cholesky(factor, size)
    return _solve(factor, size, equations.step)


@kernel
def inverse_blocks(equations: Equations, owners: np.ndarray, first: int, out: np.ndarray) -> None:
    """out[path] = the block of (F + diag ridge)⁻¹ that belongs to a path's parameters from `first` on."""
    count, width, _ = out.shape
    parameters = equations.ridge.shape[1]
    size = count * parameters
    column = equations.step
    damped_step(equations, owners, count, LEAST_DAMPING)  # for its factor
    for path in range(count):
        start = path * parameters + first
        for j in range(width):
            for i in range(size):
                column[i] = i == start + j
            _solve(equations.factor, size, column)
            for i in range(width):
                out[path, i, j] = column[start + i]


@kernel
def drop_weakest(equations: Equations, paths: PathList, count: int, least: float) -> bool:
    """Backward elimination: drop the path that the others' gains can best make up for, if that costs under `least`.

    With G the part of F that belongs to the gains x, setting xᵢ to zero raises the residual's energy by |xᵢ|² / G⁻¹ᵢᵢ,
    once x has moved by −G⁻¹eᵢ · xᵢ / G⁻¹ᵢᵢ. Entry i of x is part i % 2 of the gain of path i // 2.
    """
    values = paths.values
    factor = equations.factor
    column = equations.step
    parameters = values.shape[1]
    size = 2 * count
    for i in range(size):
        row = FIRST_PARAMETER + i // 2 * parameters + i % 2
        for j in range(i + 1):
            factor[i, j] = equations.normal[row, FIRST_PARAMETER + j // 2 * parameters + j % 2]
        factor[i, i] = factor[i, i] * (1 + LEAST_DAMPING) + 1e-30
    _cholesky(factor, size)

    weakest = count
    least_loss = least
    for path in range(count):
        for i in range(size):
            column[i] = i == 2 * path
        power = values[path, GAIN_REAL] ** 2 + values[path, GAIN_IMAG] ** 2
        loss = power / _solve(factor, size, column)
        if loss < least_loss:
            weakest = path
            least_loss = loss
    if weakest == count:
        return False

    for i in range(size):
        column[i] = values[weakest, i % 2] if i // 2 == weakest else 0
    power = values[weakest, GAIN_REAL] ** 2 + values[weakest, GAIN_IMAG] ** 2
    share = power / max(_solve(factor, size, column), 1e-300)
    for i in range(size):
        values[i // 2, i % 2] -= share * column[i]
    _remove(equations.normal, paths, count=count, path=weakest)
    return True


@kernel
def _remove(normal: np.ndarray, paths: PathList, count: int, path: int) -> None:
    """Close the gap that a path leaves among the paths, and among the rows and columns of `normal`."""
    values, owners = paths
    parameters = values.shape[1]
    for later in range(path + 1, count):
        owners[later - 1] = owners[later]
        for parameter in range(parameters):
            values[later - 1, parameter] = values[later, parameter]
    gap = FIRST_PARAMETER + path * parameters
    for i in range(gap, FIRST_PARAMETER + (count - 1) * parameters):
        for j in range(i + 1):
            normal[i, j] = normal[i + parameters, j + parameters if j >= gap else j]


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
            if i == j:
                matrix[i, i] = np.sqrt(max(total, LEAST_DAMPING * matrix[i, i]))
            else:
                matrix[i, j] = total / matrix[j, j]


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
        known = x[i] / factor[i, i]
        x[i] = known
        for k in range(i):
            x[k] -= factor[i, k] * known
    return form
