"""A first fit without what all profiles of a waveguide have in common.

An element's states are not centred on zero, so the profiles share a mean, which is a fixed beam. On a long waveguide, a
path near that beam fills the samples with one number per chain and antenna, which many wrong directions explain better
than the right one does on the grid. The rest of its samples still tell where it is.
"""

from dataclasses import replace

import numpy as np

from controller.estimation.fit.path_fit import Noise, PathFit
from controller.estimation.fit.pursuit import Pursuit
from controller.estimation.linalg.simd import joined
from controller.estimation.linear.sensing import Sensing, dispersion, unit_rows
from controller.estimation.plan import TrainingPlan
from controller.processor.deadline import Deadline

# All of these were set by trial on emulated surfaces of 32×32 and 64×64 elements.
_HARMFUL_GAIN = 50
"""Of the fixed beam over a random profile. Above it a plan pays for a second grid; below, the beam misleads seldom."""
_MOST_SHARE = 0.25
"""Of the measurements' dimensions, that the first fit can do without. With more gone, it misses paths itself."""
_DOMINANCE = 4
"""The common mode's energy per dimension, over that of the rest, from which the first fit comes first. Less spends it
on frames that do not need it; more leaves those that do to a retry."""
_LOSS_MARGIN = 1.5
"""On the energy that the paths lose with the common mode. Less fits that loss as paths; more misses weak ones."""


def has_harmful_beam(plan: TrainingPlan, sensing: Sensing) -> bool:
    rows, _ = unit_rows(plan)
    rows = rows * dispersion(plan)[0].reshape(len(rows), 1, -1)
    mean_profiles = rows.mean(axis=1)
    gain = np.mean(abs(mean_profiles).sum(axis=1) ** 2)
    dimensions = len(rows) * plan.pilots[:, 0].size
    return bool(gain > _HARMFUL_GAIN and dimensions <= _MOST_SHARE * sensing.measurements)


class CommonMode:
    """Per waveguide and subcarrier, the common mode is the least-squares fit of one gain to each antenna's pilots.

    Measurements are laid out like `Sensing.per_measurement` throughout.
    """

    def __init__(self, plan: TrainingPlan, sensing: Sensing, most_paths: int, most_steps: int) -> None:
        profiles = plan.profiles.astype(np.complex64)  # a large surface's take hundreds of megabytes
        profiles -= profiles.mean(axis=1, keepdims=True)
        centred = replace(plan, profiles=profiles, waveguide=plan.waveguide.astype(np.complex64))
        self._pursuit = Pursuit(centred, Sensing.build(centred), most_paths=most_paths, most_steps=most_steps)
        self._sensing = sensing
        self._rest = sensing.per_measurement()

        pilots = joined(sensing.pilots).reshape(-1, *sensing.weights.shape)
        sequences = np.stack([self._by_waveguide(own) for own in pilots], axis=1)
        _, singular_values, basis = np.linalg.svd(sequences, full_matrices=False)
        heard = singular_values > 1e-4 * singular_values.max()
        self._basis = basis * heard[..., None]
        self._share = np.count_nonzero(heard) / sensing.measurements
        """Of the measurements' dimensions."""

    def dominates(self, measured: np.ndarray) -> bool:
        gains = self._gains(measured)
        common = np.vdot(gains, gains).real
        rest = np.vdot(measured, measured) - common
        return bool(common * (1 - self._share) > _DOMINANCE * self._share * rest)

    def fit_rest(self, measured: np.ndarray, noise: Noise, thorough: bool, deadline: Deadline) -> PathFit:
        """The paths that the centred profiles find in the measurements, once the common mode is taken out of them.

        The paths lose a share of their own energy with it, which the fit must take for noise. A thorough one then puts
        back what the paths found have lost, and goes on to those that this had drowned.
        """
        fit = self._pursuit.fit
        model = fit.model
        model.count = 0
        curved = [False] * model.terminals
        unexplained = measured
        self._rest[:] = measured
        for _ in range(2 if thorough else 1):
            common = self._common_part(unexplained)
            lost = self._share * float(np.sum((unexplained - common) ** 2)) / fit.measurements
            self._rest -= common
            known = model.snapshot()
            model.observe(self._rest)
            model.adopt(known)
            self._pursuit.run(noise.raised(_LOSS_MARGIN * lost), curved, thorough, deadline)
            unexplained = model.residual()
            curved = fit.curved
        return fit

    def _common_part(self, measured: np.ndarray) -> np.ndarray:
        modes = len(self._sensing.weights)
        by_waveguide = np.einsum("wkm,wk->wm", self._basis, self._gains(measured))
        common = by_waveguide.reshape(len(by_waveguide), modes, -1).swapaxes(0, 1).reshape(modes, -1)
        planes = np.zeros_like(measured)
        planes[0, :, : common.shape[1]] = common.real
        planes[1, :, : common.shape[1]] = common.imag
        return planes

    def _gains(self, measured: np.ndarray) -> np.ndarray:
        return np.vecdot(self._basis, self._by_waveguide(joined(measured))[:, None])

    def _by_waveguide(self, y: np.ndarray) -> np.ndarray:
        """From (modes, profiles) to a row for each subcarrier and waveguide."""
        profiles = len(self._sensing.origins)
        per_waveguide = self._sensing.backward.depth
        grouped = y[:, :profiles].reshape(len(y), -1, per_waveguide).swapaxes(0, 1)
        return grouped.reshape(len(grouped), -1)
