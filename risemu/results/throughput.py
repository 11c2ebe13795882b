"""What was delivered over time, in bounded memory."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hw_model.settings import RadioSettings
from risemu.results.frame_row import FrameRow

_MOST_MARKS = 4000
"""Many for each window, so that a window's edges fall close to one."""
_WINDOWS = 120
_FRAMES_IN_WINDOW = 3
"""At least, for each user. A shorter window would show single frames as spikes."""


class Throughput(NamedTuple):
    """In the windows between `edges_s`."""

    edges_s: np.ndarray
    by_user_mbit_s: dict[int, np.ndarray]
    """By the id of a pair's second UE."""

    @property
    def mbit_s(self) -> np.ndarray:
        return np.sum(list(self.by_user_mbit_s.values()), axis=0)

    @property
    def middles_s(self) -> np.ndarray:
        return (self.edges_s[1:] + self.edges_s[:-1]) / 2


class ThroughputHistory:
    """Marks how much each user had received by the start of a frame. Past a limit, every other mark goes."""

    def __init__(self) -> None:
        self._delivered: dict[int, float] = defaultdict(float)
        """In bit/s/Hz times slots."""
        self._marks: list[tuple[float, dict[int, float]]] = []
        self._spacing_ms = 0.0
        self._frames = 0
        self._last_start_ms = -math.inf
        self._last_slots = 0

    def add(self, row: FrameRow) -> None:
        if row.start_ms > self._last_start_ms:
            self._mark(row.start_ms)
            self._last_start_ms = row.start_ms
            self._last_slots = 0
        self._delivered[row.ue2] += row.rate_delivered * row.air_slots
        self._last_slots += row.air_slots
        self._frames += 1

    def _mark(self, time_ms: float) -> None:
        if not self._marks or time_ms >= self._marks[-1][0] + self._spacing_ms:
            self._marks.append((time_ms, dict(self._delivered)))
        if len(self._marks) > _MOST_MARKS:
            self._marks = self._marks[::2]
            self._spacing_ms = 2 * time_ms / _MOST_MARKS

    def duration_s(self, radio: RadioSettings) -> float:
        return self._last_start_ms / 1000 + self._last_slots / radio.slot_rate_hz

    def window_s(self, radio: RadioSettings) -> float:
        """One that suits this run: 1, 2 or 5 times a power of ten."""
        duration_s = self.duration_s(radio)
        wanted_s = duration_s * max(1 / _WINDOWS, _FRAMES_IN_WINDOW * len(self._delivered) / self._frames) or 1
        decade_s = 10 ** math.floor(math.log10(wanted_s))
        return next(step * decade_s for step in (1, 2, 5, 10) if step * decade_s >= 0.9 * wanted_s)

    def over(self, radio: RadioSettings, window_s: float | None = None) -> Throughput:
        """A frame's bits are spread over its air time. The last window takes in what is left of the run."""
        window_s = window_s or self.window_s(radio)
        duration_s = self.duration_s(radio) or window_s
        edges_s = np.append(window_s * np.arange(max(round(duration_s / window_s), 1)), duration_s)
        times_s = [*(time_ms / 1000 for time_ms, _ in self._marks), duration_s]
        mbit_per_unit = radio.bandwidth_hz / radio.slot_rate_hz / 1e6
        by_user = {}
        for user, total in sorted(self._delivered.items()):
            so_far = [*(delivered.get(user, 0) for _, delivered in self._marks), total]
            by_user[user] = mbit_per_unit * np.diff(np.interp(edges_s, times_s, so_far)) / np.diff(edges_s)
        return Throughput(edges_s, by_user)
