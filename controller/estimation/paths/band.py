"""The frequency axis of the path model: a few subcarriers stand for all of them.

Apart from its delay, a path changes slowly over the band, by beam squint and the waveguides' dispersion. So it is
computed at a few *nodes* and interpolated. The nodes follow from the plan: one subcarrier needs one, and a waveguide
that jumps from each subcarrier to the next needs them all.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack, solve_triangular

from controller.estimation.linalg.simd import planar
from controller.plan import TrainingPlan

_TOLERANCE = 1e-12
"""The interpolation's squared error, relative to a wave's power."""


class Nodes(NamedTuple):
    ratios: np.ndarray
    """The nodes' frequencies over the carrier."""
    factors: np.ndarray
    """Planar (nodes, elements)."""
    weights: np.ndarray
    """From the nodes to every subcarrier: (K, nodes)."""

    @classmethod
    def choose(cls, plan: TrainingPlan, factors: np.ndarray) -> Self:
        """For factors[f, n] · exp(−j2π·ρ[f]·ℓ) at any element n, and any length ℓ that the aperture allows.

        Pivoted Cholesky of these functions' covariance picks the subcarrier that is worst known, until all are known.
        """
        ratios = np.ones(len(factors))
        if plan.subcarrier_hz is not None and plan.carrier_hz:
            ratios += plan.subcarrier_hz / plan.carrier_hz
        diagonal = 1 + plan.spacing_wavelengths * np.hypot(*plan.ris_shape)
        covariance = factors @ factors.conj().T * np.sinc(diagonal * (ratios[:, None] - ratios))
        if not covariance.any():
            covariance += 1
        root, order, count, _ = lapack.zpstrf(covariance, _TOLERANCE * covariance.real.max(), lower=True)
        root, nodes = np.tril(root[:, :count]), order[:count] - 1
        weights = solve_triangular(root[:count].T, root.T).T[np.argsort(order)]
        return cls(ratios[nodes], planar(factors[nodes]), np.ascontiguousarray(weights, np.complex64))


class Band:
    """Delays are counted in units of 1 / `width_hz`, and their phases refer to the middle of the band."""

    def __init__(self, subcarrier_hz: np.ndarray) -> None:
        gaps = np.diff(np.unique(subcarrier_hz))
        span = float(gaps.sum())
        self.step_hz = max(float(gaps.min()), span / 16 / len(gaps)) if len(gaps) else 1.0
        """The subcarriers lie on this lattice, or near it. Delays that differ by its inverse look alike."""
        self.width_hz, self.middle_hz = span + self.step_hz, float(subcarrier_hz.mean())
        self.frequencies = (subcarrier_hz - self.middle_hz) / self.width_hz

    def phasors(self, delays: np.ndarray) -> np.ndarray:
        """exp(−j2π·frequency·delay): (delays, K)."""
        return np.exp(np.multiply.outer(delays, -2j * np.pi * self.frequencies)).astype(np.complex64)

    def seconds(self, delays: np.ndarray) -> np.ndarray:
        """Within one period, which starts a little before zero so that noise does not send a zero delay to its end."""
        lead = min(0.5 / self.width_hz, 0.05 / self.step_hz)
        return (delays / self.width_hz + lead) % (1 / self.step_hz) - lead
