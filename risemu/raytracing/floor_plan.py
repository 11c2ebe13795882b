"""The walls of a floor plan, cut from a scene's triangles."""

import numpy as np

_MOST_WALLS = 2000
"""The longest are kept. A city's floor plan would otherwise outweigh the paths."""
_MARGIN = 1.5
"""Around the UEs and the surface, as a share of their extent."""


def walls_around(triangles_m: np.ndarray, places_m: np.ndarray, height_m: float) -> np.ndarray:
    """Where the triangles cross that height, near `places_m` (…, 3): (walls, 2 ends, 3)."""
    above = triangles_m[..., 2] > height_m
    crossing = triangles_m[above.any(axis=1) & ~above.all(axis=1)]
    following = np.roll(crossing, -1, axis=1)
    is_cut = (crossing[..., 2] > height_m) != (following[..., 2] > height_m)  # two edges of each
    starts = crossing[is_cut]
    edges = following[is_cut] - starts
    walls_m = (starts + edges * (height_m - starts[:, 2:]) / edges[:, 2:]).reshape(-1, 2, 3)

    plan_m = places_m.reshape(-1, 3)[:, :2]
    margin_m = _MARGIN * np.ptp(plan_m, axis=0).max()
    reaches_in = walls_m[..., :2].max(axis=1) >= plan_m.min(axis=0) - margin_m
    reaches_in &= walls_m[..., :2].min(axis=1) <= plan_m.max(axis=0) + margin_m
    near_m = walls_m[reaches_in.all(axis=1)]
    lengths_m = np.linalg.norm(near_m[:, 1] - near_m[:, 0], axis=1)
    return near_m[np.argsort(-lengths_m, kind="stable")[:_MOST_WALLS]]
