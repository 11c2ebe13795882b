"""What release 3fdb0bb wrote (file format 3, held and passive runs, captures of messages)."""

import json

import numpy as np
import pytest

import risemu
from tests.release import frozen
from tests.release.frozen import table
from tests.support import cli, mean

FROZEN = frozen.RELEASES / "3fdb0bb"
RUNS = ["spacings", "held", "passive"]


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".sigmf-meta"])
def test_its_captures_open_whole_and_give_its_estimate(suffix):
    capture = frozen.read_whole_capture(FROZEN / "spacings" / f"capture{suffix}")
    frozen.assert_estimates_alike(capture, FROZEN / "spacings" / "estimate.npz", within=0.1)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_its_channel_files_open_whole_and_are_still_written_as_version_3(suffix, tmp_path):
    risemu.write_channels(tmp_path / "again.npz", risemu.read_channels(FROZEN / "spacings" / f"estimate{suffix}"))
    stored = np.load(FROZEN / "spacings" / "estimate.npz")
    again = np.load(tmp_path / "again.npz")
    for array in ("H1", "H2", "ris_shape", "spacing_wavelengths"):
        np.testing.assert_array_equal(again[array].squeeze(), stored[array].squeeze())
    assert again["format_version"] == 3


def test_its_estimate_is_optimized_as_well_as_it_was():
    frozen.assert_optimized_as_well(FROZEN / "spacings")


@pytest.mark.parametrize("run", RUNS)
def test_its_scenarios_keep_every_value_and_give_its_frames(run):
    then = table(FROZEN / run / "frames.csv")
    rows = list(risemu.emulate(frozen.load_unchanged_scenario(FROZEN / run / "scenario.toml"), frames=len(then)))
    assert [str(row.held) for row in rows] == [row["held"] for row in then]
    for rate in ("rate_perfect_csi", "rate_delivered"):
        assert mean(rows, rate) == pytest.approx(np.mean([float(row[rate]) for row in then]), rel=0.02)


def test_a_new_run_has_its_columns_and_summary_keys(tmp_path):
    assert cli("run", FROZEN / "held" / "scenario.toml", "--frames=6", "--out", tmp_path).status == 0
    columns = list(table(FROZEN / "held" / "frames.csv")[0])
    assert list(table(tmp_path / "frames.csv")[0])[: len(columns)] == columns
    assert frozen.summary_keys(FROZEN / "held" / "summary.json") <= frozen.summary_keys(tmp_path / "summary.json")
    assert "turnaround" in cli("compare", FROZEN / "held", tmp_path, "--json").json


@pytest.mark.parametrize("run", ["held", "passive"])
def test_its_captures_of_messages_are_listed_whole(run):
    frozen.assert_listed_whole(FROZEN / run)


@pytest.mark.parametrize("suffix", [".csv", ".hex"])
def test_its_patterns_give_the_power_that_it_predicted(suffix):
    panel = FROZEN / "panel"
    now = cli("predict", panel / "measured_panel.toml", "--pattern", panel / f"pattern{suffix}", "--json").json
    then = json.loads((panel / "prediction.json").read_text())
    assert now["path_gain_db"] == pytest.approx(then["path_gain_db"], abs=1e-6)


def test_its_table_of_states_opens_whole():
    rows = table(FROZEN / "states" / "states.csv")
    for hertz in {row["frequency_hz"] for row in rows}:
        at = [row for row in rows if row["frequency_hz"] == hertz]
        stored = [
            10 ** (float(row["magnitude_db"]) / 20) * np.exp(1j * np.radians(float(row["phase_deg"]))) for row in at
        ]
        np.testing.assert_allclose(risemu.read_codebook(FROZEN / "states" / "states.csv", float(hertz)).values, stored)
