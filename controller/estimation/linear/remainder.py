"""The energy that no path explains: OP2's ADMM on the residual, with a shrinkage that each beam learns for itself.

In place of the soft threshold, a beam of prior variance γ is shrunk by γ / (γ + σ²/ρ). Between iterations γ follows the
power found in the beam and around it, as scattering comes in clusters; its mean is fixed by the residual's energy.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from controller.estimation.linear.sensing import Sensing
from controller.estimation.linear.spectrum import Spectrum
from controller.estimation.linear.splitting import RELAXATION, Splitting, agree
from controller.estimation.plan import TrainingPlan
from controller.processor.deadline import Deadline, Pace

# All of these were set by trial on the channels of ray tracers and of the 3GPP's CDL models.
_MAX_ITERATIONS = 25
_LEAST_ITERATIONS = 6
_SETTLED = 5e-4
"""The energy of a step over that of the estimate. Less, or more iterations, cost time and hardly lower the error."""
_FLAT_ITERATIONS = 2
"""Before γ starts to follow the power. Earlier it would follow the first iterations' sidelobes."""
_NEIGHBOUR_SHARE = 0.2
"""More steadies a beam's γ against the noise, and blurs narrow clusters."""
_LEAST_SHARE = 0.01
"""Of the mean γ. More lets a beam that seemed empty come back, and lets in more noise."""
_LARGEST_RHO = 1.5
"""ρ sets the speed alone. It grows with the noise, and past this the steps become too short."""


class Rest(NamedTuple):
    channel: np.ndarray
    """Planar."""
    errors: tuple[float, ...]
    """Each terminal's expected squared error."""


class Remainder:
    def __init__(self, plan: TrainingPlan, sensing: Sensing) -> None:
        self._sensing = sensing
        self._shape = plan.ris_shape
        self._split = Splitting.build(plan, sensing)
        self._beams = sensing.per_element()
        self._blur_y, self._blur_z = (_blur(side) for side in plan.ris_shape)
        self._pooling = block_diag(*(np.eye(count) + 1 / count for count in plan.terminal_antennas)).astype(np.float32)
        self._user_shares = [count / plan.ue_antennas[1] for count in plan.terminal_antennas[1:]]
        self._spectrum = Spectrum(plan, sensing)
        self._pace = Pace()

    def warm_up(self) -> None:
        agree(self._sensing, self._split, self._sensing.per_measurement(), 1.0, self._beams)
        self._spectrum.errors(self._beams[0], 1.0)

    def fit(self, residual: np.ndarray, excess: float, noise: float, hidden: float, deadline: Deadline) -> Rest | None:
        """`excess` is the residual's energy above the noise. The true variances count as `hidden` times γ.

        None if there is no time for it.
        """
        most_iterations = self._pace.affordable(deadline, most=_MAX_ITERATIONS)
        if most_iterations <= _FLAT_ITERATIONS:
            return None
        self._pace.begin()
        beams = self._beams[..., : self._sensing.elements]
        mean = excess / beams[0].size
        rho = min(0.5 * math.sqrt(noise / mean), _LARGEST_RHO)
        state = np.zeros_like(beams)
        variance = np.full_like(beams[0], mean)
        self._split.fit.fill(0)
        for iteration in range(1, most_iterations + 1):
            shrunk = variance / (variance + noise / rho) * state
            np.subtract(2 * shrunk, state, out=beams)
            moved = agree(self._sensing, self._split, residual, rho, self._beams)
            step = beams - shrunk
            state += RELAXATION * step
            power = beams[0] ** 2 + beams[1] ** 2
            if iteration >= _LEAST_ITERATIONS and moved + np.vdot(step, step) < _SETTLED * power.sum():
                break
            if iteration > _FLAT_ITERATIONS:
                variance = mean * self._shares(power / mean)
        first_error, users_error = self._spectrum.errors(hidden * variance, noise)
        self._pace.end(iteration)
        return Rest(self._split.channel, (first_error, *(share * users_error for share in self._user_shares)))

    def _shares(self, power: np.ndarray) -> np.ndarray:
        """γ over its mean: the power, pooled over each terminal's departures and each beam's neighbours."""
        maps = (self._pooling @ power).reshape(-1, *self._shape)
        pooled = (self._blur_y @ maps @ self._blur_z).reshape(power.shape)
        root = np.sqrt(pooled)
        shares = root * np.sqrt(root)  # the power of 3/4 keeps a beam that starts low from dying out
        return shares * (shares.size / (float(shares.sum()) + 1e-30)) + _LEAST_SHARE


def _blur(side: int) -> np.ndarray:
    own = np.eye(side, dtype=np.float32)
    return own + _NEIGHBOUR_SHARE * (np.roll(own, 1, axis=0) + np.roll(own, -1, axis=0) - 2 * own)
