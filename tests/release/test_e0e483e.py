"""What release e0e483e wrote (scenario version 4: coded frames, base stations, path reports and sensors)."""

import shutil

import numpy as np
import pytest

import risemu
from tests.release import frozen
from tests.release.frozen import table
from tests.support import cli, mean

FROZEN = frozen.RELEASES / "e0e483e"


@pytest.mark.parametrize("run", ["coded", "cell", "sparse", "sensors"])
def test_its_scenarios_keep_every_value_and_give_its_frames(run):
    then = table(FROZEN / run / "frames.csv")
    scenario = frozen.load_unchanged_scenario(FROZEN / run / "scenario.toml")
    rows = list(risemu.emulate(scenario, frames=len(then) // len(scenario.ue.links)))
    assert sum(row.held for row in rows) == sum(row["held"] == "True" for row in then)
    assert mean(rows, "rate_delivered") == pytest.approx(
        np.mean([float(row["rate_delivered"]) for row in then]), rel=0.02
    )


@pytest.mark.parametrize("run", ["coded", "cell"])
def test_a_new_run_has_its_columns_and_summary_keys(run, tmp_path):
    assert cli("run", FROZEN / run / "scenario.toml", "--frames=3", "--out", tmp_path).status == 0
    columns = list(table(FROZEN / run / "frames.csv")[0])
    assert list(table(tmp_path / "frames.csv")[0])[: len(columns)] == columns
    assert frozen.summary_keys(FROZEN / run / "summary.json") <= frozen.summary_keys(tmp_path / "summary.json")
    assert "turnaround" in cli("compare", FROZEN / run, tmp_path, "--json").json


@pytest.mark.parametrize("run", ["coded", "sparse"])
def test_its_captures_of_messages_are_listed_whole(run):
    frozen.assert_listed_whole(FROZEN / run)


def test_its_capture_of_sensors_opens_whole_and_gives_its_estimate():
    capture = frozen.read_whole_capture(FROZEN / "sensors" / "capture.npz")
    frozen.assert_estimates_alike(capture, FROZEN / "sensors" / "estimate.npz", within=0.1)


def test_its_finished_sweep_opens_with_every_figure(tmp_path):
    out = shutil.copytree(FROZEN / "sweep", tmp_path / "sweep")
    now = {
        (*result.point, result.metric): result.mean for result in risemu.sweep(FROZEN / "sweep.toml", out, workers=1)
    }
    for row in table(FROZEN / "sweep" / "results.csv"):
        stored = float(row["mean"] or "nan")
        assert now[int(row["radio.snr_db"]), row["metric"]] == pytest.approx(stored, rel=1e-4, nan_ok=True)
