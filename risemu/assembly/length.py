"""How long a run lasts."""

import math
from typing import NamedTuple

from hw_model import checks
from risemu.errors import InputError
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario

USUAL_FRAMES = 100


class Length(NamedTuple):
    """Whichever is reached first. With neither, a run lasts until it is stopped."""

    frames: int | None = None
    """For each pair."""
    seconds: float | None = None
    """Of air time. The frame that passes it is the last."""

    def ends_with(self, row: FrameRow, scenario: Scenario) -> bool:
        if self.seconds is None or row.place + 1 < row.users:
            return False
        return row.start_ms + row.frame_slots * scenario.radio.slot_us / 1000 >= 1000 * self.seconds


def length_of(scenario: Scenario, frames: int | None, seconds: float | None, least_frames: int = 1) -> Length:
    """Given neither, a run covers a file with a time axis, or else has the usual frames. Raises InputError."""
    if frames is not None:
        frames = checks.count("frames", frames, least=least_frames)
    if seconds is not None and not 0 < checks.number("seconds", seconds, most=math.inf) < math.inf:
        raise InputError(f"seconds must be above 0 and finite, not {seconds}")
    if frames is not None or seconds is not None:
        return Length(frames, seconds)
    return Length(seconds=scenario.file_duration_s) if scenario.file_duration_s else Length(USUAL_FRAMES)
