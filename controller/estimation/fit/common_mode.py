"""A first fit without what all profiles of a waveguide have in common.

An element's states are not centred on zero, so the profiles share a mean, which is a fixed beam. On a long waveguide, a
path near that beam fills the samples with one number per chain and antenna, which many wrong directions explain better
than the right one does on the grid. The rest of its samples still tell where it is.
"""

from dataclasses import replace

import numpy as np

from controller.estimation.fit.path_fit import PathFit
from controller.estimation.linalg.simd import joined
from controller.estimation.linear.sensing import Sensing, dispersion, unit_rows
from controller.plan import TrainingPlan

_HARMFUL_GAIN = 50
"""Of the fixed beam over a random profile."""
_MOST_SHARE = 0.25
"""Of the measurements' dimensions, that the first fit can do without."""
_DOMINANCE = 4
"""The common mode's energy per dimension, over that of the rest."""


def has_harmful_beam(plan: TrainingPlan, sensing: Sensing) -> bool:
    rows = unit_rows(plan)[0]
    rows = rows * dispersion(plan)[0].reshape(len(rows), 1, -1)
    dimensions = len(rows) * plan.pilots[:, 0].size
    gain = np.mean(abs(rows.mean(axis=1)).sum(axis=1) ** 2)
    return bool(gain > _HARMFUL_GAIN and dimensions <= _MOST_SHARE * sensing.measurements)


class CommonMode:
    """Per waveguide and subcarrier, the common mode is the least-squares fit of one gain to each antenna's pilots."""

    def __init__(self, plan: TrainingPlan, sensing: Sensing, most_paths: int, most_steps: int) -> None:
        profiles = plan.profiles.astype(np.complex64)  # a large surface's take hundreds of megabytes
        profiles -= profiles.mean(axis=1, keepdims=True)
        centred = replace(plan, profiles=profiles, waveguide=plan.waveguide.astype(np.complex64))
        self._fit = PathFit(centred, Sensing.build(centred), most_paths, most_steps)
        self._shape, self._measurements = (len(sensing.weights), -1, sensing.backward.depth), sensing.measurements
        self._profiles, self._rest = len(sensing.origins), sensing.per_measurement()
        pilots = joined(sensing.pilots).reshape(-1, *sensing.weights.shape)
        sequences = np.stack([self._by_waveguide(own) for own in pilots], axis=1)
        _, values, basis = np.linalg.svd(sequences, full_matrices=False)
        heard = values > 1e-4 * values.max()
        self._basis, self._share = basis * heard[..., None], np.count_nonzero(heard) / sensing.measurements

    def dominates(self, measured: np.ndarray) -> bool:
        gains = self._gains(measured)
        common, total = np.vdot(gains, gains).real, np.vdot(measured, measured)
        return bool(common * (1 - self._share) > _DOMINANCE * self._share * (total - common))

    def fit_rest(self, measured: np.ndarray, noise: float, thorough: bool) -> PathFit:
        """The paths that the centred profiles find in the measurements, once the common mode is taken out of them.

        The paths lose a share of their own energy with it, which the fit must take for noise. A thorough one then puts
        back what the paths found have lost, and goes on to those that this had drowned.
        """
        fit, model, curved = self._fit, self._fit.model, [False, False]
        unexplained, model.count = measured, 0
        self._rest[:] = measured
        for _ in range(1 + thorough):
            common, known = self._common_part(unexplained), model.snapshot()
            lost = self._share * float(np.sum((unexplained - common) ** 2)) / self._measurements
            self._rest -= common
            model.observe(self._rest)
            model.adopt(known)
            fit.run(noise + 1.5 * lost, curved, thorough)
            unexplained, curved = model.residual(), fit.curved
        return fit

    def _common_part(self, measured: np.ndarray) -> np.ndarray:
        """Both are laid out like `Sensing.per_measurement`."""
        common = np.einsum("wkm,wk->wm", self._basis, self._gains(measured))
        common = common.reshape(len(common), self._shape[0], -1).swapaxes(0, 1).reshape(self._shape[0], -1)
        planes = np.zeros_like(measured)
        planes[..., : self._profiles] = common.real, common.imag
        return planes

    def _gains(self, measured: np.ndarray) -> np.ndarray:
        return np.vecdot(self._basis, self._by_waveguide(joined(measured))[:, None])

    def _by_waveguide(self, y: np.ndarray) -> np.ndarray:
        grouped = y[:, : self._profiles].reshape(self._shape).swapaxes(0, 1)
        return grouped.reshape(len(grouped), -1)
