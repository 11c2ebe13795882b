"""Least squares: the baseline that assumes nothing about the channel."""

from collections.abc import Callable
from typing import Self

import numpy as np
from scipy import linalg

from controller.estimation.interface import ChannelEstimate
from controller.estimation.linear.linear_error import LinearError
from controller.estimation.observation import Observation
from controller.estimation.settings import EstimatorSettings
from controller.plan import TrainingPlan

MAX_EQUATIONS = 8192
Solver = Callable[[np.ndarray], np.ndarray]


class LeastSquares:
    """The H of least norm among those that minimize ‖samples − plan.receive(H)‖².

    Each waveguide is a problem of its own. With A its sensing matrix (P, G), and λ and V the eigenvalues and vectors of
    a profile's pilot Gram matrix, the samples measure A[p] · H · conj(V[p, :, i]) with weight λ[p, i].
    """

    def __init__(self, plan: TrainingPlan, settings: EstimatorSettings, sibling: Self | None = None) -> None:
        """`sibling` serves another subcarrier of the same training, which leaves about the same errors."""
        self._plan = plan
        per_block = (np.split(part, len(plan.sensing)) for part in plan.pilot_modes)
        self._solvers = [_solver(*block) for block in zip(plan.sensing, *per_block, strict=True)]
        self._error: LinearError = sibling._error if sibling else LinearError(plan, self._solve)

    def estimate(self, observation: Observation, prior: ChannelEstimate | None = None) -> ChannelEstimate:
        channel, first = self._solve(observation), self._plan.ue_antennas[0]
        nmse = self._error.nmse(observation, channel)
        return ChannelEstimate(channel[:, :first].copy(), channel[:, first:].copy(), nmse=nmse)

    def _solve(self, observation: Observation) -> np.ndarray:
        matched = observation.matched.reshape(*self._plan.profiles.shape[:2], -1)
        return np.vstack([solve(block) for solve, block in zip(self._solvers, matched, strict=True)])


def _solver(sensing: np.ndarray, weights: np.ndarray, modes: np.ndarray) -> Solver:
    """From matched sums (P, K) to H (G, K), through the smallest of three equivalent systems."""
    (count, group), heard = sensing.shape, np.count_nonzero(weights)
    if count == group and 2 * heard > weights.size and (inverse := _inverse(sensing)) is not None:
        return _by_unheard_modes(inverse, weights, modes)
    size = min(heard, group * weights.shape[1])
    if size > MAX_EQUATIONS:
        raise ValueError(f"ls would solve {size} equations at once, over the limit of {MAX_EQUATIONS}; use more chains")
    return (_by_heard_modes if size == heard else _by_normal_equations)(sensing, weights, modes)


def _by_unheard_modes(inverse: np.ndarray, weights: np.ndarray, modes: np.ndarray) -> Solver:
    """An invertible A lets each profile be fitted alone; what no pilot reached is then chosen for the least norm."""
    reciprocal = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    fit = (modes * reciprocal[:, None]) @ modes.conj().mT
    profile, mode = np.nonzero(weights == 0)
    left, right = inverse[:, profile], modes[profile, :, mode]
    solve_free = _factor((left.conj().T @ left) * (right.conj() @ right.T))

    def solve(matched: np.ndarray) -> np.ndarray:
        channel = inverse @ (fit @ matched[..., None])[..., 0]
        return channel - (left * solve_free(np.vecdot(right, left.conj().T @ channel))) @ right

    return solve


def _by_heard_modes(sensing: np.ndarray, weights: np.ndarray, modes: np.ndarray) -> Solver:
    """Fewer measurements than unknowns: H = Φᴴ (Φ Φᴴ)⁺ y."""
    profile, mode = np.nonzero(weights)
    root, vectors = np.sqrt(weights[profile, mode])[:, None], modes[profile, :, mode]
    right = vectors * root
    solve_dual = _factor((sensing @ sensing.conj().T)[np.ix_(profile, profile)] * (right.conj() @ right.T))
    left = sensing[profile].conj().T
    return lambda matched: left @ (solve_dual(np.vecdot(vectors / root, matched[profile]))[:, None] * right)


def _by_normal_equations(sensing: np.ndarray, weights: np.ndarray, modes: np.ndarray) -> Solver:
    """More measurements than unknowns: H = (Φᴴ Φ)⁺ Φᴴ y."""
    gram = (modes * weights[:, None]) @ modes.conj().mT
    adjoint, width = sensing.conj().T, range(weights.shape[1])
    solve = _factor(np.block([[(adjoint * gram[:, row, column]) @ sensing for column in width] for row in width]))
    return lambda matched: solve((adjoint @ matched).T.ravel()).reshape(len(width), -1).T


def _inverse(matrix: np.ndarray) -> np.ndarray | None:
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
