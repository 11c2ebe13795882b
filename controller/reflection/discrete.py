"""The default optimizer: ascent directly on the codebook, one element at a time, from the best of several starts."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.processor.deadline import NEVER, Deadline, Pace
from controller.reflection.ascent import MAX_SWEEPS, Change, climb
from controller.reflection.determinant import Terms, Whitened, room_for, scaled
from controller.reflection.interface import Link, Reflection
from controller.reflection.screening import corners_of, improve, random_starts, rank, tabulate
from controller.reflection.settings import OptimizerSettings
from hw_model.compiler.jit import ZERO, kernel_that_allocates, with_fixed_types
from hw_model.surface.codebook import Circle, Codebook

# These trade rate against time, and were set by trial beside exhaustive search on small surfaces.
_CORNERS = 16
"""Directions in which the screening knows the codebook's farthest state."""
_SCREENED_FROM = 32
"""Elements. Fewer are too coarse for the relaxation that screening rests on, and cheap enough without it."""
_BRIEF_STEPS = 3
_ALL_STEPS = 10
_WORK = 256
"""Elements' worth of exact ascent: a smaller surface gets more starts and more finalists."""
_STARTS_PER_FINALIST = 6
_MOST_STARTS = 32
_EFFORTS = 4
"""Short of time, the starts are cut in quarters. The least effort, one start and one sweep, takes about a quarter."""


class _Effort(NamedTuple):
    brief_steps: int
    """Of screening, for every start."""
    all_steps: int
    """For the better third of them."""
    finalists: int
    """The starts that the exact ascent climbs from."""
    sweeps: int


class Discrete:
    wideband = True

    def __init__(self, codebook: Codebook, settings: OptimizerSettings) -> None:
        self._codebook = codebook
        self._pace = Pace()
        self._circle = codebook.circle
        self._corners = corners_of(codebook, _CORNERS)
        self._values = np.empty(0, complex) if codebook.values is None else codebook.values.astype(complex)
        self._search = with_fixed_types(_search)
        self._starts = lru_cache(2)(self._random_starts)

    def _random_starts(self, elements: int) -> np.ndarray:
        count = min(_STARTS_PER_FINALIST * _finalists(elements), _MOST_STARTS)
        return random_starts(self._corners, count, elements)

    def optimize(self, link: Link, start: np.ndarray | None = None, deadline: Deadline = NEVER) -> Reflection:
        level = self._pace.affordable(deadline, most=_EFFORTS, least=1)
        self._pace.begin()
        elements = link.incoming.shape[-2]
        starts = self._starts(elements).copy()
        if start is not None:
            starts = starts[: len(starts) // 2]
            known = self._codebook.coefficients(start)
            starts[0] = known.real, known.imag
        if level < _EFFORTS:
            starts = starts[: 1 + len(starts) * (level - 1) // _EFFORTS]
        screened = elements >= _SCREENED_FROM
        effort = _Effort(
            brief_steps=_BRIEF_STEPS if screened else 0,
            all_steps=_ALL_STEPS if screened else 0,
            finalists=_finalists(elements) if level == _EFFORTS else 1,
            sweeps=MAX_SWEEPS if level == _EFFORTS else level,
        )
        terms = scaled(link)
        small = room_for(terms, link.weights)
        states, coefficients = self._search(terms, self._values, self._circle, self._corners, starts, effort, small)
        if deadline != NEVER:  # other callers' links may be of another size
            self._pace.end(level)
        return Reflection.unchecked(states=states if len(self._values) else self._codebook.nearest(coefficients))


def _finalists(elements: int) -> int:
    return max(_WORK // elements, 1)


@kernel_that_allocates
def _search(
    terms: Terms,
    values: np.ndarray,
    circle: Circle,
    corners: np.ndarray,
    starts: np.ndarray,
    effort: _Effort,
    small: Whitened,
) -> tuple[np.ndarray, np.ndarray]:
    """Screen all starts briefly and the better third at length; then climb from the finalists.

    Returns the best states, and their coefficients.
    """
    count, _, elements = starts.shape
    screen = tabulate(terms, corners)
    rates = np.empty(count)
    for start in range(count):
        rates[start] = improve(screen, starts[start], first_step=ZERO, last_step=effort.brief_steps, small=small)
    for start in range(count):
        if rank(rates, start) < max(count // 3, effort.finalists):
            rates[start] = improve(screen, starts[start], effort.brief_steps, effort.all_steps, small)

    subcarriers = len(terms.direct)
    change = Change(np.empty(subcarriers, np.complex128), np.empty(subcarriers))
    states = np.empty((count, elements), np.int64)
    coefficients = np.empty((count, elements), np.complex128)
    best = 0
    best_rate = -np.inf
    for start in range(count):
        if rank(rates, start) >= effort.finalists:
            continue
        for n in range(elements):
            coefficients[start, n] = complex(starts[start, 0, n], starts[start, 1, n])
        rate = climb(terms, values, circle, states[start], coefficients[start], small, change, effort.sweeps)
        if not rate <= best_rate:
            best = start
            best_rate = rate
    return states[best], coefficients[best]
