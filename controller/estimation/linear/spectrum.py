"""The error that a plan leaves in a channel of known power per beam, from the spectrum of Φ.

This is the state evolution of vector approximate message passing, which takes Φ's singular vectors to be random.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from controller.estimation.linalg.simd import joined
from controller.estimation.linear.sensing import Sensing, unit_rows
from controller.plan import TrainingPlan
from hw_model.jit import kernel

_LANCZOS_STEPS = 24
_ROUNDS = 8


class Spectrum:
    """The eigenvalues of Φ Φᴴ, as a Gaussian quadrature rule from Lanczos' iteration on one random vector."""

    def __init__(self, plan: TrainingPlan, sensing: Sensing) -> None:
        rows, self._first = unit_rows(plan)[0].astype(np.complex64), int(plan.ue_antennas[0])
        (blocks, count, _), gram = rows.shape, rows @ rows.conj().mT
        pilots = joined(sensing.pilots).reshape(-1, *sensing.weights.shape)[..., : blocks * count]
        heard = sensing.weights[:, : blocks * count] > 0
        phases = np.random.default_rng(0).random(heard.shape)
        vector, previous = np.exp(2j * np.pi * phases).astype(np.complex64) * heard, np.zeros(heard.shape, np.complex64)
        vector /= max(sensing.measurements, 1) ** 0.5
        diagonal, beside = [], [0.0]
        for _ in range(_LANCZOS_STEPS):
            matched = (pilots.conj() * vector).sum(axis=1).T.reshape(blocks, count, -1)
            image = (pilots * (gram @ matched).reshape(blocks * count, -1).T[:, None]).sum(axis=0)
            diagonal.append(float(np.vdot(vector, image).real))
            image -= diagonal[-1] * vector + beside[-1] * previous
            beside.append(float(np.linalg.norm(image)))
            if beside[-1] <= 1e-4 * diagonal[0]:
                break
            vector, previous = image / beside[-1], vector
        values, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))
        share = min(sensing.measurements / (plan.elements * len(pilots)), 1)
        if sensing.measurements > plan.elements * len(pilots):  # the surplus eigenvalues are zero
            values, vectors = values[1:], vectors[:, 1:]
        weights = vectors[0] ** 2
        self._values = np.append(np.maximum(values, 0), 0)
        self._shares = np.append(share * weights / weights.sum(), 1 - share)

    def errors(self, variances: np.ndarray, noise: float) -> tuple[float, float]:
        """Each terminal's squared error after the best linear estimate, for prior variances (antennas, beams)."""
        return _evolve(variances, self._first, self._values / noise, self._shares)


@kernel
def _evolve(variances: np.ndarray, first_antennas: int, gains: np.ndarray, shares: np.ndarray) -> tuple[float, float]:
    """A beam of variance γ is seen in noise of some variance τ, which leaves it the error γτ / (γ + τ).

    What the prior adds, v, and what the measurements add, τ, must both give the mean of that error:
    1 / (1 / v + 1 / τ) = Σ shares / (gains + 1 / v), where the gains are the eigenvalues over the noise variance.
    """
    prior, first, second = 1e-30, 0.0, 0.0
    for k in range(len(variances)):
        for n in range(variances.shape[1]):
            prior += variances[k, n] / variances.size
    for _ in range(_ROUNDS):
        unknown = 0.0
        for i in range(len(gains)):
            unknown += shares[i] / (1 + prior * gains[i])
        seen, first, second = prior * unknown / max(1 - unknown, 1e-6) + 1e-30, 0.0, 0.0
        for k in range(len(variances)):
            error = np.float32(0)
            for n in range(variances.shape[1]):
                error += variances[k, n] * (np.float32(seen) / (variances[k, n] + np.float32(seen)))
            first += np.float64(error) * (k < first_antennas)
            second += np.float64(error) * (k >= first_antennas)
        mean = (first + second) / variances.size
        prior = mean / max(1 - mean / seen, 1e-6)
    return first, second
