"""Where a direction's grating lobes lie: the other directions that the surface hears almost alike.

Elements more than half a wavelength apart have such lobes. So has a large surface whose waveguides are lossy, since
only the first rows of each are heard.
"""

import numpy as np
from scipy import fft

from controller.estimation.plan import TrainingPlan

_LEAST_LIKENESS = 0.25
"""The share of a path's score that a lobe must show to count. Each lobe costs a trial for every suspect path, and a
weaker one seldom outscores the path itself. Set by trial on emulated 64×64 frames."""
_MOST_LOBES = 8
"""Bounds those trials."""
_OVERSAMPLING = 4


class GratingLobes:
    def __init__(self, plan: TrainingPlan) -> None:
        shape = np.array(plan.ris_shape)
        self._period = 1 / plan.spacings
        self._beamwidths = self._period / shape
        self.steps = self._period * _lobes(plan)
        """From a path's (uy, uz) to its lobes within one period of the directions, itself first: (lobes, 2)."""
        self.count = len(self.steps)
        self.exist = self.count > 1

        laps = np.indices((3, 3)).reshape(2, -1).T - 1
        laps = laps[(laps[:, shape == 1] == 0).all(axis=1)]
        steps = (self.steps[:, None] + self._period * laps).reshape(-1, 2)
        self.far_steps = steps[steps.any(axis=1)]
        """To the other lobes of this period and of those around it, which only curvature or squint tells apart."""

    def alike(self, some: np.ndarray, others: np.ndarray, beamwidths: float | np.ndarray) -> np.ndarray:
        """Whether directions (uy, uz) lie within so many beamwidths of others' lobes: (some, others)."""
        gaps = (some[:, None] - others) - self.steps[:, None, None]
        gaps -= self._period * np.rint(gaps / self._period)
        gaps = abs(gaps) / self._beamwidths
        return (np.maximum(gaps[..., 0], gaps[..., 1]) < beamwidths).any(axis=0)


def _lobes(plan: TrainingPlan) -> np.ndarray:
    """The high local maxima of the transform of the power heard from each element, in periods; the highest first."""
    heard = np.mean(abs(np.atleast_2d(plan.waveguide)) ** 2, axis=0)
    cells = [_OVERSAMPLING * count if count > 1 else 1 for count in plan.ris_shape]
    likeness = abs(fft.fft2(heard.reshape(plan.ris_shape), cells)) ** 2
    around = [np.roll(likeness, shift, axis) for axis in (0, 1) for shift in (-1, 1)]
    summits = (likeness >= np.max(around, axis=0)) & (likeness > _LEAST_LIKENESS * likeness[0, 0])
    summits[0, 0] = False
    highest = np.argsort(-likeness[summits])[:_MOST_LOBES]
    places = np.argwhere(summits)[highest] / cells
    return np.vstack([[0, 0], (places + 0.5) % 1 - 0.5])
