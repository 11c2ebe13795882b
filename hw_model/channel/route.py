"""Where a scene's UEs are at each time."""

import bisect
import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hw_model.settings import SceneSettings

_NEAREST_SHARE = 0.1
"""A UE with a velocity turns back at this share of its first distance from the surface's plane."""


class Leg(NamedTuple):
    start_m: np.ndarray
    velocity_m_s: np.ndarray
    duration_s: float


@dataclass(frozen=True)
class Route:
    """Straight legs, which a UE walks there and back again and again. One that stands has a leg of no duration."""

    legs: tuple[Leg, ...]

    @cached_property
    def corner_times_s(self) -> list[float]:
        """When each leg starts, and when the last one ends."""
        return [0.0, *itertools.accumulate(leg.duration_s for leg in self.legs)]

    @property
    def duration_s(self) -> float:
        """One way."""
        return self.corner_times_s[-1]

    def at(self, time_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The position and the velocity."""
        passes, into_s = divmod(time_s, self.duration_s) if self.duration_s else (0, 0)
        direction = -1 if passes % 2 else 1
        along_s = into_s if direction == 1 else self.duration_s - into_s
        number = bisect.bisect(self.corner_times_s, along_s, hi=len(self.legs)) - 1
        start_m, velocity_m_s, _ = self.legs[number]
        return start_m + velocity_m_s * (along_s - self.corner_times_s[number]), direction * velocity_m_s


def routes_of(scene: SceneSettings) -> list[Route]:
    """Of each UE. The scene must be in the surface's frame."""
    routes = []
    for index, position_m in enumerate(scene.ue_positions_m):
        start_m = np.array(position_m, float)
        if scene.waypoints_m and scene.waypoints_m[index]:
            speed_m_s = scene.speed_m_s[index] if isinstance(scene.speed_m_s, tuple) else scene.speed_m_s
            legs = _through(np.array([start_m, *scene.waypoints_m[index]]), speed_m_s)
        elif scene.ue_velocities_m_s and any(scene.ue_velocities_m_s[index]):
            legs = [_straight(start_m, np.array(scene.ue_velocities_m_s[index], float), scene.walk_m)]
        else:
            legs = []
        routes.append(Route(tuple(legs) or (Leg(start_m, np.zeros(3), 0.0),)))
    return routes


def _through(points_m: np.ndarray, speed_m_s: float) -> list[Leg]:
    legs = []
    for start_m, end_m in itertools.pairwise(points_m):
        if speed_m_s and (length_m := float(np.linalg.norm(end_m - start_m))):
            legs.append(Leg(start_m, (end_m - start_m) * speed_m_s / length_m, length_m / speed_m_s))
    return legs


def _straight(start_m: np.ndarray, velocity_m_s: np.ndarray, length_m: float) -> Leg:
    duration_s = float(length_m / np.linalg.norm(velocity_m_s))
    approach_m_s = -velocity_m_s[0]
    if approach_m_s > 0 and start_m[0] > 0:
        duration_s = min(duration_s, (1 - _NEAREST_SHARE) * start_m[0] / approach_m_s)
    return Leg(start_m, velocity_m_s, duration_s)
