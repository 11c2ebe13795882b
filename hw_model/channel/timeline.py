"""Playing a file's time axis on the air's clock."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Moment(NamedTuple):
    time_s: float
    """On the file's own axis."""
    direction: int
    """+1, or −1 while the file plays backward."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Air time 0 is the first sample. At its end the file plays backward, and so on: the channel never jumps."""

    time_s: np.ndarray

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0])

    def at(self, air_s: float) -> Moment:
        if not self.duration_s:
            return Moment(float(self.time_s[0]), 1)
        passes, into_s = divmod(air_s, self.duration_s)
        if passes % 2:
            return Moment(float(self.time_s[-1] - into_s), -1)
        return Moment(float(self.time_s[0] + into_s), 1)

    def between(self, time_s: float) -> list[tuple[int, float]]:
        """The one or two samples around a time on the file's axis, with their weights in a linear interpolation."""
        later = int(self.time_s.searchsorted(time_s).clip(max=len(self.time_s) - 1))
        if later == 0 or time_s >= self.time_s[later]:
            return [(later, 1.0)]
        share = float((time_s - self.time_s[later - 1]) / (self.time_s[later] - self.time_s[later - 1]))
        return [(later - 1, 1 - share), (later, share)]

    def nearest(self, time_s: float) -> int:
        return max(self.between(time_s), key=lambda sample: sample[1])[0]
