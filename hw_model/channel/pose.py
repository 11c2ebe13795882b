"""The surface's place and direction in a scene.

In the surface's own frame its centre is the origin, x points out of its front, and y and z lie along its edges.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hw_model.settings import SceneSettings


class Pose(NamedTuple):
    position_m: np.ndarray
    axes: np.ndarray
    """The surface's x, y and z as rows."""

    @classmethod
    def of(cls, scene: SceneSettings) -> Self:
        front = np.divide(scene.surface_facing, np.linalg.norm(scene.surface_facing))
        level = np.cross((0, 0, 1), front) if front[:2].any() else np.array([0, 1, 0])  # on a ceiling, all are level
        level = level / np.linalg.norm(level)
        return cls(np.array(scene.surface_position_m, float), np.array([front, level, np.cross(front, level)]))

    def own_vectors(self, vectors: ArrayLike) -> np.ndarray:
        return vectors @ self.axes.T

    def own_points(self, points_m: ArrayLike) -> np.ndarray:
        return self.own_vectors(points_m - self.position_m)

    def scene_vectors(self, own: np.ndarray) -> np.ndarray:
        return own @ self.axes

    def scene_points(self, own_m: np.ndarray) -> np.ndarray:
        return self.scene_vectors(own_m) + self.position_m


def seen_from_surface(scene: SceneSettings) -> SceneSettings:
    """The same scene in the surface's own frame."""
    unplaced = {key: SceneSettings.model_fields[key].default for key in ("surface_position_m", "surface_facing")}
    if all(getattr(scene, key) == default for key, default in unplaced.items()):
        return scene
    pose = Pose.of(scene)
    moved = {
        "ue_positions_m": _as_key(pose.own_points(_as_array(scene.ue_positions_m))),
        "ue_velocities_m_s": _as_key(pose.own_vectors(_as_array(scene.ue_velocities_m_s))),
        "scatterers_m": _as_key(pose.own_points(_as_array(scene.scatterers_m))),
        "waypoints_m": tuple(_as_key(pose.own_points(_as_array(route))) for route in scene.waypoints_m),
    }
    return scene.model_copy(update=moved | unplaced)


def _as_array(points: ArrayLike) -> np.ndarray:
    return np.reshape(points, (-1, 3))


def _as_key(points: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, points.tolist()))
