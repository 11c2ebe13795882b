"""A grid with a spacing for each axis, horns, and files with many subcarriers."""

import tomllib

import numpy as np
import pytest

import risemu
from hw_model.noise import gaussian
from risemu.assembly.controller import EmulatedController
from tests.support import cli, db, emulated, mean, scenario

PAIR = (0.5, 0.35)
PLACES = [[1.0, -0.4, 0.3], [1.5, 0.8, -0.2]]


def scene(**changes):
    keys = {"radio__carrier_hz": 6e9, "surface__spacing_wavelengths": PAIR, "scene__ue_positions_m": PLACES}
    return scenario(**keys | changes).scene_channels


def horn(gain_db, at, toward):
    """The power gain of a horn that looks at the origin."""
    gain = 10 ** (gain_db / 10)
    way = np.subtract(toward, at)
    cosine = way @ -np.array(at) / np.linalg.norm(way, axis=-1) / np.linalg.norm(at)
    return gain * np.maximum(cosine, 0) ** (gain / 2 - 1)


def test_each_element_of_a_rectangular_grid_hears_its_share_of_a_horn():
    source = scene(scene__ue_gain_db=(17, 10), scene__ue_pattern="horn")
    wavelength_m = source.radio.wavelength_m
    grid = np.array([[0, (iy - 7.5) * 0.5, (iz - 7.5) * 0.35] for iy in range(16) for iz in range(16)]) * wavelength_m
    for hop, at, gain_db in zip(source.draw((1, 2), (1, 1), 0, 0).hops, PLACES, (17, 10), strict=True):
        distances = np.linalg.norm(grid - at, axis=1)
        cell_m2 = 0.5 * 0.35 * wavelength_m**2 * at[0] / np.linalg.norm(at)
        power = horn(gain_db, at, grid) * cell_m2 / (4 * np.pi * distances**2)
        np.testing.assert_allclose(hop.at(0)[:, 0], power**0.5 * np.exp(-2j * np.pi * distances / wavelength_m))


def test_a_horn_weighs_the_direct_link_and_each_scatterer():
    one, other = places = [[2, -0.3, 0], [0.5, 3, 0]]
    scatterers = [[0.5, 0.5, 0.4], [4, 0, 0]]  # the second is behind the first horn
    keys = {"scene__ue_positions_m": places, "scene__scatterers_m": scatterers, "scene__direct_blocked": False}
    plain = scene(**keys).draw((1, 2), (1, 1), 0, 0)
    horns = scene(**keys, scene__ue_gain_db=(9, 6), scene__ue_pattern="horn").draw((1, 2), (1, 1), 0, 0)
    to_surface = abs(horns.hops[0].departure / plain.hops[0].departure)[:, 0] ** 2
    np.testing.assert_allclose(to_surface, horn(9, one, [[0, 0, 0], *scatterers]))
    direct = abs(horns.direct.departure / plain.direct.departure)[:, 0] ** 2
    np.testing.assert_allclose(direct, horn(9, one, [other, *scatterers]) * horn(6, other, [one, *scatterers]))
    assert to_surface[2] == 0 < direct[0]
    with pytest.raises(risemu.InputError, match="at least 3"):
        scene(scene__ue_pattern="horn")


def test_the_near_field_keeps_its_rate_and_its_positions():
    loaded = risemu.load_scenario(preset="near-field").changed({"surface.spacing_wavelengths": PAIR})
    rows = list(risemu.emulate(loaded, 10))
    assert mean(rows, "rate_achieved") > 0.98 * mean(rows, "rate_perfect_csi")
    assert np.median([fix["error_m"] for row in rows for fix in row.fixes]) < 0.03


@pytest.mark.parametrize("pair", [PAIR, (0.3, 0.8)])
def test_plane_waves_and_a_calibrated_board(pair):
    assert db([row.nmse for row in emulated(10, surface__spacing_wavelengths=pair, training__slots=60)]) < -25
    keys = {"surface.spacing_wavelengths": pair, "calibration.beacon_deg": (20, -30), "impairments.coupling_db": None}
    rows = list(risemu.emulate(risemu.load_scenario(preset="prototype").changed(keys), 5))
    assert mean(rows, "rate_achieved") > 0.98 * mean(rows, "rate_perfect_csi") and db([row.nmse for row in rows]) < -22


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_files_keep_the_pair_as_version_3(tmp_path, suffix):
    loaded = scenario(surface__spacing_wavelengths=PAIR, scene__ue_positions_m=PLACES, radio__snr_db=30)
    ((_, detail),) = EmulatedController(loaded).emulate(1)
    capture = risemu.Capture.from_plan(detail.plan, detail.samples, detail.noise_var, detail.amplitudes)
    risemu.write_capture(tmp_path / f"c{suffix}", capture)
    assert cli("estimate", tmp_path / f"c{suffix}", "--out", tmp_path / "h", "--format=npz").status == 0
    assert np.load(tmp_path / "h" / "c.npz")["format_version"] == 3
    assert risemu.load_scenario(channels=tmp_path / "h" / "c.npz").surface.spacing_wavelengths == PAIR
    found = cli("inspect", tmp_path / "h" / "c.npz", "--json").json["H1"]["directions"][0]
    x, y, z = PLACES[0]
    expected_deg = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    assert [found["azimuth_deg"], found["elevation_deg"]] == pytest.approx(expected_deg, abs=0.5)


def test_only_a_true_pair_needs_version_3_or_is_refused_by_the_board_link(tmp_path):
    def version(pair):
        return tomllib.loads(scenario(surface__spacing_wavelengths=pair).to_toml())["format_version"]

    assert [version(pair) for pair in ((0.5, 0.5), (0.4, 0.4), PAIR)] == [1, 2, 3]
    complaint = cli("vectors", "--set=surface.spacing_wavelengths=0.5,0.35", "--out", tmp_path).complaint
    assert "the board link carries one spacing" in complaint


def test_4096_subcarriers_are_inspected_and_optimized_and_thinned_for_a_run(tmp_path, rng):
    h1, h2 = np.broadcast_to(gaussian(rng, 2, 1, 1, 16, 1), (2, 1, 4096, 16, 1))
    path = tmp_path / "h.npz"
    risemu.write_channels(path, risemu.Channels(h1, h2, None, (4, 4), 28e9, subcarrier_hz=30e3 * np.arange(4096)))
    assert cli("inspect", path, "--json").json["subcarriers"] == 4096
    flat = risemu.optimize(risemu.Channels(h1[:, 0], h2[:, 0], None, (4, 4)), 10).rates
    assert cli("optimize", path, "--snr-db=10", "--json").json["rates_bps_hz"] == pytest.approx(flat)
    assert "channel_file.subcarrier_step=16" in cli("run", "--channels", path).complaint
    radio = risemu.load_scenario(channels=path, overrides=["channel_file.subcarrier_step=16"]).radio
    assert (radio.subcarriers, radio.bandwidth_hz) == (256, pytest.approx(4096 * 30e3))
