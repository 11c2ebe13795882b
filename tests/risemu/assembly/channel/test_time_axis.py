"""Channel files with a time axis: as matrices, and as paths."""

import csv

import numpy as np
import pytest

import risemu
from hw_model.noise import gaussian
from risemu.scenario.medium import medium_of
from tests.risemu.assembly.test_hold import delivered
from tests.support import cli, mean, scenario

CARRIER_HZ = 28e9
WAVELENGTH_M = 299_792_458 / CARRIER_HZ
SLOT_S = 1 / 120e3
STATION_M = np.array([2.0, -1.0, 0.3])
START_M = np.array([3.0, 1.0, -0.2])
VELOCITY_M_S = np.array([-0.5, 1.2, 0])
WALK = {
    "surface__shape": (8, 8),
    "ue__antennas": (2, 2),
    "radio__tx_power_dbm": 10,
    "scene": {"ue_positions_m": [list(STATION_M), list(START_M)], "ue_velocities_m_s": [[0, 0, 0], list(VELOCITY_M_S)]},
    "scene__direct_blocked": False,
    "radio__carrier_hz": CARRIER_HZ,
}
SIZES = {key: value for key, value in WALK.items() if "scene" not in key and "carrier" not in key}


def line_of_sight(name, starts_m, ends_m, closing_m_s):
    """By Friis, from where a link starts to where it ends."""
    lengths_m = np.linalg.norm(ends_m - starts_m, axis=1, keepdims=True)
    toward = (ends_m - starts_m) / lengths_m
    return {
        f"{name}_gain": WAVELENGTH_M / (4 * np.pi * lengths_m) * np.exp(-2j * np.pi * lengths_m / WAVELENGTH_M),
        f"{name}_delay_s": lengths_m / 299_792_458,
        f"{name}_doppler_hz": (toward @ closing_m_s)[:, None] / WAVELENGTH_M,
        f"{name}_departure": toward[:, None],
        f"{name}_arrival": -toward[:, None],
    }


def walk_as_paths(step_s=0.02, seconds=0.4):
    time_s = np.arange(0, seconds + 1e-9, step_s)
    user_m = START_M + time_s[:, None] * VELOCITY_M_S
    return {
        "time_s": time_s + 100,
        "carrier_hz": CARRIER_HZ,
        "positions_m": np.stack([np.broadcast_to(STATION_M, user_m.shape), user_m], axis=1),
        **line_of_sight("hop1", STATION_M[None], np.zeros(3), np.zeros(3)),
        **line_of_sight("hop2", user_m, np.zeros(3), VELOCITY_M_S),
        **line_of_sight("direct", STATION_M, user_m, -VELOCITY_M_S),
    }


def walk_as_matrices(step_s, seconds=0.4):
    time_s = np.arange(0, seconds + 1e-9, step_s)
    drawn = [true_channels(round(instant / SLOT_S)) for instant in time_s]
    h1, h2, hd = map(np.array, zip(*drawn, strict=True))
    return {"H1": h1, "H2": h2, "Hd": hd, "time_s": time_s, "ris_shape": [8, 8], "carrier_hz": CARRIER_HZ}


def true_channels(slot, scene=scenario(**WALK).scene_channels):  # noqa: B008
    drawn = scene.draw((1, 2), (2, 2), 0, slot)
    return [hop.at(0) for hop in (*drawn.hops, drawn.direct)]


def saved(tmp_path, arrays, **changes):
    np.savez(tmp_path / "walk.npz", **arrays)
    return scenario(channel__file=str(tmp_path / "walk.npz"), **SIZES | changes)


@pytest.mark.parametrize("arrays", [walk_as_paths, lambda: walk_as_matrices(0.002)], ids=["paths", "matrices"])
def test_between_its_samples_and_within_a_frame_it_is_the_scene_that_it_was_taken_from(arrays, tmp_path):
    medium = medium_of(saved(tmp_path, arrays()))
    for first in (0, 7777, 30_001):
        played = medium.during((1, 2), (2, 2), range(first, first + 1000))
        for age in (0, 333, 999):
            for hop, true in zip((*played.hops, played.direct), true_channels(first + age), strict=True):
                assert np.linalg.norm(hop.at(age) - true) < 0.03 * np.linalg.norm(true)


@pytest.mark.parametrize("arrays", [walk_as_paths, lambda: walk_as_matrices(0.002)], ids=["paths", "matrices"])
def test_holding_and_tracking_deliver_what_they_do_in_that_scene_and_the_run_covers_the_file(arrays, tmp_path, caplog):
    keys = {"tracking": {"hold": True, "enabled": True}, "data__code": "ldpc"}
    rows = list(risemu.emulate(saved(tmp_path, arrays(), **keys)))
    in_scene = list(risemu.emulate(scenario(**WALK, **keys), seconds=0.4))
    assert rows[-1].start_ms < 400 <= rows[-1].start_ms + rows[-1].air_slots / 120
    assert delivered(rows) == pytest.approx(delivered(in_scene), rel=0.1)
    assert mean(rows[5:], "doppler_hz") == pytest.approx(mean(in_scene[5:], "doppler_hz"), rel=0.2)
    assert "too far apart" not in caplog.text


def test_at_its_end_it_plays_backward(tmp_path):
    medium = medium_of(saved(tmp_path, walk_as_paths()))
    forth, back = (medium.draw((1, 2), (2, 2), 0, 48_000 + slots) for slots in (-5000, 5000))
    np.testing.assert_allclose(back.hops[1].at(0), forth.hops[1].at(0), rtol=1e-6)
    np.testing.assert_allclose(back.hops[1].doppler, -forth.hops[1].doppler)


def test_samples_that_are_too_far_apart_get_a_note_and_the_nearest_stands(tmp_path, caplog, rng):
    arrays = {"H1": gaussian(rng, 12, 16, 1), "H2": gaussian(rng, 12, 16, 1), "ris_shape": [4, 4]}
    given = saved(tmp_path, arrays | {"time_s": 0.05 * np.arange(12)}, tracking__hold=True)
    assert all(row.completed for row in risemu.emulate(given, 3))
    assert "50 ms apart, are too far apart" in caplog.text and "nearest" in caplog.text
    np.testing.assert_array_equal(medium_of(given).draw((1, 2), (1, 1), 0, 14_000).hops[1].at(0), arrays["H2"][2])


def test_doppler_shifts_that_do_not_lead_to_the_next_snapshot_get_a_note(tmp_path, caplog):
    arrays = walk_as_paths()
    arrays["hop2_doppler_hz"] += 25  # half a cycle from one snapshot to the next
    list(risemu.emulate(saved(tmp_path, arrays), 1))
    assert "nearest snapshot" in caplog.text


def test_paths_fit_other_sizes_subcarriers_users_and_a_passive_surface(tmp_path):
    arrays = walk_as_paths()
    for name in [name for name in arrays if name.startswith(("hop2", "direct"))]:
        arrays[name] = np.stack([arrays[name], arrays[name][::-1] * (-1 if "doppler" in name else 1)], axis=1)
    del arrays["positions_m"]
    wide = {"radio": {"subcarriers": 8, "bandwidth_hz": 2e6}, "surface__shape": (4, 6), "ue__antennas": (4, 1)}
    for changes in (wide, {"ue__users": 2, "optimizer__shared": True}, {"surface__rf_chains": 0}):
        rows = list(risemu.emulate(saved(tmp_path, arrays, **changes), 4))
        assert mean(rows, "rate_achieved") > 0.9 * mean(rows, "rate_perfect_csi")


def test_both_forms_pass_through_matlab_and_read_channels_gives_the_paths_matrices(tmp_path):
    from scipy.io import savemat

    savemat(tmp_path / "paths.mat", walk_as_paths())
    channels = risemu.read_channels(tmp_path / "paths.mat", risemu.ChannelFileOptions(ris_shape=(8, 8), antennas=2))
    for found, true in zip((channels.h1, channels.h2, channels.hd), true_channels(12_000), strict=True):
        np.testing.assert_allclose(found[5], true, rtol=1e-6)
    risemu.write_channels(tmp_path / "matrices.mat", channels)
    np.testing.assert_allclose(risemu.read_channels(tmp_path / "matrices.mat").time_s, walk_as_paths()["time_s"])
    assert cli("inspect", tmp_path / "paths.mat", "--json").json["duration_s"] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"time_s": np.zeros(21)}, "must rise"),
        ({"time_s": np.arange(5.0)}, "5 snapshots as in time_s"),
        ({"hop2_arrival": np.ones((21, 1, 3))}, "unit vectors"),
        ({"hop2_delay_s": np.full((21, 1), 12.0)}, "in seconds"),
        ({"hop2_doppler_hz": np.zeros((21, 2))}, "hop2_doppler_hz"),
        ({"direct_arrival": None}, "no 'direct_arrival'"),
        ({"carrier_hz": 28.0}, "in hertz"),
    ],
)
def test_a_faulty_file_of_paths_is_refused_with_the_cause(change, reason, tmp_path):
    with pytest.raises(risemu.InputError, match=reason):
        saved(tmp_path, {name: value for name, value in (walk_as_paths() | change).items() if value is not None})


def test_a_time_axis_of_the_wrong_length_is_refused_and_one_of_another_name_is_named(tmp_path, caplog):
    arrays = walk_as_matrices(0.1)
    with pytest.raises(risemu.InputError, match="each of 5 draws"):
        saved(tmp_path, arrays | {"time_s": np.arange(4.0)})
    arrays["t"] = arrays.pop("time_s")
    saved(tmp_path, arrays)
    assert "channel_file.names.time_s=t" in caplog.text


def test_real_processes_run_for_that_much_air_time_in_real_time(tmp_path):
    np.savez(tmp_path / "walk.npz", **walk_as_paths())
    options = ["--preset=network", "--set=surface.shape=[8,8]", "--channels", tmp_path / "walk.npz", "--json"]
    assert cli("run", *options, "--seconds=0.1", "--out", tmp_path / "out").json["frames_held"] > 5
    *_, last = csv.DictReader((tmp_path / "out" / "frames.csv").read_text().splitlines())
    assert float(last["start_ms"]) < 100 <= float(last["start_ms"]) + int(last["air_slots"]) / 120
    assert "above 0" in cli("run", "--seconds=0").complaint
