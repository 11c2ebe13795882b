"""A path is a row of real parameters. It has an inverse range if the plan has a carrier, and a delay if subcarriers."""

from typing import NamedTuple

import numpy as np

from controller.plan import TrainingPlan

REAL, IMAG, UD, UY, UZ, INVERSE_RANGE = range(6)
DELAY = -1
SCORE, TERMINAL = REAL, IMAG
"""A peak of the search is such a row, with these in place of the gain."""


class PathList(NamedTuple):
    values: np.ndarray
    """(paths, parameters)."""
    owners: np.ndarray
    """Each path's terminal."""


def parameter_count(plan: TrainingPlan) -> int:
    return UZ + 1 + (plan.carrier_hz is not None) + len(plan.band)
