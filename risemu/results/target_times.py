"""Where the time goes on the target processor, as a user's firmware reports it."""

import math
from collections.abc import Iterator
from typing import Any

from risemu.results.frame_row import FrameRow

TOTAL = "total"
_REST = "other"


def stages_of(row: FrameRow) -> dict[str, float]:
    """In microseconds, in their order, and then what they leave of the firmware's time. Empty if it reports no time."""
    if math.isnan(row.firmware_us):
        return {}
    stages = dict(row.firmware_stages_us)
    if stages and (rest_us := row.firmware_us - sum(stages.values())) > 1e-3 * row.firmware_us:
        stages[_REST] = stages.get(_REST, 0) + rest_us
    return stages


class TargetTrack:
    """The target's track in a Chrome trace."""

    _PID = 0

    def __init__(self) -> None:
        self._frames: dict[int, tuple[float, dict[str, float]]] = {}

    def add(self, row: FrameRow) -> None:
        if not math.isnan(row.firmware_us):
            self._frames[row.frame] = row.firmware_us, stages_of(row)

    def __len__(self) -> int:
        return len(self._frames)

    def events(self, name: str, asked_at_us: dict[int, float]) -> Iterator[dict[str, Any]]:
        """A frame begins when the board asked. A slow target takes longer than its emulation, and then falls behind."""
        if self._frames:
            yield {"ph": "M", "name": "process_name", "pid": self._PID, "args": {"name": name}}
        free_at_us = 0.0
        for frame, (total_us, stages) in self._frames.items():
            begin_us = max(free_at_us, asked_at_us.get(frame, 0))
            free_at_us = begin_us + total_us
            common = {"ph": "X", "cat": "target", "pid": self._PID, "tid": self._PID, "args": {"frame": frame}}
            for stage, duration_us in (stages or {TOTAL: total_us}).items():
                yield {**common, "name": stage, "ts": begin_us, "dur": duration_us}
                begin_us += duration_us
