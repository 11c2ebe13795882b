"""How the fit stores paths: each is a row of real parameters, whose columns are named here."""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.plan import TrainingPlan

GAIN_REAL = 0
GAIN_IMAG = 1
UD = 2
"""The direction cosine at the terminal."""
UY = 3
UZ = 4
"""The direction cosines at the surface."""
INVERSE_RANGE = 5
"""In 1 / wavelengths. Only a plan with a carrier has this column: check `PathModel.spherical` first."""
DELAY = -1
"""In the units of `Band`. Only a plan with subcarriers has this column: check `PathModel.band` first."""


class PathList(NamedTuple):
    values: np.ndarray
    """(paths, parameters)."""
    owners: np.ndarray
    """Each path's terminal."""

    @classmethod
    def zeros(cls, paths: int, parameters: int) -> Self:
        return cls(values=np.zeros((paths, parameters)), owners=np.zeros(paths, np.int64))


def parameter_count(plan: TrainingPlan) -> int:
    has_range = plan.carrier_hz is not None
    has_delay = plan.subcarrier_hz is not None
    return UZ + 1 + has_range + has_delay
