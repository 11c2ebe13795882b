"""The frequency axis of the path model: a few subcarriers stand for all of them.

Apart from its delay, a path changes slowly over the band, by beam squint and the waveguides' dispersion. So it is
computed at a few *nodes* and interpolated. The nodes follow from the plan: one subcarrier needs one, and a waveguide
that jumps from each subcarrier to the next needs them all.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack, solve_triangular

from controller.estimation.linalg.simd import planar
from controller.estimation.plan import TrainingPlan

_TOLERANCE = 1e-12
"""The interpolation's squared error, relative to a wave's power. It is that of single precision, so more nodes would
only cost time."""
_MOST_LATTICE_POINTS = 16
"""Per subcarrier. Unevenly spaced ones lie nearer to a finer lattice, but its FFT is longer. A round number."""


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
        diagonal = 1 + np.hypot(*plan.sides)
        covariance = factors @ factors.conj().T * np.sinc(diagonal * (ratios[:, None] - ratios))
        if not covariance.any():
            covariance += 1
        root, pivots, count, _ = lapack.zpstrf(covariance, tol=_TOLERANCE * covariance.real.max(), lower=True)
        root = np.tril(root[:, :count])
        nodes = pivots[:count] - 1  # LAPACK counts from one
        pivoted_weights = solve_triangular(root[:count].T, root.T).T
        weights = np.ascontiguousarray(pivoted_weights[np.argsort(pivots)], np.complex64)
        return cls(ratios=ratios[nodes], factors=planar(factors[nodes]), weights=weights)


class Band:
    """Delays are counted in units of 1 / `width_hz`, and their phases refer to the middle of the band."""

    def __init__(self, subcarrier_hz: np.ndarray) -> None:
        gaps = np.diff(np.unique(subcarrier_hz))
        span = float(gaps.sum())
        self.step_hz = max(float(gaps.min()), span / _MOST_LATTICE_POINTS / len(gaps)) if len(gaps) else 1.0
        """The subcarriers lie on this lattice, or near it. Delays that differ by its inverse look alike."""
        self.width_hz = span + self.step_hz
        self.middle_hz = float(subcarrier_hz.mean())
        self.frequencies = (subcarrier_hz - self.middle_hz) / self.width_hz

    def phasors(self, delays: np.ndarray) -> np.ndarray:
        """exp(−j2π·frequency·delay): (delays, K)."""
        return np.exp(np.multiply.outer(delays, -2j * np.pi * self.frequencies)).astype(np.complex64)

    def seconds(self, delays: np.ndarray) -> np.ndarray:
        """Within one period, which starts a little before zero so that noise does not send a zero delay to its end."""
        period = 1 / self.step_hz
        lead = min(0.5 / self.width_hz, period / 20)
        return (delays / self.width_hz + lead) % period - lead
