"""The kernel of one round of the pursuit: admit new paths, refine all by Levenberg–Marquardt, prune the needless ones.

Energies are those of the residual r, in the units of `sensing.normalize`.
"""

from typing import Any, NamedTuple

import numpy as np

from controller.estimation.fit.normal_equations import LEAST_DAMPING, Equations, damped_step, drop_weakest
from controller.estimation.linalg.simd import row_products
from controller.estimation.paths.arrivals import Arrivals, fill_arrivals
from controller.estimation.paths.jacobian import FIRST_PARAMETER, RESIDUAL, Jacobian, set_atom, subtract_path
from controller.estimation.paths.parameters import DELAY, GAIN_IMAG, GAIN_REAL, INVERSE_RANGE, UD, UY, UZ, PathList
from hw_model.compiler.jit import ONE, ZERO, kernel

FIRST_DAMPING = 1e-4
"""A peak starts within its beam's main lobe, where an almost undamped step is good. A step that fails raises it."""
_DAMPING_AFTER_FAILURE = 1e-3
_SIDELOBE_LEVEL = 0.08
"""A peak this far below the best one waits for the next search. Less admits sidelobes; more takes more searches."""
_DISTINCT_SHARE = 0.6
"""A peak that keeps less of its score once the better ones are subtracted was their sidelobe. More leaves real paths
to the next round; less admits sidelobes that must be pruned again. Both were set by trial on emulated frames."""
_STEPS_PER_ROUND = 12
"""A fifth of the default budget: a round that needs more is missing a path, and should search instead."""
_LEAST_GAIN = 0.3
"""Noise variances that a step must promise. The fit itself is off by half a variance for each parameter, so smaller
steps cost time and leave the error as it is."""
_LEAST_GAIN_IN_REST = 8
"""The same in variances of what missing paths leave, which would move the fit again once they are found. Set by trial
on emulated frames."""
_CHEAP_PATHS = 6
"""Beyond so many, that demand grows with their cube, as a step's time does. On the 3GPP's CDL channels this halves the
steps for 0.2 dB; a fourth power would cost 0.7 dB. Once the paths explain all but noise, it has no effect."""
_AMPLE_MEASUREMENTS = 1400
"""With fewer, the demand falls again: steps are cheap, and the ADMM cannot make up for paths that are left rough."""
_CEILING_DEVIATIONS = 4
"""Fewer start needless retries, and more overlook what is left. Noise alone passes four in under 1 frame of 1,000."""


class Limits(NamedTuple):
    noise: float
    """Its variance."""
    measurements: int
    fitted: int
    """The real parameters of a path that are free."""
    threshold: float
    """The score, in noise variances, that a new path must pass."""
    least: float
    """The energy that a path must explain to be kept."""
    steps: int
    """The most of Levenberg–Marquardt."""
    changed: bool = True
    """Whether the paths may have been changed since the last round."""


def freedom(limits: Limits, count: int) -> float:
    """The complex measurements that `count` paths leave unfitted."""
    return max(limits.measurements - count * limits.fitted / 2, 1.0)


def noise_ceiling(noise: float, freedom: float) -> float:
    """The residual energy that noise alone hardly ever passes."""
    return noise * (freedom + _CEILING_DEVIATIONS * freedom**0.5)


_freedom = kernel(freedom)
_noise_ceiling = kernel(noise_ceiling)


@kernel
def improve(
    arrivals: Arrivals,
    jacobian: Jacobian,
    equations: Equations,
    paths: PathList,
    count: int,
    peaks: np.ndarray,
    limits: Limits,
) -> tuple[int, int, int]:
    """Offer the `peaks`, the best first, to the first `count` paths; with none, evaluate those afresh if changed.

    Then refine and prune. Returns the number of paths admitted, the new count, and the steps taken. The residual and
    `equations.normal` are left up to date.
    """
    parameters = paths.values.shape[1]
    unchanged = count  # paths whose products with each other still hold
    if len(peaks):
        energy = np.float64(equations.normal[RESIDUAL, RESIDUAL])
        count = _admit(arrivals, jacobian, paths, count, peaks, energy, limits)
        if count == unchanged:
            return 0, count, 0
    admitted = count - unchanged

    steps = 0
    stale = limits.changed and not len(peaks)
    while True:
        if stale:
            unchanged = 0
            _evaluate(arrivals, jacobian, paths, count)
        rows = FIRST_PARAMETER + count * parameters
        row_products(jacobian.rows, known=unchanged * parameters, stop=rows, out=equations.normal)
        steps += _refine(arrivals, jacobian, equations, paths, count, limits, most_steps=limits.steps - steps)
        before = count
        while drop_weakest(equations, paths, count, limits.least):
            count -= 1
        if count == before:
            return admitted, count, steps
        stale = True


@kernel
def _evaluate(arrivals: Arrivals, jacobian: Jacobian, paths: PathList, count: int) -> float:
    """Set the residual and the Jacobian, and return the residual's energy."""
    values, owners = paths
    parameters = values.shape[1]
    for part in range(2):
        for m in range(jacobian.rows.shape[2]):
            jacobian.rows[RESIDUAL, part, m] = jacobian.measured[part, m]
    fill_arrivals(arrivals, values, count)
    energy = 0.0
    for path in range(count):
        arrival_row = path * (parameters - UD)
        first_row = FIRST_PARAMETER + path * parameters
        set_atom(jacobian, arrivals.rows, arrival_row, ud=values[path, UD], owner=owners[path], first_row=first_row)
        energy = subtract_path(jacobian, arrivals.rows, arrival_row, values[path], first_row=first_row)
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
    Returns the new count.
    """
    values, owners = paths
    parameters = values.shape[1]
    rows = jacobian.rows
    for rank in range(len(peaks)):
        peak = peaks[rank]
        if count == len(values) or peak.score < _SIDELOBE_LEVEL * peaks[0].score:
            break
        # The next free row is the peak's, and stays so if it is admitted.
        owners[count] = peak.terminal
        _place(values[count], peak, spherical=arrivals.waves.squares, band=arrivals.delays)
        fill_arrivals(arrivals, values[count:], ONE)
        first_row = FIRST_PARAMETER + count * parameters
        set_atom(jacobian, arrivals.rows, ZERO, ud=peak.ud, owner=peak.terminal, first_row=first_row)

        norm = np.float32(0)
        real = np.float32(0)
        imag = np.float32(0)
        for part in range(2):
            for m in range(rows.shape[2]):
                atom = rows[first_row + GAIN_REAL, part, m]
                norm += atom * atom
                real += atom * rows[RESIDUAL, part, m]
                imag += rows[first_row + GAIN_IMAG, part, m] * rows[RESIDUAL, part, m]

        needed = limits.threshold * limits.noise
        if rank:
            level = energy / _freedom(limits, count)
            needed = max(needed, limits.threshold * level, _DISTINCT_SHARE * peak.score)
        if real * real + imag * imag > needed * norm:
            values[count, GAIN_REAL] = real / norm
            values[count, GAIN_IMAG] = imag / norm
            energy = subtract_path(jacobian, arrivals.rows, ZERO, values[count], first_row=first_row)
            count += 1
    return count


@kernel
def _place(values: np.ndarray, peak: Any, spherical: object | None, band: object | None) -> None:
    """Put a path where the peak is. Numba compiles only the columns that the plan has."""
    values[UD] = peak.ud
    values[UY] = peak.uy
    values[UZ] = peak.uz
    if spherical is not None:
        values[INVERSE_RANGE] = peak.inverse_range
    if band is not None:
        values[DELAY] = peak.delay


@kernel
def _refine(
    arrivals: Arrivals,
    jacobian: Jacobian,
    equations: Equations,
    paths: PathList,
    count: int,
    limits: Limits,
    most_steps: int,
) -> int:
    """Levenberg–Marquardt, until a step promises too little to be told from noise or from what is still unexplained.

    Returns the steps taken.
    """
    rows = FIRST_PARAMETER + count * paths.values.shape[1]
    ceiling = _noise_ceiling(limits.noise, _freedom(limits, count))
    expense = (count / _CHEAP_PATHS) ** 3 * min(limits.measurements / _AMPLE_MEASUREMENTS, 1.0) ** 3
    least_in_rest = _LEAST_GAIN_IN_REST * max(expense, 1.0)
    damping = FIRST_DAMPING
    steps = 0
    failed = False
    while steps < min(most_steps, _STEPS_PER_ROUND):
        energy = np.float64(equations.normal[RESIDUAL, RESIDUAL])
        promised = damped_step(equations, paths.owners, count, damping)
        rest = max(energy - promised - ceiling, 0) / limits.measurements
        if not promised > _LEAST_GAIN * limits.noise + least_in_rest * rest:
            break
        _move(paths.values, count, equations.step, 1.0)
        steps += 1
        achieved = energy - _evaluate(arrivals, jacobian, paths, count)
        failed = not achieved > 0
        if failed:
            _move(paths.values, count, equations.step, -1.0)
            damping = max(10 * damping, _DAMPING_AFTER_FAILURE)
            continue
        if achieved > promised / 2:
            damping = max(damping / 10, LEAST_DAMPING)
        row_products(jacobian.rows, known=ZERO, stop=rows, out=equations.normal)
    if failed:  # the residual is still that of the step taken back
        _evaluate(arrivals, jacobian, paths, count)
    return steps


@kernel
def _move(values: np.ndarray, count: int, step: np.ndarray, sign: float) -> None:
    for path in range(count):
        for parameter in range(values.shape[1]):
            values[path, parameter] += sign * step[path * values.shape[1] + parameter]
