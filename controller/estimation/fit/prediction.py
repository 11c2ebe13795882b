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


def weigh_paths(fit: PathFit, sizes: np.ndarray, rest_is_estimated: bool) -> list[float]:
    """Each terminal's expected ‖H − Ĥ‖², apart from that of an estimated rest. `sizes` are the entries of each H.

    Without such a rest, this also shrinks the gains of paths that may be noise.
    """
    model = fit.model
    noise = fit.noise.at_peaks if rest_is_estimated else fit.variance * fit.measurements / fit.freedom
    threshold = -math.inf if rest_is_estimated else fit.threshold
    terminals = range(model.terminals)
    variances = np.array([(fit.parameters(terminal) + fit.extrapolation) * noise / 2 for terminal in terminals])
    errors = np.zeros(model.terminals)
    _weigh_fixed(model.paths, model.count, fit.equations.normal, sizes, variances, fit.variance, threshold, errors)
    if model.count and fit.level > fit.noise.typical and not rest_is_estimated:
        shares = np.bincount(model.paths.owners[: model.count], minlength=model.terminals) ** 2
        errors += shares * (_missed_energy(fit) / shares.sum())
    return errors.tolist()


def _missed_energy(fit: PathFit) -> float:
    """What is left above the noise may be paths too weak to find, or chance."""
    excess = (fit.level - fit.noise.typical) * fit.measurements
    paths_per_pair = fit.model.count * 2 / fit.model.terminals
    evidence = (excess / fit.noise.typical) ** 2 + (paths_per_pair / _FEW_PATHS) ** 6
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
    sizes: np.ndarray,
    variances: np.ndarray,
    level: float,
    threshold: float,
    errors: np.ndarray,
) -> None:
    """Each real parameter takes up half a measurement's noise (`variances`, for all of a path's), and more where the
    plan hears the path badly: a path adds the error variance · ‖atom‖² / ‖Φ·atom‖², and the risk that it is false.

    Its margin is |gain|² · ‖Φ·atom‖² / level − threshold. Its gain is shrunk by the probability that it is real.
    """
    values, owners = paths
    for path in range(count):
        owner = owners[path]
        atom_row = FIRST_PARAMETER + path * values.shape[1] + GAIN_REAL
        heard = normal[atom_row, atom_row] + 1e-30
        power = values[path, GAIN_REAL] ** 2 + values[path, GAIN_IMAG] ** 2
        margin = power * heard / level - threshold
        false_path_error = _FALSE_PATH_WEIGHT * power / (1 + np.exp(margin - _SAFE_MARGIN))
        errors[owner] += sizes[owner] * (variances[owner] / heard + false_path_error)
        odds_against = np.exp(_EVEN_ODDS - margin)
        values[path, GAIN_REAL] /= 1 + odds_against
        values[path, GAIN_IMAG] /= 1 + odds_against


_weigh_fixed = with_fixed_types(_weigh)
