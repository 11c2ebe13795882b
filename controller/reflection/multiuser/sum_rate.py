"""The optimizer for users that are served at once: the states and the precoder together, for the weighted sum rate.

From each of several starts, a step of the precoder (`wmmse`) alternates with a step of all elements (`screening`).
Which users a start ends up serving is decided early, so many starts are tried briefly, and the best go on.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.processor.deadline import NEVER, Deadline, Pace
from controller.reflection.determinant import Terms
from controller.reflection.interface import Reflection
from controller.reflection.multiuser import wmmse
from controller.reflection.multiuser.precoding import receivers_for
from controller.reflection.multiuser.users import Users
from controller.reflection.screening import Screen, corners_of, fill_channels, move, random_starts, rank, tabulate
from hw_model.compiler.jit import kernel, kernel_that_allocates, with_fixed_types
from hw_model.surface.codebook import Codebook


class Effort(NamedTuple):
    starts: int
    steps: tuple[int, int, int]
    """The step that all starts reach, that the better third reach, and that the best reaches."""
    corners: int
    """Directions in which the codebook's farthest state is known."""


IN_A_FRAME = Effort(starts=6, steps=(5, 12, 24), corners=16)
OFFLINE = Effort(starts=24, steps=(20, 80, 300), corners=64)
"""Fifteen times the time, for about 6% more on the default channel at 10 dB."""
_PRECODER_STEPS = 2
"""For each step of the elements. With one, the slopes mostly show interference that the precoder could remove."""
_EMPHASIS_DB = 20
"""The range of the streams' random powers at a start, which leads it to a set of users of its own."""


class SumRate:
    def __init__(self, codebook: Codebook, effort: Effort = IN_A_FRAME) -> None:
        self._codebook = codebook
        self._effort = effort
        self._corners = corners_of(codebook, effort.corners)
        self._starts = lru_cache(2)(lambda elements: random_starts(self._corners, effort.starts, elements))
        self._pace = Pace()
        self._search = with_fixed_types(_search)

    def optimize(self, users: Users, start: np.ndarray | None = None, deadline: Deadline = NEVER) -> Reflection:
        """The precoder is that of the search, which `precode` then fits to the states as they were rounded."""
        count = self._pace.affordable(deadline, most=self._effort.starts, least=1)
        self._pace.begin()
        elements, sending = users.links[0].incoming.shape[-2:]
        rows = users.in_rows(power=sending)  # a link's SNR is for each antenna
        terms = Terms(rows.outgoing, rows.incoming, rows.direct)
        receivers = receivers_for(terms.direct.shape, users.audience)
        starts = self._starts(elements)[:count].copy()
        if start is not None:
            known = self._codebook.coefficients(start)
            starts[0] = known.real, known.imag
        streams = len(receivers.powers)
        emphases = _emphases(self._effort.starts, streams) * receivers.weights.repeat(streams // len(users.links))
        steps = self._effort.steps if count > 1 else (self._effort.steps[0],) * 3
        (real, imag), columns = self._search(terms, self._corners, starts, emphases, steps, receivers)
        if deadline != NEVER:
            self._pace.end(count)
        return Reflection.unchecked(states=self._codebook.nearest(real + 1j * imag.astype(float)), precoder=columns.T)


@lru_cache(16)
def _emphases(starts: int, streams: int) -> np.ndarray:
    """The first start treats all streams alike."""
    decibels = np.random.default_rng(0).uniform(-_EMPHASIS_DB, 0, (starts, streams))
    decibels[0] = 0
    return 10 ** (decibels / 10)


@kernel_that_allocates
def _search(
    terms: Terms,
    corners: np.ndarray,
    starts: np.ndarray,
    emphases: np.ndarray,
    steps: tuple[int, int, int],
    receivers: wmmse.Receivers,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the best start's coefficients, which may lie between the states, and its precoder's columns."""
    screen = tabulate(terms, corners)
    channels = np.empty_like(terms.direct)
    columns = np.zeros((len(starts), emphases.shape[1], channels.shape[2]), np.complex128)
    for start in range(len(starts)):
        fill_channels(screen, starts[start], channels)
        wmmse.assume(receivers, emphases[start])
        wmmse.steer(channels, receivers, columns[start])

    rates = np.zeros(len(starts))
    ranked = np.zeros(len(starts))
    best = 0
    step = 0
    kept = len(starts)
    for stage in range(len(steps)):
        for start in range(len(starts)):
            rates[start] = -np.inf
            if rank(ranked, start) < kept:
                rates[start] = _ascend(screen, starts[start], columns[start], step, steps[stage], receivers, channels)
                best = start
        rates, ranked = ranked, rates
        step = steps[stage]
        kept = 1 if stage else (kept + 2) // 3
    return starts[best], columns[best]


@kernel
def _ascend(
    screen: Screen,
    coefficients: np.ndarray,
    columns: np.ndarray,
    first_step: int,
    last_step: int,
    receivers: wmmse.Receivers,
    channels: np.ndarray,
) -> float:
    """Frank and Wolfe's steps, as in `screening.improve`. Returns the weighted sum rate in nats."""
    fill_channels(screen, coefficients, channels)
    nats = wmmse.receive(channels, columns, receivers)
    for step in range(first_step, last_step):
        wmmse.differentiate(channels, columns, receivers)
        move(screen, channels, 3 / (step + 4), coefficients)
        fill_channels(screen, coefficients, channels)
        # The filters are still those from before the move, so that the precoder restores its nulls first.
        for _ in range(_PRECODER_STEPS):
            wmmse.steer(channels, receivers, columns)
            nats = wmmse.receive(channels, columns, receivers)
    return nats
