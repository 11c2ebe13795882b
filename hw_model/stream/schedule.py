"""What the surface does at each sample: the firmware's commands, with the time that the elements need to settle."""

import math
from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

Activity = Literal["reflecting", "absorbing", "switching"]
_MOST_BYTES = 2**24
"""Of the past that is kept for a stream that lags: a few minutes while holding, or half a minute of training."""
_BYTES_OF_A_STRETCH = 300


class Draw(NamedTuple):
    """A pair's latest frame, which picks its channel."""

    number: int = 0
    slot: int = 0


Draws = Mapping[tuple[int, int], Draw]


class FramePlan(NamedTuple):
    """The surface from the end of the last frame to the start of the next."""

    commands: list[tuple[float, np.ndarray | None]]
    """In order: from which slot on it takes which states. None makes it absorb."""
    stop_slot: int
    draws: Draws


class Stretch(NamedTuple):
    """Samples during which nothing changes but the channel's own motion."""

    start: int
    stop: int
    activity: Activity
    states: np.ndarray | None
    """While it reflects."""
    draws: Draws
    size_bytes: int


class SurfaceSchedule:
    """It asks for the next frame only when a sample needs it, so the firmware runs on the samples' clock."""

    def __init__(self, next_frame: Callable[[], FramePlan], samples_per_slot: float, settle_slots: float) -> None:
        self._next_frame = next_frame
        self._samples_per_slot = samples_per_slot
        self._settle_slots = settle_slots
        self._stretches = deque[Stretch]()
        self._bytes = 0
        self._stop = 0
        self._states: np.ndarray | None = None
        self._settled_slot = 0.0
        self._counted_states: np.ndarray | None = None
        self._forgotten = Counter[Activity]()

    @property
    def start(self) -> int:
        """The earliest sample that it still knows."""
        return self._stretches[0].start if self._stretches else self._stop

    def at(self, sample: int) -> Stretch:
        while self._stop <= sample:
            self._add(self._next_frame())
        return self._stretches[bisect_right(self._stretches, sample, key=lambda stretch: stretch.stop)]

    def forget(self, slowest: int, fastest: int) -> None:
        """What all streams have passed; and where that leaves too much, also what only the slowest still needs."""
        while self._stretches and self._stretches[0].stop <= (fastest if self._bytes > _MOST_BYTES else slowest):
            stretch = self._stretches.popleft()
            self._bytes -= stretch.size_bytes
            self._forgotten[stretch.activity] += stretch.stop - stretch.start

    def samples_of(self, activity: Activity, until: int) -> int:
        kept = (stretch for stretch in self._stretches if stretch.activity == activity and stretch.start < until)
        return self._forgotten[activity] + sum(min(stretch.stop, until) - stretch.start for stretch in kept)

    def _add(self, frame: FramePlan) -> None:
        for slot, states in frame.commands:
            self._go_on(slot, frame.draws)
            if states is None or self._states is None or not np.array_equal(states, self._states):
                self._states = states
                self._settled_slot = slot + self._settle_slots
        self._go_on(frame.stop_slot, frame.draws)

    def _go_on(self, slot: float, draws: Draws) -> None:
        """With the last command, up to `slot`."""
        if self._states is None:
            self._append(slot, "absorbing", None, draws)
        else:
            self._append(min(slot, self._settled_slot), "switching", None, draws)
            self._append(slot, "reflecting", self._states, draws)

    def _append(self, stop_slot: float, activity: Activity, states: np.ndarray | None, draws: Draws) -> None:
        stop = math.ceil(round(stop_slot * self._samples_per_slot, 4))  # rounding errors must not add a sample
        if stop <= self._stop:
            return
        size_bytes = _BYTES_OF_A_STRETCH
        if states is not None and states is not self._counted_states:
            size_bytes += states.nbytes
            self._counted_states = states
        self._stretches.append(Stretch(self._stop, stop, activity, states, draws, size_bytes))
        self._bytes += size_bytes
        self._stop = stop
