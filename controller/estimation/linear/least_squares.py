"""Least squares: the baseline that assumes nothing about the channel."""

from collections.abc import Callable
from typing import Self

import numpy as np
from scipy import linalg

from controller.estimation.interface import ChannelEstimate
from controller.estimation.linear.linear_error import LinearError
from controller.estimation.observation import Observation
from controller.estimation.plan import TrainingPlan
from controller.estimation.settings import EstimatorSettings

MAX_EQUATIONS = 8192
"""Their matrix takes 1 GiB."""
Solver = Callable[[np.ndarray], np.ndarray]


class LeastSquares:
    """The H of least norm among those that minimize ‖samples − plan.receive(H)‖².

    Each waveguide is a problem of its own. With A its sensing matrix (P, G), and λ and V the eigenvalues and vectors of
    a profile's pilot Gram matrix, the samples measure A[p] · H · conj(V[p, :, i]) with weight λ[p, i].
    """

    def __init__(self, plan: TrainingPlan, settings: EstimatorSettings, sibling: Self | None = None) -> None:
        """`sibling` serves another subcarrier of the same training, which leaves about the same errors."""
        self._plan = plan
        weights, modes = plan.pilot_modes
        blocks = len(plan.sensing)
        per_block = zip(plan.sensing, np.split(weights, blocks), np.split(modes, blocks), strict=True)
        self._solvers = [_solver(*block) for block in per_block]
        self._error: LinearError = sibling._error if sibling else LinearError(plan, self._solve)

    def estimate(self, observation: Observation, prior: ChannelEstimate | None = None) -> ChannelEstimate:
        channel = self._solve(observation)
        h1, h2 = np.hsplit(channel, self._plan.ue_antennas[:1])
        return ChannelEstimate.unchecked(h1=h1.copy(), h2=h2.copy(), nmse=self._error.nmse(observation, channel))

    def _solve(self, observation: Observation) -> np.ndarray:
        matched = observation.matched.reshape(*self._plan.profiles.shape[:2], -1)
        return np.vstack([solve(block) for solve, block in zip(self._solvers, matched, strict=True)])


def _solver(sensing: np.ndarray, weights: np.ndarray, modes: np.ndarray) -> Solver:
    """From matched sums (P, N1 + N2) to H (G, N1 + N2), through the smallest of three equivalent systems."""
    profiles, elements = sensing.shape
    heard = np.count_nonzero(weights)
    if profiles == elements and 2 * heard > weights.size:
        inverse = _inverse(sensing)
        if inverse is not None:
            return _by_unheard_modes(inverse, weights, modes)
    unknowns = elements * weights.shape[1]
    size = min(heard, unknowns)
    if size > MAX_EQUATIONS:
        raise ValueError(f"ls would solve {size} equations at once, over the limit of {MAX_EQUATIONS}; use more chains")
    if heard <= unknowns:
        return _by_heard_modes(sensing, weights, modes)
    return _by_normal_equations(sensing, weights, modes)


def _by_unheard_modes(inverse: np.ndarray, weights: np.ndarray, modes: np.ndarray) -> Solver:
    """An invertible A lets each profile be fitted alone; what no pilot reached is then chosen for the least norm."""
    reciprocal = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    fit = (modes * reciprocal[:, None]) @ modes.conj().mT
    profile, mode = np.nonzero(weights == 0)
    left = inverse[:, profile]
    right = modes[profile, :, mode]
    solve_free = _factor((left.conj().T @ left) * (right.conj() @ right.T))

    def solve(matched: np.ndarray) -> np.ndarray:
        channel = inverse @ (fit @ matched[..., None])[..., 0]
        unheard = solve_free(np.vecdot(right, left.conj().T @ channel))
        return channel - (left * unheard) @ right

    return solve


def _by_heard_modes(sensing: np.ndarray, weights: np.ndarray, modes: np.ndarray) -> Solver:
    """Fewer measurements than unknowns: H = Φᴴ (Φ Φᴴ)⁺ y."""
    profile, mode = np.nonzero(weights)
    root = np.sqrt(weights[profile, mode])[:, None]
    vectors = modes[profile, :, mode]
    left = sensing[profile].conj().T
    right = vectors * root
    profile_gram = (sensing @ sensing.conj().T)[np.ix_(profile, profile)]
    solve_dual = _factor(profile_gram * (right.conj() @ right.T))

    def solve(matched: np.ndarray) -> np.ndarray:
        y = np.vecdot(vectors / root, matched[profile])
        return left @ (solve_dual(y)[:, None] * right)

    return solve


def _by_normal_equations(sensing: np.ndarray, weights: np.ndarray, modes: np.ndarray) -> Solver:
    """More measurements than unknowns: H = (Φᴴ Φ)⁺ Φᴴ y."""
    gram = (modes * weights[:, None]) @ modes.conj().mT
    adjoint = sensing.conj().T
    antennas = range(weights.shape[1])
    normal = np.block([[(adjoint * gram[:, row, column]) @ sensing for column in antennas] for row in antennas])
    solve_normal = _factor(normal)

    def solve(matched: np.ndarray) -> np.ndarray:
        by_antenna = (adjoint @ matched).T
        return solve_normal(by_antenna.ravel()).reshape(by_antenna.shape).T

    return solve


def _inverse(matrix: np.ndarray) -> np.ndarray | None:
    """None if it would lose more than half of double precision's digits."""
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return None
    return inverse if np.linalg.norm(inverse) * np.linalg.norm(matrix) < 1e8 else None


def _factor(gram: np.ndarray) -> Solver:
    """Apply a Gram matrix's pseudo-inverse. A faint ridge lets Cholesky stand in for a far slower eigensolver."""
    if not gram.any():
        return np.zeros_like
    gram[np.diag_indices_from(gram)] += 1e-11 * gram.diagonal().real.max()
    factor = linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
    return lambda vector: linalg.cho_solve(factor, vector, check_finite=False)
