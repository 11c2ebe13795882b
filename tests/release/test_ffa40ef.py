"""What release ffa40ef wrote, and what was written against it."""

import csv
import shutil
import subprocess
import sys

import numpy as np
import pytest

import risemu
from risemu.assembly.controller import EmulatedController
from tests.release import frozen
from tests.support import cli, command, scenario, serving

FROZEN = frozen.RELEASES / "ffa40ef"


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".sigmf-meta"])
def test_its_captures_open_whole_and_give_its_estimate(suffix):
    capture = frozen.read_whole_capture(FROZEN / "captures" / f"frame-000000{suffix}")
    # Its own error was 3% of the channel, so a better estimator may differ by as much.
    frozen.assert_estimates_alike(capture, FROZEN / "estimate.npz", within=0.05)


def test_its_estimate_is_optimized_as_well_as_it_was():
    frozen.assert_optimized_as_well(FROZEN)


@pytest.mark.parametrize("suffix", [".npz", ".sigmf-meta"])
def test_what_it_could_read_is_still_written_as_version_1(tmp_path, suffix):
    risemu.write_capture(tmp_path / "c.npz", risemu.read_capture(FROZEN / "captures" / f"frame-000000{suffix}"))
    risemu.write_channels(tmp_path / "h.npz", risemu.read_channels(FROZEN / "estimate.npz"))
    assert [np.load(tmp_path / name)["format_version"] for name in ("c.npz", "h.npz")] == [1, 1]


def test_its_scenario_keeps_every_value_gains_no_key_and_runs():
    loaded = frozen.load_unchanged_scenario(FROZEN / "scenario.toml")
    assert [(row.status, row.pilot_slots) for row in risemu.emulate(loaded, frames=2)] == [("done", 12)] * 2


def test_its_estimator_runs_and_its_summary_compares_with_a_new_one(tmp_path):
    own = ["--set=estimator.name=own_estimator:Ridge", "--set=optimizer.name=own_estimator:CoPhase"]
    options = ["--frames=3", "--set=training.slots=200", "--out", tmp_path, "--json"]
    done = command("profile", "scenario.toml", *options, *own, cwd=FROZEN)
    assert done.json["frames_completed"] == 3 and done.json["nmse_db"] < -10
    assert frozen.summary_keys(FROZEN / "summary.json") <= frozen.summary_keys(tmp_path / "summary.json")
    change = cli("compare", FROZEN, tmp_path, "--json").json["turnaround"]
    assert (change["before_us"], change["after_us"]) == (576.9, done.json["latency_us"]["turnaround"]["p50"])


def test_its_minimal_ue_completes_frames():
    with serving(EmulatedController(scenario(ue__antennas=(1, 1)))) as (urls, loop):
        ues = [subprocess.Popen([sys.executable, FROZEN / "minimal_ue.py", ue, *urls.values(), "3"]) for ue in "12"]
        try:
            assert [ue.wait(60) for ue in ues] == [0, 0]
        finally:
            for ue in ues:
                ue.kill()
    assert loop.frames_completed == 3


def test_its_half_finished_sweep_resumes_and_names_the_older_trials(tmp_path, caplog):
    out = shutil.copytree(FROZEN / "sweep", tmp_path / "sweep")
    results = risemu.sweep(FROZEN / "sweep.toml", out, workers=1)
    for path in FROZEN.glob("sweep/**/*.json"):
        assert (tmp_path / path.relative_to(FROZEN)).read_bytes() == path.read_bytes()
    (older,) = (message for message in caplog.messages if "other firmware" in message)
    assert "22 of 44 trials" in older and "= 10: trials 0–19" in older and "= 20: trials 20–21" in older

    table = csv.DictReader((FROZEN / "finished_sweep.csv").read_text().splitlines())
    then = {(int(row["radio.snr_db"]), row["metric"]): float(row["mean"]) for row in table}
    now = {(*result.point, result.metric): result for result in results}
    assert [now[key].trials for key in then] == [22] * len(then)
    assert "22 of 44 trials lack rate_delivered" in caplog.text
    assert [now[snr_db, "rate_delivered"].trials for snr_db in (10, 20)] == [2, 20]
    for snr_db in (10, 20):
        assert now[snr_db, "pilot_slots"].mean == then[snr_db, "pilot_slots"]
        assert now[snr_db, "rate_perfect_csi"].mean == pytest.approx(then[snr_db, "rate_perfect_csi"], rel=0.01)
