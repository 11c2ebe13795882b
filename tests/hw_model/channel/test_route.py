"""Routes, and a surface that is placed in its scene."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import risemu
from tests.support import scenario

PLACES = {"ue_positions_m": [[2, -1, 0], [1, 1, 0]]}
CORNER = PLACES | {"waypoints_m": [[1, 1, 0], [4, 1, 0], [4, -3, 0]], "speed_m_s": 2}


@pytest.mark.parametrize(
    ("time_s", "position_m", "velocity_m_s"),
    [
        (0, [1, 1, 0], [2, 0, 0]),
        (1, [3, 1, 0], [2, 0, 0]),
        (2, [4, 0, 0], [0, -2, 0]),
        (4, [4, -2, 0], [0, 2, 0]),
        (6.5, [2, 1, 0], [-2, 0, 0]),
        (8, [3, 1, 0], [2, 0, 0]),
    ],
)
def test_a_ue_walks_its_route_there_and_back(time_s, position_m, velocity_m_s):
    scene = scenario(scene=CORNER).scene_channels
    np.testing.assert_allclose(scene.place(2, time_s)[1:], [position_m, velocity_m_s])
    np.testing.assert_allclose(scene.place(1, time_s)[1:], [[2, -1, 0], [0, 0, 0]])


def test_a_straight_route_runs_as_the_same_velocity_does_and_is_stored_as_version_5():
    route = scenario(scene=PLACES | {"waypoints_m": [[], [[4, 5, 0]]], "speed_m_s": [0, 10]})
    velocity = scenario(scene=PLACES | {"ue_velocities_m_s": [[0, 0, 0], [6, 8, 0]]})
    rates = [[row.rate_achieved for row in risemu.emulate(each, 3)] for each in (route, velocity)]
    np.testing.assert_allclose(*rates)
    assert "format_version = 5" in route.to_toml() and "format_version = 2" in velocity.to_toml()


def test_moving_and_turning_the_whole_scene_changes_no_channel():
    turn = Rotation.from_euler("ZY", [130, 20], degrees=True)
    shift_m = np.array([10, -4, 2.5])
    plain = CORNER | {"scatterers_m": [[1, -3, 1]], "ue_velocities_m_s": [[0, 1, 1], [0, 0, 0]]}
    moved = {key: (turn.apply(plain[key]) + shift_m).tolist() for key in (*PLACES, "waypoints_m", "scatterers_m")}
    moved |= {"ue_velocities_m_s": turn.apply(plain["ue_velocities_m_s"]).tolist()}
    moved |= {"surface_position_m": shift_m.tolist(), "surface_facing": turn.apply([3, 0, 0]).tolist()}
    scenes = [scenario(scene=plain | changes, scene__direct_blocked=False) for changes in ({}, moved)]
    ours, theirs = (each.scene_channels.draw((1, 2), (3, 3), 0, 200_000) for each in scenes)
    for one, other in zip((*ours.hops, ours.direct), (*theirs.hops, theirs.direct), strict=True):
        np.testing.assert_allclose(one.at(50), other.at(50), rtol=1e-6)
    assert risemu.predict(scenes[1]).path_gain_db == pytest.approx(risemu.predict(scenes[0]).path_gain_db)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"waypoints_m": [[[3, 0, 0]]]}, "a route for each of the 2 UEs"),
        ({"waypoints_m": [[3, 0, 0], [-1, 2, 0]]}, "UE 2's waypoint 2 .* behind the surface"),
        (CORNER | {"ue_velocities_m_s": [[0, 0, 0], [1, 0, 0]]}, "UE 2 has both"),
        (CORNER | {"speed_m_s": [1, 1, 1]}, "one for each of the 2"),
        ({"speed_m_s": 2}, "no UE has any"),
        ({"surface_facing": [0, 0, 0]}, "must be a direction"),
        ({"waypoints_m": [[1, 1, 1]] * 1001}, "the limit is 1000"),
    ],
)
def test_a_route_that_cannot_be_is_refused(keys, reason):
    with pytest.raises(risemu.InputError, match=reason):
        scenario(scene=PLACES | keys)
