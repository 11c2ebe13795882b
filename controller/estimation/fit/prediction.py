"""How far `refined` trusts its paths, and the error that it expects.

The terms follow from the fit. The constants were set on emulated frames of many kinds, to make the mean guess meet the
mean error. A gloomier guess lengthens the training and lowers the modulation; a more hopeful one costs bit errors.
"""

import math

import numpy as np

from controller.estimation.fit.path_fit import PathFit
from controller.estimation.observation import ModelError
from controller.estimation.paths.jacobian import FIRST_PARAMETER
from controller.estimation.paths.parameters import GAIN_IMAG, GAIN_REAL, PathList
from hw_model.compiler.jit import kernel, with_fixed_types

_EVEN_ODDS = 1.0
"""A path whose score lies this far above the threshold is as likely noise as not."""
_SAFE_MARGIN = 5.4
_FALSE_PATH_WEIGHT = 2.1
"""A path within that margin may be false or misplaced, and others like it have been missed: this much of its energy."""
_HIDDEN_REST = 1.6
"""The rest is stronger than the residual shows, as the paths take up some of it."""
_OVERFIT = 0.6
"""And far stronger where many paths were fitted to few measurements, each being the best of many cells."""
_EXCESS_DEVIATIONS = 3.7
"""An excess over the noise of so many standard deviations counts half."""
_FEW_PATHS = 2.7
"""Beyond so many paths, an excess is soon believed, as channels with many paths tend to have weaker ones too."""
_MODEL_ERROR_IN_CHANNEL = 1.2
"""Over its share of the samples."""
_INTERMODULATION = 0.14
"""Times the distortion's squared share of the samples: the error that a coarse converter leaves after any training."""


def rest_over_residual(fit: PathFit) -> float:
    crowding = fit.model.count * fit.threshold / fit.measurements
    return _HIDDEN_REST * math.exp(min(_OVERFIT * crowding**2, 30))


def weigh_paths(fit: PathFit, sizes: tuple[int, int], rest_is_estimated: bool) -> list[float]:
    """Each terminal's expected ‖H − Ĥ‖², apart from that of an estimated rest. `sizes` are the entries of H1 and H2.

    Without such a rest, this also shrinks the gains of paths that may be noise.
    """
    model = fit.model
    noise = fit.noise.at_peaks if rest_is_estimated else fit.variance * fit.measurements / fit.freedom
    threshold = -math.inf if rest_is_estimated else fit.threshold
    variances = (
        (fit.parameters(0) + fit.extrapolation) * noise / 2,
        (fit.parameters(1) + fit.extrapolation) * noise / 2,
    )
    errors = list(
        _weigh_fixed(model.paths, model.count, fit.equations.normal, sizes, variances, fit.variance, threshold)
    )
    if model.count and fit.level > fit.noise.typical and not rest_is_estimated:
        missed = _missed_energy(fit)
        second_paths = sum(model.paths.owners[: model.count].tolist())
        first_paths = model.count - second_paths
        second_share = second_paths**2 / (first_paths**2 + second_paths**2)
        errors[0] += (1 - second_share) * missed
        errors[1] += second_share * missed
    return errors


def _missed_energy(fit: PathFit) -> float:
    """What is left above the noise may be paths too weak to find, or chance."""
    excess = (fit.level - fit.noise.typical) * fit.measurements
    evidence = (excess / fit.noise.typical) ** 2 + (fit.model.count / _FEW_PATHS) ** 6
    belief = evidence / (evidence + _EXCESS_DEVIATIONS**2 * fit.measurements)
    return excess * rest_over_residual(fit) * belief


def model_floor(expected: ModelError) -> float:
    """The NMSE that the model's error adds. Paths cannot follow what the board does to the waves."""
    return _MODEL_ERROR_IN_CHANNEL * expected.spread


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
    plan hears the path badly: a path adds the error variance · ‖atom‖² / ‖Φ·atom‖², and the risk that it is false.

    Its margin is |gain|² · ‖Φ·atom‖² / level − threshold. Its gain is shrunk by the probability that it is real.
    """
    values, owners = paths
    first_error = 0.0
    second_error = 0.0
    for path in range(count):
        owner = owners[path]
        atom_row = FIRST_PARAMETER + path * values.shape[1] + GAIN_REAL
        heard = normal[atom_row, atom_row] + 1e-30
        power = values[path, GAIN_REAL] ** 2 + values[path, GAIN_IMAG] ** 2
        margin = power * heard / level - threshold
        false_path_error = _FALSE_PATH_WEIGHT * power / (1 + np.exp(margin - _SAFE_MARGIN))
        error = sizes[owner] * (variances[owner] / heard + false_path_error)
        if owner == 0:
            first_error += error
        else:
            second_error += error
        odds_against = np.exp(_EVEN_ODDS - margin)
        values[path, GAIN_REAL] /= 1 + odds_against
        values[path, GAIN_IMAG] /= 1 + odds_against
    return first_error, second_error


_weigh_fixed = with_fixed_types(_weigh)
