"""How early and how late a medium's paths can arrive, relative to its first path over the surface."""

from functools import reduce

import numpy as np

from hw_model.channel.fading.cdl import ClusteredDelayLine
from hw_model.channel.geometric import GeometricMedium
from hw_model.channel.scene import SceneMedium
from hw_model.channel.traced import LinkPaths, TracedMedium
from hw_model.settings import SPEED_OF_LIGHT_M_S

MadeOfPaths = GeometricMedium | SceneMedium | TracedMedium
_PLACES = 65
"""Along a UE's walk."""


def delay_range_s(medium: MadeOfPaths, ues: tuple[int, int]) -> tuple[float, float] | None:
    """At the surface's centre, over all time. None for a model that has no delays."""
    if isinstance(medium, SceneMedium):
        return _of_scene(medium, ues)
    if isinstance(medium, TracedMedium):
        return _of_snapshots(medium, ues)
    if medium.radio.subcarriers > 1:
        over_surface_s = sum(fading.longest_delay_s for fading in medium.fadings)
        direct_s = medium.direct_longest_delay_s if medium.direct_gain else 0
        return 0, max(over_surface_s, direct_s)
    # On one subcarrier, only a CDL with a given spread has delays.
    latest_s = sum(fading.longest_delay_s for fading in medium.fadings if isinstance(fading, ClusteredDelayLine))
    return (0, latest_s) if latest_s else None


def _of_scene(scene: SceneMedium, ues: tuple[int, int]) -> tuple[float, float]:
    first = _walk_m(scene, ues[0])[:, None]
    second = _walk_m(scene, ues[1])[None]
    centre = np.zeros(3)
    scatterers = np.array(scene.settings.scatterers_m, float).reshape(-1, 3)

    def longest_m(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        detours = (_distance(start, point) + _distance(point, end) for point in scatterers)
        return reduce(np.maximum, detours, _distance(start, end))

    reference_m = _distance(first, centre) + _distance(second, centre)
    earliest_m = reference_m
    latest_m = longest_m(first, centre) + longest_m(second, centre)
    if not scene.settings.direct_blocked:
        earliest_m = _distance(first, second)
        latest_m = np.maximum(latest_m, longest_m(first, second))
    return (earliest_m - reference_m).min() / SPEED_OF_LIGHT_M_S, (latest_m - reference_m).max() / SPEED_OF_LIGHT_M_S


def _distance(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return np.linalg.norm(end - start, axis=-1)


def _walk_m(scene: SceneMedium, ue: int) -> np.ndarray:
    """(places, 3)."""
    route = scene.routes[ue - 1]
    times_s = np.union1d(route.corner_times_s, np.linspace(0, route.duration_s, _PLACES))
    return np.array([scene.place(ue, time_s).position_m for time_s in times_s])


def _of_snapshots(medium: TracedMedium, ues: tuple[int, int]) -> tuple[float, float]:
    hop, direct = medium.snapshots.users[ues[1] - 2 if medium.station else 0]
    first_early, first_late = _first_and_last_s(medium.snapshots.first)
    second_early, second_late = _first_and_last_s(hop)
    reference_s = first_early + second_early
    latest_s = float((first_late + second_late - reference_s).max())
    if not direct:
        return 0, latest_s
    direct_s = direct.delay_s - reference_s[:, None]
    is_there = direct.gain != 0
    return direct_s.min(where=is_there, initial=0), direct_s.max(where=is_there, initial=latest_s)


def _first_and_last_s(paths: LinkPaths) -> tuple[np.ndarray, np.ndarray]:
    """In each snapshot."""
    delays_s = [paths.at(snapshot).delay_s for snapshot in range(len(paths.gain))]
    return np.array([each.min() for each in delays_s]), np.array([each.max() for each in delays_s])
