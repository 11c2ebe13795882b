"""A scene with walls is traced first, and a run then takes its channels from the file of paths."""

import numpy as np

from hw_model.channel.pose import seen_from_surface
from hw_model.channel.route import routes_of
from hw_model.channel.traced import Snapshots
from hw_model.settings import SceneSettings
from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.scenario.sections import Sections

_SAME_PLACE_M = 0.001
_SNAPSHOTS_COMPARED = 16


def require_traced(scenario: Sections) -> None:
    """Raises InputError for a scene that is still to be traced, and notes one that the channel file does not show."""
    scene = scenario.scene
    if scene.file and not scenario.channel.file:
        raise InputError(
            "scene.file must be traced first: run `risemu trace SCENARIO --out walk.npz`, then add --channels walk.npz"
        )
    if scene.ue_positions_m and scenario.channel.file and not _shows(scenario.stored_paths(), scene):
        note(
            f"[scene] is not used: the channels come from {scenario.channel.file}, which was not traced for these "
            "places and routes; `risemu trace` writes a file for them"
        )


def _shows(snapshots: Snapshots | None, scene: SceneSettings) -> bool:
    if not snapshots or snapshots.positions_m is None or snapshots.positions_m.shape[1] != len(scene.ue_positions_m):
        return False
    routes = routes_of(seen_from_surface(scene))
    compared = np.linspace(0, len(snapshots.time_s) - 1, _SNAPSHOTS_COMPARED).astype(int)
    expected_m = [[route.at(time_s)[0] for route in routes] for time_s in snapshots.time_s[compared]]
    return np.allclose(snapshots.positions_m[compared], expected_m, atol=_SAME_PLACE_M)
