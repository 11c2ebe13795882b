"""Optimizing for states that change with frequency, around an optimizer that knows one value for each state.

Most of the change is common to all states: on subcarrier f they are near slope[f] · values + offset[f], and exactly so
if there are two. That part moves into the link. An exact ascent on each subcarrier's own values then sees to the rest.
"""

import math

import numpy as np

from controller.processor.deadline import NEVER, Deadline, Pace
from controller.reflection.ascent import MAX_SWEEPS, Change, determinant_change
from controller.reflection.determinant import Terms, Whitened, room_for, scaled, whiten_all
from controller.reflection.interface import Link, Reflection, TimedOptimizer
from hw_model.compiler.jit import kernel
from hw_model.surface.codebook import Codebook

_MOST_SUBCARRIERS = 256
"""That the exact ascent works on, which bounds its time. No run has more."""


class OverBand:
    def __init__(self, optimizer: TimedOptimizer, codebook: Codebook, climbs: bool) -> None:
        """Without `climbs`, the result stays that optimizer's own."""
        assert codebook.values is not None and codebook.band_values is not None
        self._optimizer = optimizer
        self._codebook = codebook
        self._pace = Pace()
        self._band_values = codebook.band_values
        self._climbs = climbs and len(codebook.values) > 2
        basis = np.column_stack([codebook.values, np.ones(len(codebook.values))])
        fit, *_ = np.linalg.lstsq(basis, codebook.band_values.T)
        self._slopes, self._offsets = fit[..., None, None]

    def optimize(self, link: Link, start: np.ndarray | None = None, deadline: Deadline = NEVER) -> Reflection:
        if link.direct.ndim == 2:  # the carrier alone
            return self._optimizer.optimize(link, start, deadline)
        common = Link.unchecked(
            incoming=link.incoming * self._slopes,
            outgoing=link.outgoing,
            direct=link.direct + self._offsets * (link.outgoing.mT @ link.incoming),
            snr=link.snr,
        )
        found = self._optimizer.optimize(common, start, deadline)
        if not (self._climbs and self._pace.allows(deadline, steps=1)):
            return found
        self._pace.begin()
        candidates = found.states, self._climbed(link, found.states.copy())
        states = max(candidates, key=lambda own: link.rate(self._codebook.responses(own)))
        self._pace.end(steps=1)
        return Reflection.unchecked(states=states)

    def _climbed(self, link: Link, states: np.ndarray) -> np.ndarray:
        stride = math.ceil(len(link.direct) / _MOST_SUBCARRIERS)
        terms = Terms(*(np.ascontiguousarray(part[::stride]) for part in scaled(link)))
        values = np.ascontiguousarray(self._band_values[::stride])
        small = room_for(terms)
        small.g[:] = terms.direct + (terms.u.mT * values[:, None, states]) @ terms.v
        change = Change(c=np.empty(len(values), complex), d=np.empty(len(values)))
        _climb(terms, values, states, small, change)
        return states


@kernel
def _climb(terms: Terms, values: np.ndarray, states: np.ndarray, small: Whitened, change: Change) -> None:
    """As `ascent.climb`, with `values` (subcarriers, states). `small.g` holds the G of `states`."""
    u, v, _ = terms
    g = small.g
    whiten_all(small)
    for _sweep in range(MAX_SWEEPS):
        moved = False
        for n in range(len(states)):
            determinant_change(u, v, n, small, out=change)
            old = states[n]
            new = _best_state(values, old, change)
            if new == old:
                continue
            states[n] = new
            moved = True
            for f in range(len(g)):
                delta = values[f, new] - values[f, old]
                for i in range(g.shape[1]):
                    for k in range(g.shape[2]):
                        g[f, i, k] += delta * u[f, n, i] * v[f, n, k]
            whiten_all(small)
        if not moved:
            return


@kernel
def _best_state(values: np.ndarray, old: int, change: Change) -> int:
    """The one with the highest product of the subcarriers' factors."""
    chosen = old
    best = 0.0
    for state in range(values.shape[1]):
        gain = 0.0  # the product less 1
        for f in range(len(values)):
            delta = values[f, state] - values[f, old]
            gain += (1 + gain) * (2 * (delta * change.c[f]).real + change.d[f] * (delta.real**2 + delta.imag**2))
        if gain > best:
            chosen = state
            best = gain
    return chosen
