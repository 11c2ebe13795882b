"""Scenes in metres, spacing and localization, through the whole loop."""

import csv

import numpy as np
import pytest

import risemu
from controller.estimation.localization import locate
from risemu.assembly.controller import EmulatedController
from risemu.results.summary import Tally
from tests.risemu.assembly.test_emulation import share
from tests.support import cli, emulated


def test_the_near_field_preset_places_its_ues_as_well_as_it_says():
    tally = Tally()
    for row, _ in EmulatedController(risemu.load_scenario(preset="near-field")).emulate(60):
        tally.add(row)
    summary = tally.summary()
    assert summary.rate_bps_hz["achieved"] > 0.97 * summary.rate_bps_hz["perfect_csi"]
    assert summary.position_error_m["p50"] < 0.03 and summary.localization["range_known"] == 1
    assert 0.8 <= summary.localization["within_radius"] <= 0.97


def test_the_corner_preset_triples_the_rate_and_draws_the_room(tmp_path):
    summary = risemu.run(risemu.load_scenario(preset="corner"), 5, out=tmp_path)
    rate = summary.rate_bps_hz
    assert rate["achieved"] > max(3 * rate["random"], 0.97 * rate["perfect_csi"])
    assert "The room from above" in (tmp_path / "report.html").read_text()
    with (tmp_path / "frames.csv").open() as file:
        first = next(csv.DictReader(file))
    assert [float(first[f"ue2_{axis}_m"]) for axis in "xyz"] == pytest.approx([1.8, 1.3, 0], abs=0.1)


def test_a_far_ue_gets_a_direction_and_no_range():
    (row,) = emulated(1, scene__ue_positions_m=[[300, 300, 0], [400, 0, -400]], radio__snr_db=60)
    angles = [fix[name] for fix in row.fixes for name in ("azimuth_deg", "elevation_deg")]
    assert angles == pytest.approx([45, 0, 0, -45], abs=0.3) and all(np.isnan(fix["x_m"]) for fix in row.fixes)


def test_the_stated_radius_holds_nine_draws_in_ten(rng):
    truth, covariance = np.array([0.5, -0.3, 0.01]), np.diag([1e-3, 2e-3, 2e-5]) ** 2

    def fix(values):
        return locate(risemu.Paths(values[None], np.ones(1), values[2:], None, covariance[None]), 0.01)

    assert fix(truth).position_m == pytest.approx((0.66**0.5, -0.5, 0.3))
    fixes = map(fix, rng.multivariate_normal(truth, covariance, 3000))
    inside = [np.linalg.norm(np.subtract(f.position_m, fix(truth).position_m)) < f.radius_m for f in fixes]
    assert np.mean(inside) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("spacing", [0.25, 0.8])
def test_any_spacing_keeps_the_rate(spacing):
    assert share(emulated(8, surface__spacing_wavelengths=spacing, training__slots=30)) > 0.98


def test_inspect_honours_the_spacing_of_the_file_or_of_the_key(tmp_path):
    h = np.repeat(np.exp(2j * np.pi * 0.58 * np.sin(np.radians(51)) * np.arange(8)), 4).reshape(1, 32, 1)
    for name, spacing, option in (("given", 0.58, ()), ("silent", None, ("--set", "surface.spacing_wavelengths=0.58"))):
        risemu.write_channels(
            file := tmp_path / f"{name}.npz", risemu.Channels(h, h, None, (8, 4), spacing_wavelengths=spacing)
        )
        (direction,) = cli("inspect", file, *option, "--json").json["H1"]["directions"]
        assert direction["azimuth_deg"] == pytest.approx(51, abs=0.2)
    assert risemu.load_scenario(channels=tmp_path / "given.npz").surface.spacing_wavelengths == 0.58
