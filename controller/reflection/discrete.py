"""The default optimizer: ascent directly on the codebook, one element at a time, from the best of several starts."""

from functools import lru_cache

import numpy as np

from controller.reflection.determinant import Small, assemble, scaled, whiten_all
from controller.reflection.interface import Link, Reflection
from controller.reflection.screening import improve, tabulate
from controller.reflection.settings import OptimizerSettings
from hw_model.codebook import Codebook, lorentzian
from hw_model.jit import kernel, kernel_that_allocates

_MAX_SWEEPS = 12
_CORNERS = 16
_SCREENED_FROM = 32
"""Elements. Fewer are too coarse for the relaxation that screening rests on, and cheap enough without it."""
_SCREENING_STEPS = (0, 3, 10)
_WORK = 256
"""Elements' worth of exact ascent: a smaller surface gets more starts and more finalists."""


class Discrete:
    wideband = True

    def __init__(self, codebook: Codebook, settings: OptimizerSettings) -> None:
        self._codebook = codebook
        turns = np.exp(2j * np.pi * (np.arange(_CORNERS) + 0.1) / _CORNERS)
        values = lorentzian(np.angle(turns)) if codebook.values is None else codebook.values
        corners = values[np.unique((turns[:, None] * values).real.argmax(axis=1))]
        self._corners = np.column_stack([corners.real, corners.imag]).astype(np.float32)
        self._values = np.empty(0, complex) if codebook.values is None else values.astype(complex)
        self._starts = lru_cache(2)(self._random_starts)

    def _random_starts(self, elements: int) -> np.ndarray:
        """The same for every link, so that equal links get equal states: (starts, 2, elements)."""
        count = min(6 * max(_WORK // elements, 1), 32)
        picks = np.random.default_rng(0).integers(len(self._corners), size=(count, elements))
        return np.ascontiguousarray(self._corners[picks].mT)

    def optimize(self, link: Link, start: np.ndarray | None = None) -> Reflection:
        elements = link.incoming.shape[-2]
        starts = self._starts(elements)
        if start is None:
            starts = starts.copy()
        else:
            starts, coefficients = starts[: len(starts) // 2].copy(), self._codebook.coefficients(start)
            starts[0] = coefficients.real, coefficients.imag
        steps = _SCREENING_STEPS if elements >= _SCREENED_FROM else (0, 0, 0)
        finalists = max(_WORK // elements, 1)
        states, coefficients = _search(*scaled(link), self._values, self._corners, starts, steps, finalists)
        return Reflection.unchecked(states=states if len(self._values) else self._codebook.nearest(coefficients))


@kernel_that_allocates
def _search(
    u: np.ndarray,
    v: np.ndarray,
    direct: np.ndarray,
    values: np.ndarray,
    corners: np.ndarray,
    starts: np.ndarray,
    steps: tuple[int, int, int],
    finalists: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Screen all starts briefly and the better third at length; then climb from the finalists."""
    (subcarriers, elements, rows), bands = u.shape, np.empty((2, len(u)), np.complex128)
    small = np.empty_like(direct), np.empty((subcarriers, rows, rows), np.complex128), np.empty_like(direct)
    terms, work = np.empty((direct.size, 2, elements), np.float32), np.empty((5, elements), np.float32)
    link, rates = (terms, tabulate(u, v, terms), direct), np.empty(len(starts))
    for start in range(len(starts)):
        rates[start] = improve(link, corners, starts[start], steps[0], steps[1], small, work)
    for start in range(len(starts)):
        if _rank(rates, start) < max(len(starts) // 3, finalists):
            rates[start] = improve(link, corners, starts[start], steps[1], steps[2], small, work)

    states, coefficients = np.empty((2, elements), np.int64), np.empty((2, elements), np.complex128)
    kept, best = 0, -np.inf
    for start in range(len(starts)):
        if _rank(rates, start) < finalists:
            for n in range(elements):
                coefficients[1 - kept, n] = complex(starts[start, 0, n], starts[start, 1, n])
            rate = _climb(u, v, direct, values, states[1 - kept], coefficients[1 - kept], small, bands)
            if not rate <= best:
                kept, best = 1 - kept, rate
    return states[kept], coefficients[kept]


@kernel
def _rank(rates: np.ndarray, index: int) -> int:
    rank = 0
    for other in range(len(rates)):
        rank += rates[other] > rates[index] or (rates[other] == rates[index] and other < index)
    return rank


@kernel
def _climb(
    u: np.ndarray,
    v: np.ndarray,
    direct: np.ndarray,
    values: np.ndarray,
    states: np.ndarray,
    coefficients: np.ndarray,
    small: Small,
    bands: np.ndarray,
) -> float:
    """Give each element in turn its best state, until none changes. No `values` stands for the Lorentzian circle."""
    g = small[0]
    assemble(u, v, direct, coefficients, g)
    nats = whiten_all(small)
    for sweep in range(_MAX_SWEEPS):
        before, moved = nats, False
        for n in range(len(coefficients)):
            _determinant_change(u, v, n, small, bands)
            old = coefficients[n]
            states[n], new = _best_state(values, old, bands)
            if new != old:
                coefficients[n], moved = new, True
                for f in range(len(g)):
                    for i in range(g.shape[1]):
                        for k in range(g.shape[2]):
                            g[f, i, k] += (new - old) * u[f, n, i] * v[f, n, k]
                nats = whiten_all(small)
        # The first sweep also rounds a start that lay between the states, which may cost rate.
        if not moved or (sweep and nats - before <= 3e-4 * nats):
            break
    return nats


@kernel
def _determinant_change(u: np.ndarray, v: np.ndarray, n: int, small: Small, bands: np.ndarray) -> None:
    """Changing φₙ by δ adds δ·u vᵀ to G, and multiplies the determinant by exactly 1 + 2 Re(δ·c) + |δ|²·d.

    With p = t u and a = x conj(v) from `whiten`, c = aᴴp and d = |c|² + ‖p‖² (‖v‖² − ‖a‖²). `bands` becomes each
    subcarrier's c and d.
    """
    _, t, x = small
    for f in range(len(u)):
        c, p_energy, v_less_a_energy = 0j, 0.0, 0.0
        for k in range(v.shape[2]):
            v_less_a_energy += v[f, n, k].real ** 2 + v[f, n, k].imag ** 2
        for i in range(u.shape[2]):
            p = conjugate_a = 0j
            for j in range(i + 1):
                p += t[f, i, j] * u[f, n, j]
            for k in range(v.shape[2]):
                conjugate_a += x[f, i, k].conjugate() * v[f, n, k]
            c += conjugate_a * p
            p_energy += p.real**2 + p.imag**2
            v_less_a_energy -= conjugate_a.real**2 + conjugate_a.imag**2
        bands[0, f], bands[1, f] = c, c.real**2 + c.imag**2 + p_energy * max(v_less_a_energy, 0.0)


@kernel
def _best_state(values: np.ndarray, old: complex, bands: np.ndarray) -> tuple[int, complex]:
    """The state with the highest product of the subcarriers' factors; on the circle, with the highest sum."""
    if not len(values):
        pull = 0j
        for f in range(bands.shape[1]):
            pull += bands[0, f].conjugate() - bands[1, f].real * (old - 0.5j)
        return 0, 0.5j + (pull * (0.5 / abs(pull)) if pull else 0.5)
    chosen, best = 0, -np.inf
    for state in range(len(values)):
        change, gain = values[state] - old, 0.0
        for f in range(bands.shape[1]):
            # The product less 1, which keeps a faint link's gains from vanishing beside the 1.
            gain += (1 + gain) * (
                2 * (change * bands[0, f]).real + bands[1, f].real * (change.real**2 + change.imag**2)
            )
        if gain > best:
            chosen, best = state, gain
    return chosen, values[chosen]
