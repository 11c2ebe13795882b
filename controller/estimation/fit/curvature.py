"""Deciding whose waves are spherical. Fitting the range of a far source only adds to the error."""

from functools import cache

import numpy as np
from scipy.special import chdtri

from controller.estimation.fit.path_fit import PathFit
from controller.estimation.paths.jacobian import FIRST_PARAMETER, RESIDUAL
from controller.estimation.paths.parameters import INVERSE_RANGE, UY

_FALSE_CURVATURE = 0.002
"""How often a test takes plane waves for spherical ones. Less needs a nearer source before its range is fitted."""
_MOST_COUPLING = 8
"""Ranges promise at most about this many times more with the other parameters free than with them fixed. It only
saves the full test: more runs it needlessly, less overlooks curvature. Set by trial on emulated frames."""


def free_ranges(fit: PathFit) -> bool:
    """Rao's score test: free a terminal's ranges if that promises more than χ² with a degree for each path.

    Returns whether any were freed.
    """
    model = fit.model
    normal = fit.equations.normal
    owners = model.paths.owners[: model.count].tolist()
    gain_alone = [0.0] * model.terminals
    for path, owner in enumerate(owners):
        row = FIRST_PARAMETER + path * model.parameters + INVERSE_RANGE
        gain_alone[owner] += normal.item(row, RESIDUAL) ** 2 / (normal.item(row, row) or 1)

    freed = False
    for terminal in set(owners):
        needed = _chi_squared(owners.count(terminal)) * fit.variance / 2
        if fit.curved[terminal] or not _MOST_COUPLING * gain_alone[terminal] > needed:
            continue
        before = fit.curved
        gain_if_plane = fit.promised_gain()
        fit.curve(terminal)
        if fit.promised_gain() - gain_if_plane < needed:
            fit.set_curved(before)
        else:
            freed = True
    return freed


def fix_ranges(fit: PathFit) -> bool:
    """Wald's test, the same from the other side: paths that were still missing may have passed for curvature.

    Returns whether any were fixed again.
    """
    values, owners = fit.model.paths
    variances = fit.covariances()[:, INVERSE_RANGE - UY, INVERSE_RANGE - UY]
    before = fit.curved
    curved = list(before)
    for terminal in np.flatnonzero(before):
        own = np.flatnonzero(owners[: fit.model.count] == terminal)
        evidence = np.sum(values[own, INVERSE_RANGE] ** 2 / variances[own])
        if not evidence > _chi_squared(len(own)):
            curved[terminal] = False
            values[own, INVERSE_RANGE] = 0
    fit.set_curved(curved)
    return curved != before


@cache
def _chi_squared(degrees: int) -> float:
    return float(chdtri(degrees, _FALSE_CURVATURE))
