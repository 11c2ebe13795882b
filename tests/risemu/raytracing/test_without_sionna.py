"""What needs no ray tracer: the preset that ships its paths, and the checks before a trace."""

import sys

import numpy as np
import pytest

import risemu
from hw_model.channel.traced import LinkPaths
from risemu.raytracing.floor_plan import walls_around
from risemu.raytracing.links import strongest
from risemu.scenario import presets
from tests.risemu.assembly.test_hold import delivered
from tests.support import STREET, cli


def test_behind_the_wall_the_surface_delivers_three_times_what_a_plate_or_nothing_does(tmp_path):
    """Half a second in the middle of the last quarter stands for it."""
    with np.load(presets.FOLDER / "office.npz") as whole:
        assert whole["time_s"][-1] == pytest.approx(12)
        stretch = {name: values[360:375] if values.shape[:1] == (401,) else values for name, values in whole.items()}
    np.savez(tmp_path / "stretch.npz", **stretch)
    office = risemu.load_scenario(preset="office", channels=tmp_path / "stretch.npz")
    ours, *others = (
        delivered(list(risemu.emulate(office.changed({"surface.baseline": baseline}))))
        for baseline in (None, "plate", "absent")
    )
    assert ours > 3 * max(others) > 0
    assert (presets.FOLDER / "office.npz").stat().st_size < 1e6


def test_a_scene_that_the_channel_file_does_not_show_gets_a_note(caplog):
    risemu.load_scenario(preset="office").anchored()
    assert not caplog.text
    risemu.load_scenario(preset="office", overrides=["scene.speed_m_s=2", "radio.carrier_hz=3.5e9"]).anchored()
    assert "[scene] is not used" in caplog.text and "traced at 28 GHz" in caplog.text
    risemu.load_scenario(preset="office", overrides="tracking.hold=false", channels=STREET).anchored()
    assert "street_canyon.npz, which was not traced" in caplog.text


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ([], "needs a scene"),
        (["--preset=corner"], "no ray can hit"),
        (["--preset=office", "--step-ms=0.1"], "the limit is 43690"),
        (["--preset=office", "--step-ms=0"], "step_ms"),
        (["--preset=office", "--depth=11"], "depth"),
        (["--preset=office", "--out=walk.txt"], ".npz or .mat"),
        (["--preset=office"], "pip install 'risemu[raytrace]'"),
    ],
)
def test_what_cannot_be_traced_is_refused_and_leaves_no_file(options, reason, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna.rt", None)
    monkeypatch.chdir(tmp_path)
    assert reason in cli("trace", "--out=walk.npz", *options).complaint
    assert not list(tmp_path.iterdir())


def test_the_paths_that_are_left_out_hold_less_than_a_ten_thousandth_of_the_power():
    gains = np.sqrt([6e-5, 1, 0, 3e-5, 0.1, 5e-5])
    kept = strongest(LinkPaths(gains, np.arange(6), np.zeros(6), np.zeros((6, 3)), np.zeros((6, 3))))
    assert kept.delay_s.tolist() == [1, 4, 0]


def test_the_floor_plan_cuts_what_stands_nearby_at_the_users_height():
    upright = np.array([[0, 0, 0], [4, 0, 0], [0, 0, 2]])
    shifts_m = np.array([[0, 0, 0], [0, 0, 3], [0, 100, 0]], float)  # here, upstairs, and far away
    triangles = np.array([*(upright + shifts_m[:, None]), upright * [1, 1, 0]])
    (wall,) = walls_around(triangles, np.array([[1, 1, 0], [3, 2, 0]]), height_m=0.5)
    assert sorted(wall.tolist()) == [[0, 0, 0.5], [3, 0, 0.5]]
