"""`risemu trace` against the real Sionna RT. It needs the extra `raytrace`, and LLVM or a GPU."""

import os
import shutil

import numpy as np
import pytest
from sionna import rt

import risemu
from examples import floor_plan
from risemu.scenario import presets
from risemu.scenario.loading import load_untraced
from risemu.scenario.medium import medium_of
from tests.support import cli, command, db, scenario

CARRIER_HZ = 28e9
WAVELENGTH_M = 299_792_458 / CARRIER_HZ
TURNED = {"surface_position_m": [1, 2, 1.5], "surface_facing": [0.6, -0.8, -0.1]}


def matrices(given, time_s, user=2):
    drawn = medium_of(given).draw((1, user), given.ue.antennas, 0, round(time_s * given.radio.slot_rate_hz))
    return [hop.at(0) for hop in (*drawn.hops, drawn.direct)]


def error_db(found, true):
    return db(abs(found - true) ** 2 + 1e-40) - db(abs(true) ** 2)


@pytest.mark.parametrize(
    "extras",
    [{}, TURNED | {"ue_pattern": "horn", "ue_gain_db": [4, 6], "direct_loss_db": 7}],
    ids=["plain", "turned, with horns"],
)
def test_in_empty_space_it_is_the_scene_itself_also_between_snapshots(extras, tmp_path):
    scene = {
        "ue_positions_m": [[4, -1, 0.3], [3, 1, -0.2], [5, 0, 1]],
        "waypoints_m": [[[4, -1.2, 0.3]], [[3, 1.1, -0.2], [3.3, 1.1, -0.2]], []],
        "speed_m_s": [0.5, 1, 1],
        "direct_blocked": False,
    }
    free = scenario(scene=scene | extras, ue__users=2, ue__antennas=(3, 2), radio__carrier_hz=CARRIER_HZ)
    risemu.trace(free, tmp_path / "walk.mat", rays=100)
    traced = free.changed({"channel.file": str(tmp_path / "walk.mat")})
    assert traced.file_duration_s == pytest.approx(0.4)
    for user in (2, 3):
        for time_s in (0, 0.05, 0.2, 0.333):
            for found, true in zip(matrices(traced, time_s, user), matrices(free, time_s, user), strict=True):
                assert np.linalg.norm(found - true) <= 0.03 * np.linalg.norm(true)  # −30 dB, so 0.3 dB in power


def cell_pattern(theta, phi):
    """An element takes in what falls on half a wavelength squared, and nothing from behind."""
    import drjit
    import mitsuba

    return mitsuba.Complex2f(drjit.sqrt(np.pi * drjit.maximum(drjit.sin(theta) * drjit.cos(phi), 0)), 0)


rt.register_antenna_pattern(
    "cell", lambda polarization: rt.PolarizedAntennaPattern(v_pattern=cell_pattern, polarization=polarization)
)


def sionnas_own(file, start_m, end_m, receiving, offsets_hz):
    """Traced for each antenna apart, and from where the link starts."""
    scene = rt.load_scene(str(file))
    scene.frequency = CARRIER_HZ
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(**receiving, polarization="V")
    scene.add([rt.Transmitter("start", position=start_m), rt.Receiver("end", position=end_m)])
    paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=200_000, synthetic_array=False)
    return paths.cfr(offsets_hz, normalize_delays=False, out_type="numpy")


@pytest.mark.parametrize("time_s", [0, 6, 9.6, 12])
def test_the_office_that_ships_agrees_with_sionnas_own_cfr(time_s):
    office = risemu.load_scenario(preset="office", overrides=["surface.shape=[4,3]", "ue.antennas=[2,2]"])
    to_centre_m = np.array([0, WAVELENGTH_M / 4, 0])  # from a UE's first antenna
    station_m = (office.scene.ue_positions_m[0] + to_centre_m).tolist()
    surface_m = list(office.scene.surface_position_m)
    user_m = (office.scene_without_walls.place(2, time_s).position_m + surface_m + to_centre_m).tolist()
    cells = {"num_rows": 3, "num_cols": 4, "pattern": "cell"}
    antennas = {"num_rows": 1, "num_cols": 2, "pattern": "iso"}
    ends = (station_m, surface_m, cells), (user_m, surface_m, cells), (station_m, user_m, antennas)
    first, second, direct = (sionnas_own(office.scene.file, *each, np.zeros(1)) for each in ends)
    theirs = risemu.from_sionna(first, second, (4, 3), direct=direct, surface="rx")
    for found, true in zip(matrices(office, time_s), (theirs.h1, theirs.h2, theirs.hd), strict=True):
        assert error_db(found, true[0]) < -30


def test_the_example_makes_the_office_and_tracing_it_gives_the_file_that_ships(tmp_path):
    assert floor_plan.scene(floor_plan.WALLS, floor_plan.HEIGHT_M) == (presets.FOLDER / "office.xml").read_text()
    arrays = risemu.trace(load_untraced(None, (), "office"), step_ms=3000)
    with np.load(presets.FOLDER / "office.npz") as shipped:
        for link in ("hop2", "direct"):
            assert error_db(arrays[f"{link}_gain"].sum(axis=1), shipped[f"{link}_gain"][::100].sum(axis=1)) < -30
    lengths_m = np.linalg.norm(np.diff(arrays["walls_m"], axis=1), axis=-1)
    assert lengths_m.sum() == pytest.approx(sum(np.hypot(*np.subtract(*ends)) for _, *ends in floor_plan.WALLS))


def test_from_a_scenario_file_to_a_report(tmp_path):
    (tmp_path / "room.xml").write_text((presets.FOLDER / "office.xml").read_text(), encoding="utf-16")
    (tmp_path / "walk.toml").write_text(
        '[scene]\nfile = "room.xml"\nsurface_position_m = [0.05, 0, 1.5]\nue_positions_m = [[2, -2, 2], [3, 1, 1]]\n'
        "waypoints_m = [[3, 1.1, 1]]\n"
    )
    assert "must be traced first" in cli("run", tmp_path / "walk.toml").complaint
    done = cli("trace", tmp_path / "walk.toml", "--out", tmp_path / "walk.npz", "--depth=1", "--json")
    assert done.json["snapshots"] == 6 and "snapshots 13/13" in done.stderr
    assert "exists already" in cli("trace", tmp_path / "walk.toml", "--out", tmp_path / "walk.npz").complaint
    ran = cli("run", tmp_path / "walk.toml", "--channels", tmp_path / "walk.npz", "--out", tmp_path / "run", "--json")
    assert ran.json["rate_bps_hz"]["delivered"] > 1 and "not used" not in ran.stderr
    assert "The floor plan" in (tmp_path / "run" / "report.html").read_text()


def test_one_of_sionnas_scenes_goes_by_its_name_and_a_surface_that_faces_away_gets_a_note(caplog):
    scene = {"file": "floor_wall", "ue_positions_m": [[1, 0, 1], [1.5, 1, 1]], "surface_position_m": [2, 0, 1]}
    facing_them = risemu.trace(scenario(scene=scene | {"surface_facing": [-1, 0, 0]}), rays=10_000)
    assert facing_them["hop1_gain"].shape[1] > 1 and len(facing_them["time_s"]) == 1 and not caplog.text
    assert not risemu.trace(scenario(scene=scene), rays=10_000)["hop1_gain"].any()
    assert "no path from UE 1 reaches the surface's front" in caplog.text


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("scene.file=atlantis", "choose from box"),
        ("scene.file=missing.xml", "cannot read"),
        ("scene.file=broken.xml", "cannot use the scene"),
        ("scene.file=no_mesh.xml", "cannot use the scene"),
        ("radio.carrier_hz=60e9", "'brick' are not defined"),
    ],
)
def test_a_scene_that_cannot_be_used_is_refused_and_leaves_no_file(change, reason, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.xml").write_text("<scene><shape")
    shutil.copy(rt.scene.box, tmp_path / "no_mesh.xml")
    assert reason in cli("trace", "--preset=office", "--set", change, "--out=walk.npz").complaint
    assert sorted(path.name for path in tmp_path.iterdir()) == ["broken.xml", "no_mesh.xml"]


def test_without_llvm_the_message_gives_the_remedy(tmp_path):
    hidden = os.environ | {"DRJIT_LIBLLVM_PATH": str(tmp_path / "none.so"), "CUDA_VISIBLE_DEVICES": ""}
    assert "libllvm19" in command("trace", "--preset=office", "--out", tmp_path / "walk.npz", env=hidden).complaint
