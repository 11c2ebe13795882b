"""What release 846783a wrote (file format 2), and its example firmware (board link 1)."""

import dataclasses
import json
import shlex
import shutil
import subprocess

import numpy as np
import pytest

import risemu
from risemu.results.summary import Summary
from tests.release import frozen
from tests.support import mean, scenario

FROZEN = frozen.RELEASES / "846783a"
RUNS = ["wideband", "scene", "calibrated"]
# Its own errors were up to 10% of the channel, so a better estimator may differ by as much.
OWN_ERROR = 0.1


@pytest.mark.parametrize(
    "name", [*(f"{run}/capture.npz" for run in RUNS), "wideband/capture.mat", "wideband/capture.sigmf-meta"]
)
def test_its_captures_open_whole_and_give_its_estimate(name):
    path = FROZEN / name
    frozen.assert_estimates_alike(frozen.read_whole_capture(path), path.with_name("estimate.npz"), within=OWN_ERROR)


@pytest.mark.parametrize("name", ["wideband/estimate.npz", "wideband/estimate.mat", "scene/estimate.npz"])
def test_its_channel_files_open_whole_and_are_still_written_as_version_2(name, tmp_path):
    risemu.write_channels(tmp_path / "again.npz", risemu.read_channels(FROZEN / name))
    stored = np.load((FROZEN / name).with_suffix(".npz"))
    again = np.load(tmp_path / "again.npz")
    of_channel_files = {"H1", "H2", "ris_shape", "carrier_hz", "spacing_wavelengths", "subcarrier_hz", "format_version"}
    for array in of_channel_files & set(stored):
        np.testing.assert_array_equal(again[array].squeeze(), stored[array].squeeze())
    assert again["format_version"] == 2


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_its_calibration_opens_whole_and_applies(suffix):
    folder = FROZEN / "calibrated"
    calibration = risemu.read_calibration(folder / f"calibration{suffix}")
    stored = np.load(folder / "calibration.npz")
    np.testing.assert_array_equal(calibration.elements, stored["element_factors"])
    np.testing.assert_array_equal(calibration.chains, stored["chain_factors"])
    np.testing.assert_array_equal(calibration.dead, stored["dead"])
    assert calibration.error == stored["expected_error"]
    corrected = risemu.calibrated(risemu.read_capture(folder / "beacon.npz"), calibration)
    np.testing.assert_allclose(corrected.waveguide, stored["waveguide"] * stored["element_factors"].conj())


def test_its_beacon_capture_gives_its_calibration():
    then = risemu.read_calibration(FROZEN / "calibrated" / "calibration.npz")
    now = risemu.calibrate([frozen.read_whole_capture(FROZEN / "calibrated" / "beacon.npz")], 0, 0)
    np.testing.assert_allclose(now.elements, then.elements, atol=0.05)


@pytest.mark.parametrize("run", RUNS)
def test_its_estimates_are_optimized_as_well_as_they_were(run):
    frozen.assert_optimized_as_well(FROZEN / run)


@pytest.mark.parametrize("run", RUNS)
def test_its_scenarios_keep_every_value_and_draw_the_same_channels(run):
    rows = list(risemu.emulate(frozen.load_unchanged_scenario(FROZEN / run / "scenario.toml"), frames=2))
    then = json.loads((FROZEN / run / "summary.json").read_text())
    assert [row.status for row in rows] == ["done"] * 2
    assert mean(rows, "rate_perfect_csi") == pytest.approx(then["rate_bps_hz"]["perfect_csi"], rel=0.02)
    assert then.keys() - {"format_version"} <= {field.name for field in dataclasses.fields(Summary)}


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_its_example_firmware_still_reaches_the_rate(tmp_path):
    program = tmp_path / "firmware"
    subprocess.run(["cc", "-std=c11", "-o", program, *(FROZEN / "firmware").glob("*.c"), "-lm"], check=True)
    rows = list(risemu.emulate(scenario(firmware__command=shlex.quote(str(program))), frames=10))
    assert [row.status for row in rows] == ["done"] * 10
    assert mean(rows, "rate_achieved") > 0.9 * mean(rows, "rate_perfect_csi")
