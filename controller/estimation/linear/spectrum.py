"""The error that a plan leaves in a channel of known power per beam, from the spectrum of Φ.

This is the state evolution of vector approximate message passing, which takes Φ's singular vectors to be random.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from controller.estimation.linalg.simd import joined
from controller.estimation.linear.sensing import Sensing, unit_rows
from controller.estimation.plan import TrainingPlan
from hw_model.compiler.jit import kernel

_LANCZOS_STEPS = 24
"""The points of the quadrature. Each costs a product with Φ Φᴴ at set-up, and the integrand is smooth."""
_ROUNDS = 8
"""Of a fixed-point iteration. Both are round numbers; the result is tested to be within 20% of the exact error."""


class Spectrum:
    """The eigenvalues of Φ Φᴴ, as a Gaussian quadrature rule from Lanczos' iteration on one random vector."""

    def __init__(self, plan: TrainingPlan, sensing: Sensing) -> None:
        self._first_antennas = int(plan.ue_antennas[0])
        values, vectors = eigh_tridiagonal(*_lanczos(plan, sensing))
        weights = vectors[0] ** 2
        unknowns = plan.elements * len(plan.pilots)
        if sensing.measurements > unknowns:  # the surplus eigenvalues are zero
            values = values[1:]
            weights = weights[1:]
        heard_share = min(sensing.measurements / unknowns, 1)
        self._values = np.append(np.maximum(values, 0), 0)
        self._shares = np.append(heard_share * weights / weights.sum(), 1 - heard_share)

    def errors(self, variances: np.ndarray, noise: float) -> tuple[float, float]:
        """Each terminal's squared error after the best linear estimate, for prior variances (antennas, beams)."""
        return _evolve(variances, self._first_antennas, gains=self._values / noise, shares=self._shares)


def _lanczos(plan: TrainingPlan, sensing: Sensing) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal of a tridiagonal matrix that stands for Φ Φᴴ, and the entries beside it."""
    rows = unit_rows(plan)[0].astype(np.complex64)
    blocks, per_block, _ = rows.shape
    profiles = blocks * per_block
    gram = rows @ rows.conj().mT
    pilots = joined(sensing.pilots).reshape(-1, *sensing.weights.shape)[..., :profiles]

    def apply(vector: np.ndarray) -> np.ndarray:
        matched = (pilots.conj() * vector).sum(axis=1)
        mixed = gram @ matched.T.reshape(blocks, per_block, -1)
        return (pilots * mixed.reshape(profiles, -1).T[:, None]).sum(axis=0)

    heard = sensing.weights[:, :profiles] > 0
    phases = np.random.default_rng(0).random(heard.shape)
    vector = np.exp(2j * np.pi * phases).astype(np.complex64) * heard
    vector /= max(sensing.measurements, 1) ** 0.5
    previous = np.zeros_like(vector)
    diagonal = []
    beside = [0.0]
    for _ in range(_LANCZOS_STEPS):
        image = apply(vector)
        diagonal.append(float(np.vdot(vector, image).real))
        image -= diagonal[-1] * vector + beside[-1] * previous
        beside.append(float(np.linalg.norm(image)))
        if beside[-1] <= 1e-4 * diagonal[0]:  # only rounding is left
            break
        previous = vector
        vector = image / beside[-1]
    return np.array(diagonal), np.array(beside[1:-1])


@kernel
def _evolve(variances: np.ndarray, first_antennas: int, gains: np.ndarray, shares: np.ndarray) -> tuple[float, float]:
    """A beam of variance γ is seen in noise of some variance τ, which leaves it the error γτ / (γ + τ).

    What the prior adds, v, and what the measurements add, τ, must both give the mean of that error:
    1 / (1 / v + 1 / τ) = Σ shares / (gains + 1 / v), where the gains are the eigenvalues over the noise variance.
    """
    antennas, beams = variances.shape
    v = 1e-30
    for k in range(antennas):
        for n in range(beams):
            v += variances[k, n] / variances.size
    first_error = 0.0
    second_error = 0.0
    for _ in range(_ROUNDS):
        unknown = 0.0
        for i in range(len(gains)):
            unknown += shares[i] / (1 + v * gains[i])
        tau = v * unknown / max(1 - unknown, 1e-6) + 1e-30
        first_error = 0.0
        second_error = 0.0
        for k in range(antennas):
            error = np.float32(0)
            for n in range(beams):
                error += variances[k, n] * (np.float32(tau) / (variances[k, n] + np.float32(tau)))
            if k < first_antennas:
                first_error += np.float64(error)
            else:
                second_error += np.float64(error)
        mean = (first_error + second_error) / variances.size
        v = mean / max(1 - mean / tau, 1e-6)
    return first_error, second_error
