"""The chapter's optimizer: gradient ascent on the element's circle, then rounding to the codebook."""

from typing import NamedTuple

import numpy as np

from controller.processor.deadline import NEVER, Deadline, Pace
from controller.reflection.determinant import Terms, Whitened, assemble, differentiate, room_for, scaled, whiten_all
from controller.reflection.interface import Link, Reflection
from controller.reflection.settings import OptimizerSettings
from hw_model.compiler.jit import kernel
from hw_model.surface.codebook import Codebook

# These trade the last of the rate against time, and were set by trial on the chapter's scenario.
STEP = 2.5
"""Radians for each bit/s/Hz per radian. A longer step gets there sooner, until it overshoots."""
MAX_ITERATIONS = 500
_SETTLED = 1e-7
"""The relative change of the rate that ends the ascent."""


class _Ascent(NamedTuple):
    terms: Terms
    centre: complex
    radius: float
    """Of the circle that the coefficients lie on."""
    phases: np.ndarray
    coefficients: np.ndarray
    gradient: np.ndarray
    small: Whitened


class Gradient:
    """A measured codebook is relaxed to the circle that its states lie around."""

    wideband = True

    def __init__(self, codebook: Codebook, settings: OptimizerSettings) -> None:
        self._codebook = codebook
        self._pace = Pace()
        self._centre, self._radius = codebook.circle

    def optimize(self, link: Link, start: np.ndarray | None = None, deadline: Deadline = NEVER) -> Reflection:
        if start is None:
            phases = np.random.default_rng(0).uniform(0, 2 * np.pi, link.incoming.shape[-2:-1])
        else:
            phases = np.angle(self._codebook.coefficients(start) - self._centre)
        most = self._pace.affordable(deadline, most=MAX_ITERATIONS, least=1)
        self._pace.begin()
        iterations = _ascend(self._ascent(link, phases), most)
        self._pace.end(iterations)
        return Reflection.unchecked(states=self._codebook.nearest(self._centre + self._radius * np.exp(1j * phases)))

    def gradient(self, link: Link, phases: np.ndarray) -> np.ndarray:
        """∂ rate / ∂ phases, in bit/s/Hz per radian."""
        ascent = self._ascent(link, phases)
        _differentiate(ascent)
        return ascent.gradient

    def _ascent(self, link: Link, phases: np.ndarray) -> _Ascent:
        terms = scaled(link)
        return _Ascent(
            terms=terms,
            centre=self._centre,
            radius=self._radius,
            phases=phases,
            coefficients=np.empty(len(phases), complex),
            gradient=np.empty(len(phases)),
            small=room_for(terms, link.weights),
        )


@kernel
def _ascend(ascent: _Ascent, most: int) -> int:
    """Returns the iterations taken."""
    previous = 0.0
    for iteration in range(most):
        rate = _differentiate(ascent)
        if abs(rate - previous) <= _SETTLED * rate:
            return iteration + 1
        previous = rate
        # Below 1 bit/s/Hz the gradient shrinks with the rate, and a fixed step would get nowhere.
        step = STEP / min(rate, 1.0)
        for n in range(len(ascent.phases)):
            ascent.phases[n] += step * ascent.gradient[n]
    return most


@kernel
def _differentiate(ascent: _Ascent) -> float:
    """Set the gradient ∂rate/∂θₙ = −2 Im((φₙ − centre) · mean over f of u[f, n]ᵀ S[f] v[f, n]), with S from
    `differentiate`, and return the rate; both in bits."""
    u, v, direct = ascent.terms
    phases = ascent.phases
    coefficients = ascent.coefficients
    for n in range(len(phases)):
        coefficients[n] = ascent.centre + complex(ascent.radius * np.cos(phases[n]), ascent.radius * np.sin(phases[n]))
    assemble(u, v, direct, coefficients, ascent.small.g)
    nats = whiten_all(ascent.small)
    differentiate(ascent.small)
    slopes = ascent.small.g
    for n in range(len(phases)):
        total = 0j
        for f in range(len(slopes)):
            for i in range(slopes.shape[1]):
                for k in range(slopes.shape[2]):
                    total += slopes[f, i, k] * u[f, n, i] * v[f, n, k]
        ascent.gradient[n] = -2 / (np.log(2) * len(slopes)) * (total * (coefficients[n] - ascent.centre)).imag
    return max(nats, 0.0) / np.log(2)
