"""Exact ascent on the codebook: each element in turn gets its best state, given all the others."""

from typing import NamedTuple

import numpy as np

from controller.reflection.determinant import Terms, Whitened, assemble, whiten_all
from hw_model.compiler.jit import kernel
from hw_model.surface.codebook import Circle

MAX_SWEEPS = 12
_SETTLED = 3e-4
"""Of the rate, that a sweep must gain for another to follow. It bounds what is given up, and was set by trial."""


class Change(NamedTuple):
    """Changing an element by δ multiplies subcarrier f's determinant by exactly 1 + 2 Re(δ·c[f]) + |δ|²·d[f].

    A weight scales c and d. One element changes so little that this stands for raising the factor to that power.
    """

    c: np.ndarray
    d: np.ndarray


@kernel
def climb(
    terms: Terms,
    values: np.ndarray,
    circle: Circle,
    states: np.ndarray,
    coefficients: np.ndarray,
    small: Whitened,
    change: Change,
    most_sweeps: int,
) -> float:
    """Sweep over the elements until none changes, and return the rate in nats.

    `values` are the codebook's; none stands for any point of the `circle`, which leaves `states` at zero.
    """
    u, v, direct = terms
    g = small.g
    assemble(u, v, direct, coefficients, g)
    nats = whiten_all(small)
    for sweep in range(most_sweeps):
        before = nats
        moved = False
        for n in range(len(coefficients)):
            determinant_change(u, v, n, small, out=change)
            old = coefficients[n]
            states[n], new = _best_state(values, circle, old, change)
            if new == old:
                continue
            coefficients[n] = new
            moved = True
            for f in range(len(g)):
                for i in range(g.shape[1]):
                    for k in range(g.shape[2]):
                        g[f, i, k] += (new - old) * u[f, n, i] * v[f, n, k]
            nats = whiten_all(small)
        # The first sweep also rounds a start that lay between the states, which may cost rate.
        if not moved or (sweep and nats - before <= _SETTLED * nats):
            break
    return nats


@kernel
def determinant_change(u: np.ndarray, v: np.ndarray, n: int, small: Whitened, out: Change) -> None:
    """Changing φₙ by δ adds δ·u vᵀ to G. With p = t u and a = x conj(v): c = aᴴp, d = |c|² + ‖p‖² (‖v‖² − ‖a‖²)."""
    t = small.t
    x = small.x
    for f in range(len(u)):
        c = 0j
        p_energy = 0.0
        v_less_a_energy = 0.0
        for k in range(v.shape[2]):
            v_less_a_energy += v[f, n, k].real ** 2 + v[f, n, k].imag ** 2
        for i in range(u.shape[2]):
            p = 0j
            for j in range(i + 1):
                p += t[f, i, j] * u[f, n, j]
            conjugate_a = 0j
            for k in range(v.shape[2]):
                conjugate_a += x[f, i, k].conjugate() * v[f, n, k]
            c += conjugate_a * p
            p_energy += p.real**2 + p.imag**2
            v_less_a_energy -= conjugate_a.real**2 + conjugate_a.imag**2
        out.c[f] = small.weights[f] * c
        out.d[f] = small.weights[f] * (c.real**2 + c.imag**2 + p_energy * max(v_less_a_energy, 0.0))


@kernel
def _best_state(values: np.ndarray, circle: Circle, old: complex, change: Change) -> tuple[int, complex]:
    """The state with the highest product of the subcarriers' factors; on the circle, with the highest sum."""
    c, d = change
    if not len(values):
        pull = 0j
        for f in range(len(c)):
            pull += c[f].conjugate() - d[f] * (old - circle.centre)
        return 0, circle.centre + (pull * (circle.radius / abs(pull)) if pull else circle.radius)
    chosen = 0
    best = -np.inf
    for state in range(len(values)):
        delta = values[state] - old
        # The product less 1, which keeps a faint link's gains from vanishing beside the 1.
        gain = 0.0
        for f in range(len(c)):
            gain += (1 + gain) * (2 * (delta * c[f]).real + d[f] * (delta.real**2 + delta.imag**2))
        if gain > best:
            chosen = state
            best = gain
    return chosen, values[chosen]
