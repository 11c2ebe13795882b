"""The energy that no path explains: OP2's ADMM on the residual, with a shrinkage that each beam learns for itself.

In place of the soft threshold, a beam of prior variance γ is shrunk by γ / (γ + σ²/ρ). Between iterations γ follows the
power found in the beam and around it, as scattering comes in clusters; its mean is fixed by the residual's energy.
"""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.products import add_scaled, dot
from controller.estimation.sensing import Sensing
from controller.estimation.splitting import RELAXATION, Splitting, agree
from controller.plan import TrainingPlan
from hw_model.jit import kernel

_MAX_ITERATIONS = 25
_NEIGHBOUR_SHARE = np.float32(0.2)
_LEAST_SHARE = np.float32(0.01)


class Remainder(NamedTuple):
    split: Splitting
    """Its `channel` holds the result."""
    state: np.ndarray
    shrunk: np.ndarray
    beams: np.ndarray
    variance: np.ndarray
    """γ, and as much room again: (2, antennas, elements)."""
    neighbours: np.ndarray
    """Each beam's two neighbours along each axis: (2, 2, elements)."""

    @classmethod
    def build(cls, plan: TrainingPlan, sensing: Sensing) -> Self:
        beam = np.arange(plan.elements, dtype=np.uint32).reshape(plan.ris_shape)
        neighbours = np.array([[np.roll(beam, shift, axis).ravel() for shift in (-1, 1)] for axis in (0, 1)])
        state, shrunk, beams, variance = (sensing.per_element() for _ in range(4))
        return cls(Splitting.build(plan, sensing), state, shrunk, beams, variance, neighbours)


@kernel
def fit_remainder(
    sensing: Sensing, rest: Remainder, residual: np.ndarray, excess: float, noise: float, first_antennas: int
) -> tuple[float, float]:
    """`excess` is the residual's energy above the noise. Returns each terminal's expected squared error."""
    state, shrunk, beams, variance = rest.state, rest.shrunk, rest.beams, rest.variance[0]
    mean = excess / (len(variance) * sensing.elements)
    rho = 0.5 * min(np.sqrt(noise / mean), 3.0)
    state.fill(0)
    rest.split.fit.fill(0)
    variance.fill(mean)
    for iteration in range(_MAX_ITERATIONS):
        for plane in range(2):
            for k in range(len(variance)):
                for n in range(sensing.elements):
                    kept = variance[k, n] / (variance[k, n] + np.float32(noise / rho))
                    shrunk[plane, k, n] = kept * state[plane, k, n]
                    beams[plane, k, n] = (kept + kept - np.float32(1)) * state[plane, k, n]
        moved = agree(sensing, rest.split, residual, rho, beams)
        add_scaled(beams, -1.0, shrunk, shrunk)
        add_scaled(state, RELAXATION, shrunk, state)
        if iteration > 4 and moved + dot(shrunk, shrunk) < 1e-4 * dot(beams, beams):
            break
        if iteration > 1:
            _learn(rest, first_antennas, mean)
    return _expected_errors(sensing, variance, noise, first_antennas)


@kernel
def _learn(rest: Remainder, first_antennas: int, mean: float) -> None:
    beams, variance, power, elements = rest.beams, rest.variance[0], rest.variance[1], rest.neighbours.shape[2]
    total = np.float32(1e-30)
    for first, stop in ((0, first_antennas), (first_antennas, len(power))):
        for k in range(first, stop):
            for n in range(elements):
                power[k, n] = beams[0, k, n] * beams[0, k, n] + beams[1, k, n] * beams[1, k, n]
        for k in range(first, stop):
            for n in range(elements):
                variance[k, n] = np.float32(stop - first) * power[k, n]
            for other in range(first, stop):
                for n in range(elements):
                    variance[k, n] += power[other, n]
        for k in range(first, stop):
            _blur(variance[k], rest.neighbours[0], power[k])
            _blur(power[k], rest.neighbours[1], variance[k])
            for n in range(elements):
                # The power of 3/4 keeps a beam that starts low from dying out.
                root = np.sqrt(variance[k, n] / np.float32((stop - first) * mean))
                variance[k, n] = root * np.sqrt(root)
                total += variance[k, n]
    scale = np.float32(len(variance) * elements) / total
    for k in range(len(variance)):
        for n in range(elements):
            variance[k, n] = np.float32(mean) * (scale * variance[k, n] + _LEAST_SHARE)


@kernel
def _blur(x: np.ndarray, neighbours: np.ndarray, out: np.ndarray) -> None:
    for n in range(neighbours.shape[1]):
        out[n] = x[n] + _NEIGHBOUR_SHARE * (x[neighbours[0, n]] + x[neighbours[1, n]] - x[n] - x[n])


@kernel
def _expected_errors(sensing: Sensing, variance: np.ndarray, noise: float, first_antennas: int) -> tuple[float, float]:
    """As for a random sensing matrix: each beam sees the noise, plus all beams' errors spread over the measurements."""
    first, second = 1e30, 0.0
    for _ in range(8):
        seen = np.float32(noise + (first + second) / sensing.measurements)
        first = second = 0.0
        for k in range(len(variance)):
            error = np.float32(0)
            for n in range(sensing.elements):
                error += variance[k, n] * (seen / (variance[k, n] + seen))
            first, second = (
                (first + np.float64(error), second) if k < first_antennas else (first, second + np.float64(error))
            )
    return first, second
