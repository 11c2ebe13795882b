"""The chapter's optimizer: gradient ascent on the Lorentzian circle, then rounding to the codebook."""

import numpy as np

from controller.reflection.determinant import assemble, differentiate, scaled, whiten_all
from controller.reflection.interface import Link, Reflection
from controller.reflection.settings import OptimizerSettings
from hw_model.codebook import Codebook, lorentzian
from hw_model.jit import kernel

STEP = 2.5
MAX_ITERATIONS = 500
_SETTLED = 1e-7
_Buffers = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Gradient:
    """A measured codebook is relaxed to the circle that its states lie around."""

    wideband = True

    def __init__(self, codebook: Codebook, settings: OptimizerSettings) -> None:
        self._codebook = codebook
        values = lorentzian([0, np.pi]) if codebook.values is None else codebook.values
        self._centre = complex(values.mean())
        self._radius = float(abs(values - self._centre).mean())

    def optimize(self, link: Link, start: np.ndarray | None = None) -> Reflection:
        if start is None:
            phases = np.random.default_rng(0).uniform(0, 2 * np.pi, link.incoming.shape[-2:-1])
        else:
            phases = np.angle(self._codebook.coefficients(start) - self._centre)
        _ascend(*self._arguments(link, phases))
        return Reflection.unchecked(states=self._codebook.nearest(self._centre + self._radius * np.exp(1j * phases)))

    def gradient(self, link: Link, phases: np.ndarray) -> np.ndarray:
        """∂ rate / ∂ phases, in bit/s/Hz per radian."""
        arguments = self._arguments(link, phases)
        _differentiate(*arguments)
        return arguments[-1][-1]

    def _arguments(
        self, link: Link, phases: np.ndarray
    ) -> tuple[tuple[np.ndarray, ...], complex, float, np.ndarray, _Buffers]:
        terms = scaled(link)
        g, t = np.empty_like(terms[2]), np.empty((*terms[2].shape[:2], terms[2].shape[1]), complex)
        buffers = g, t, np.empty_like(g), np.empty(len(phases), complex), np.empty(len(phases))
        return terms, self._centre, self._radius, phases, buffers


@kernel
def _ascend(
    terms: tuple[np.ndarray, ...], centre: complex, radius: float, phases: np.ndarray, buffers: _Buffers
) -> None:
    previous, gradient = 0.0, buffers[4]
    for _ in range(MAX_ITERATIONS):
        rate = _differentiate(terms, centre, radius, phases, buffers)
        if abs(rate - previous) <= _SETTLED * rate:
            return
        # Below 1 bit/s/Hz the gradient shrinks with the rate, and a fixed step would get nowhere.
        previous, step = rate, STEP / min(rate, 1.0)
        for n in range(len(phases)):
            phases[n] += step * gradient[n]


@kernel
def _differentiate(
    terms: tuple[np.ndarray, ...], centre: complex, radius: float, phases: np.ndarray, buffers: _Buffers
) -> float:
    """Write ∂rate/∂θₙ = −2 Im((φₙ − centre) · mean over f of u[f, n]ᵀ S[f] v[f, n]) into the last buffer, with S from
    `differentiate`, and return the rate; both in bits."""
    (u, v, direct), (g, t, x, coefficients, gradient) = terms, buffers
    for n in range(len(phases)):
        coefficients[n] = centre + complex(radius * np.cos(phases[n]), radius * np.sin(phases[n]))
    assemble(u, v, direct, coefficients, g)
    nats = whiten_all((g, t, x))
    differentiate((g, t, x))
    for n in range(len(phases)):
        total = 0j
        for f in range(len(g)):
            for i in range(g.shape[1]):
                for k in range(g.shape[2]):
                    total += g[f, i, k] * u[f, n, i] * v[f, n, k]
        gradient[n] = -2 / (np.log(2) * len(g)) * (total * (coefficients[n] - centre)).imag
    return max(nats, 0.0) / np.log(2)
