"""The energy that no path explains: OP2's ADMM on the residual, with a shrinkage that each beam learns for itself.

In place of the soft threshold, a beam of prior variance γ is shrunk by γ / (γ + σ²/ρ). Between iterations γ follows the
power found in the beam and around it, as scattering comes in clusters; its mean is fixed by the residual's energy.
"""

import math

import numpy as np
from scipy.linalg import block_diag

from controller.estimation.linear.sensing import Sensing
from controller.estimation.linear.spectrum import Spectrum
from controller.estimation.linear.splitting import RELAXATION, Splitting, agree
from controller.plan import TrainingPlan

_MAX_ITERATIONS = 25
_NEIGHBOUR_SHARE = 0.2
_LEAST_SHARE = 0.01


class Remainder:
    def __init__(self, plan: TrainingPlan, sensing: Sensing) -> None:
        self._sensing, self._split, self._shape = sensing, Splitting.build(plan, sensing), plan.ris_shape
        self._beams = sensing.per_element()
        self._blurs = [_blur(side) for side in plan.ris_shape]
        self._pooling = block_diag(*(np.eye(count) + 1 / count for count in plan.ue_antennas)).astype(np.float32)
        self._spectrum = Spectrum(plan, sensing)

    def warm_up(self) -> None:
        sensing = self._sensing
        agree(sensing, self._split, sensing.per_measurement(), 1.0, self._beams)
        self._spectrum.errors(self._beams[0], 1.0)

    def fit(
        self, residual: np.ndarray, excess: float, noise: float, hidden: float
    ) -> tuple[np.ndarray, tuple[float, float]]:
        """The planar channel, and each terminal's expected squared error if the true variances are `hidden` times γ.

        `excess` is the residual's energy above the noise.
        """
        sensing, split, beams = self._sensing, self._split, self._beams[..., : self._sensing.elements]
        mean = excess / beams[0].size
        rho = 0.5 * min(math.sqrt(noise / mean), 3.0)
        state, variance = np.zeros_like(beams), np.full_like(beams[0], mean)
        split.fit.fill(0)
        for iteration in range(_MAX_ITERATIONS):
            shrunk = variance / (variance + noise / rho) * state
            np.subtract(2 * shrunk, state, out=beams)
            moved = agree(sensing, split, residual, rho, self._beams)
            step, power = beams - shrunk, beams[0] ** 2 + beams[1] ** 2
            state += RELAXATION * step
            if iteration > 4 and moved + np.vdot(step, step) < 1e-4 * power.sum():
                break
            if iteration > 1:
                variance = mean * self._shares(power / mean)
        return split.channel, self._spectrum.errors(hidden * variance, noise)

    def _shares(self, power: np.ndarray) -> np.ndarray:
        """γ over its mean: the power, pooled over each terminal's departures and each beam's neighbours."""
        pooled = self._blurs[0] @ (self._pooling @ power).reshape(-1, *self._shape) @ self._blurs[1]
        root = np.sqrt(pooled.reshape(power.shape))
        shares = root * np.sqrt(root)  # the power of 3/4 keeps a beam that starts low from dying out
        return shares * (shares.size / (float(shares.sum()) + 1e-30)) + _LEAST_SHARE


def _blur(side: int) -> np.ndarray:
    own = np.eye(side, dtype=np.float32)
    return own + _NEIGHBOUR_SHARE * (np.roll(own, 1, axis=0) + np.roll(own, -1, axis=0) - 2 * own)
