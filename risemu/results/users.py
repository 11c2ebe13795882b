"""Each user's part of a base station's run."""

import math
from collections import Counter, defaultdict
from typing import Any

from risemu.results.frame_row import FrameRow

_BOUNDS = ("achieved", "perfect_csi", "random")


class UserTally:
    def __init__(self) -> None:
        self._sums: defaultdict[int, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._frames: Counter[int] = Counter()

    def add(self, row: FrameRow) -> None:
        sums = self._sums[row.ue2]
        sums["air_slots"] += row.air_slots
        sums["delivered"] += row.rate_delivered * row.air_slots
        if row.completed:
            self._frames[row.ue2] += 1
            sums["effective"] += row.rate_effective * row.air_slots
            for name in _BOUNDS:
                sums[name] += getattr(row, f"rate_{name}") / row.users

    def figures(self, users: list[int], all_slots: int) -> list[dict[str, Any]]:
        """`delivered` and `effective` are over all air time, the others' frames included."""
        return [self._of(user, all_slots or math.nan) for user in users]

    def _of(self, user: int, all_slots: float) -> dict[str, Any]:
        sums = self._sums[user]
        frames = self._frames[user]
        rates = {"delivered": sums["delivered"] / all_slots}
        rates |= {name: sums[name] / (frames or math.nan) for name in _BOUNDS}
        rates["effective"] = sums["effective"] / all_slots
        return {
            "ue": user,
            "rate_bps_hz": rates,
            "frames_completed": frames,
            "air_share": sums["air_slots"] / all_slots,
        }
