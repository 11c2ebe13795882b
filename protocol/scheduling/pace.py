"""Holding air time to the wall clock. It stays a count of slots; a frame's data only waits until its time has come."""

import math
from collections import deque

from protocol.actions import Send

_MOST_BEHIND_S = 0.1
"""A host that has stalled makes up for this much. More would show an application a burst that no link could carry."""


class Pace:
    def __init__(self, slots_per_s: float | None = None) -> None:
        """Without a rate, nothing waits and no idle time passes."""
        self._slots_per_s = slots_per_s
        self._origin: float | None = None
        """The time of slot 0."""
        self._passed_on_at = -math.inf
        """When the latest data was due."""
        self._waiting: deque[tuple[float, list[Send]]] = deque()

    @property
    def deadline(self) -> float:
        return self._waiting[0][0] if self._waiting else math.inf

    def slot_after_rest(self, free_slot: int, now: float) -> int:
        """Where a frame starts after the air was idle."""
        if not self._slots_per_s:
            return free_slot
        if self._origin is None:
            self._origin = now - free_slot / self._slots_per_s
            return free_slot
        return max(free_slot, math.floor((now - self._origin) * self._slots_per_s))

    def slot_after_data(self, free_slot: int, now: float) -> int:
        """Where a frame starts that was asked for as soon as one with room to spare had ended.

        The time that its receiver took over the data was the host's, in which a real link would have gone on sending.
        """
        return self.slot_after_rest(free_slot, self._passed_on_at if now - self._passed_on_at < _MOST_BEHIND_S else now)

    def hold_back(self, sends: list[Send], until_slot: int, now: float) -> float:
        """Returns when they are due."""
        due = now
        if self._slots_per_s and self._origin is not None:
            self._origin = max(self._origin, now - _MOST_BEHIND_S - until_slot / self._slots_per_s)
            due = max(self._origin + until_slot / self._slots_per_s, now)
        self._passed_on_at = due
        self._waiting.append((due, sends))
        return due

    def take_due(self, now: float) -> list[Send]:
        due = []
        while self.deadline <= now:
            due += self._waiting.popleft()[1]
        return due

    def discard(self) -> None:
        self._waiting.clear()
