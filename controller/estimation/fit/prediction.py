"""How far `refined` trusts its paths, and the error that it expects.

The terms follow from the fit. The constants were set on emulated frames of many kinds, to make the mean come out right.
"""

import math

import numpy as np

from controller.estimation.fit.path_fit import PathFit
from controller.estimation.paths.parameters import IMAG, REAL, PathList
from hw_model.jit import kernel

_EVEN_ODDS = 1.0
"""A path whose score lies this far above the threshold is as likely noise as not."""
_SAFE_MARGIN = 5.4
_DOUBT_WEIGHT = 2.1
"""A path within that margin may be false or misplaced, and others like it have been missed: this much of its energy."""
_HIDDEN_REST, _OVERFIT = 1.6, 0.6
"""The rest is stronger than the residual shows, as the paths take up some of it, each being the best of many cells."""
_EXCESS_DEVIATIONS = 3.7
"""An excess over the noise of so many standard deviations counts half."""
_FEW_PATHS = 2.7
_INTERMODULATION = 0.14
"""Times the distortion's squared share of the samples: the error that a coarse converter leaves after any training."""


def rest_over_residual(fit: PathFit) -> float:
    return _HIDDEN_REST * math.exp(min(_OVERFIT * (fit.model.count * fit.search.threshold / fit.measurements) ** 2, 30))


def weigh_paths(fit: PathFit, sizes: tuple[int, int], rest_is_estimated: bool) -> list[float]:
    """Each terminal's expected ‖H − Ĥ‖², apart from that of an estimated rest. `sizes` are the entries of H1 and H2.

    Without such a rest, this also shrinks the gains of paths that may be noise.
    """
    model, level = fit.model, max(fit.noise, fit.level)
    noise, threshold = fit.noise, -math.inf
    if not rest_is_estimated:
        noise, threshold = level * fit.measurements / fit.freedom, fit.search.threshold
    variances = (
        (fit.parameters(0) + fit.extrapolation) * noise / 2,
        (fit.parameters(1) + fit.extrapolation) * noise / 2,
    )
    errors = list(_weigh(model.paths, model.count, fit.equations.normal, sizes, variances, level, threshold))
    if model.count and fit.level > fit.noise and not rest_is_estimated:
        # What is left above the noise may be chance, but less so beside many paths, which tend to have weaker ones too.
        excess, second = (fit.level - fit.noise) * fit.measurements, sum(model.paths.owners[: model.count].tolist())
        evidence = (excess / fit.noise) ** 2 + (model.count / _FEW_PATHS) ** 6
        missed = excess * rest_over_residual(fit) * evidence / (evidence + _EXCESS_DEVIATIONS**2 * fit.measurements)
        share = second**2 / (second**2 + (model.count - second) ** 2)
        errors = [errors[0] + (1 - share) * missed, errors[1] + share * missed]
    return errors


def distortion_floor(share: float) -> float:
    """The NMSE that distortion adds by following the signal, if it has this share of the samples' power."""
    return _INTERMODULATION * share**2


@kernel
def _weigh(
    paths: PathList,
    count: int,
    normal: np.ndarray,
    sizes: tuple[int, int],
    variances: tuple[float, float],
    level: float,
    threshold: float,
) -> tuple[float, float]:
    """Each real parameter takes up half a measurement's noise (`variances`, for all of a path's), and more where the
    plan hears the path badly: a path adds the error variance · ‖atom‖² / ‖Φ·atom‖², and its doubt.

    Its margin is |gain|² · ‖Φ·atom‖² / level − threshold. Its gain is shrunk by the probability that it is real.
    """
    (values, owners), first, second = paths, 0.0, 0.0
    for path in range(count):
        row, owner = 1 + path * values.shape[1], owners[path]
        heard, power = normal[row, row] + 1e-30, values[path, REAL] ** 2 + values[path, IMAG] ** 2
        margin = power * heard / level - threshold
        error = sizes[owner] * (variances[owner] / heard + _DOUBT_WEIGHT * power / (1 + np.exp(margin - _SAFE_MARGIN)))
        first, second = first + error * (1 - owner), second + error * owner
        for part in (REAL, IMAG):
            values[path, part] /= 1 + np.exp(_EVEN_ODDS - margin)
    return first, second
