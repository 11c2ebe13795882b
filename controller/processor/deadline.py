"""Work that must end on time. Kernels read no clock, so they are told beforehand how many steps they can afford."""

import math
from collections import deque
from statistics import median_high
from time import monotonic_ns
from typing import NamedTuple

from protocol.timing import Span, Stopwatch

_AIM = 0.92
"""Of the turnaround allowed. Half of all steps take longer than the last, so more misses more frames."""
_OPTIMIZERS_SHARE = 0.1
"""What the estimator leaves at least, so that an optimizer that had to hurry once can slow down again."""
_REMEMBERED = 5
"""Frames, of which the median counts: one that the host held up changes nothing."""
_FORGETTING = 0.98
"""Work that was once held up seems too slow ever to be tried again. So each time it is cut, it is thought quicker."""


class Deadline(NamedTuple):
    at_ns: float = math.inf
    """On the monotonic clock."""

    @property
    def left_ns(self) -> float:
        return self.at_ns - monotonic_ns()

    def sooner(self, by_ns: float) -> "Deadline":
        return Deadline(self.at_ns - by_ns)

    def share(self, share: float) -> "Deadline":
        """For a part of the work, which may take this share of the time that is left."""
        return Deadline(monotonic_ns() + share * self.left_ns)


NEVER = Deadline()


class Deadlines(NamedTuple):
    estimate: Deadline
    optimize: Deadline


_NO_DEADLINES = Deadlines(NEVER, NEVER)


class Pace:
    """How long one step of some work took when it last ran."""

    def __init__(self) -> None:
        self._step_ns = 1.0
        self._begun_ns = 0

    def affordable(self, deadline: Deadline, most: int, least: int = 0) -> int:
        """The steps that fit in before the deadline."""
        if deadline.at_ns == math.inf:
            return most
        steps = min(max(int(deadline.left_ns / self._step_ns), least), most)
        if steps < most:
            self._step_ns *= _FORGETTING
        return steps

    def allows(self, deadline: Deadline, steps: int) -> bool:
        return self.affordable(deadline, most=steps) == steps

    def begin(self) -> None:
        self._begun_ns = monotonic_ns()

    def end(self, steps: int) -> None:
        self._step_ns = max((monotonic_ns() - self._begun_ns) / max(steps, 1), 1.0)


class Budget:
    """Shares a turnaround out among its stages, by what they took in the last frames."""

    def __init__(self, turnaround_us: float | None) -> None:
        self._total_ns = None if turnaround_us is None else 1000 * turnaround_us
        self._last: Stopwatch | None = None
        self._optimizing_ns: deque[int] = deque([0], _REMEMBERED)
        self._ending_ns: deque[int] = deque([0], _REMEMBERED)

    def start(self, watch: Stopwatch) -> Deadlines:
        """For the turnaround that `watch` is timing."""
        if self._total_ns is None:
            return _NO_DEADLINES
        if self._last:
            self._learn(self._last.spans)
        self._last = watch
        optimize = Deadline(watch.arrived + _AIM * self._total_ns - median_high(self._ending_ns))
        for_optimizer_ns = max(median_high(self._optimizing_ns), _OPTIMIZERS_SHARE * self._total_ns)
        return Deadlines(estimate=optimize.sooner(for_optimizer_ns), optimize=optimize)

    def _learn(self, spans: list[Span]) -> None:
        _, _, last_end = spans[-1]
        for stage, begin, end in spans:
            if stage == "optimize":
                self._optimizing_ns.append(end - begin)
                self._ending_ns.append(last_end - end)
