"""Throughput over time: in a run's report, and in a comparison of runs."""

import csv
import json
import re
import shutil

import numpy as np
import pytest

import risemu
from hw_model.settings import RadioSettings
from risemu.results.frame_row import FrameRow
from risemu.results.throughput import ThroughputHistory
from tests.support import ROOT, cli, scenario

WALK = {"ue_positions_m": [[2, -1, 0], [1, 1, 0]], "waypoints_m": [[3, 1, 0]], "speed_m_s": 5, "direct_blocked": False}
ODD_NAME = "=_<b>$a_$"


def test_a_long_run_keeps_its_shape_and_its_sum_in_bounded_memory():
    history = ThroughputHistory()
    for frame in range(100_000):  # of 1 ms; one user gets a rising rate, the other a steady one
        rate = 8 if frame % 2 else frame / 10_000
        history.add(FrameRow(frame, 1, 2 + frame % 2, 0, start_ms=frame, air_slots=1000, rate_delivered=rate))
    found = history.over(RadioSettings(bandwidth_hz=1e6))
    np.testing.assert_allclose(found.edges_s, np.arange(101))
    np.testing.assert_allclose(found.by_user_mbit_s[2], found.middles_s / 20, atol=0.01)
    np.testing.assert_allclose(found.by_user_mbit_s[3], 4, atol=0.01)
    assert len(history._marks) <= 4000


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    parent = tmp_path_factory.mktemp("runs")
    walk = scenario(scene=WALK, surface__shape=(8, 8))
    risemu.run(walk, seconds=0.1, out=parent / "surface")
    risemu.run(walk.changed({"surface.baseline": "absent"}), seconds=0.1, out=parent / ODD_NAME)
    return parent / "surface", parent / ODD_NAME


def test_a_report_leads_with_the_throughput_and_the_route_and_has_no_empty_plot(runs):
    ours, absent = (re.findall("<h2>(.*?)</h2>", (run / "report.html").read_text()) for run in runs)
    assert ours[:2] == absent[:2] == ["Throughput over time", "The floor plan"]
    assert ours[-3:] == ["Message timeline", "Stage latencies", "Scenario"]
    assert not {"True and estimated beamspace", "NMSE and rate over frames", "Queue and packet delay"} & set(absent)


def test_a_comparison_gives_each_runs_own_rate_and_keeps_its_name_as_text(runs, tmp_path):
    released = [ROOT / "tests" / "release" / "e0e483e" / name for name in ("cell", "coded")]
    folders = [*runs, *released]
    found = cli("compare", *folders, "--out", tmp_path, "--json").json
    for figures, folder in zip(found["runs"], folders, strict=True):
        summary = json.loads((folder / "summary.json").read_text())
        assert figures["delivered_mbit_s"] == pytest.approx(summary["delivered_mbit_s"])
    assert "assume an ideal code" in found["warnings"][0]
    assert {path.name for path in tmp_path.glob("*.png")} == {"throughput.png", "cdf.png", "floor_plan.png"}
    page = (tmp_path / "compare.html").read_text()
    assert "<td>=_&lt;b&gt;$a_$</td>" in page and page.count("<img") == 3
    with (tmp_path / "compare.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["surface", "'" + ODD_NAME, "cell", "coded"]
    assert "exists already" in cli("compare", *runs, "--out", tmp_path).complaint


def test_a_folder_that_is_no_run_is_refused_with_the_cause(runs, tmp_path):
    assert "has no frames.csv" in cli("compare", *runs, tmp_path).complaint
    assert "two runs or more" in cli("compare", runs[0]).complaint
    assert "takes two, not 3" in cli("compare", *runs, runs[0], "--max-slowdown=5").complaint
    cut = shutil.copytree(runs[0], tmp_path / "cut")
    (cut / "frames.csv").write_text("".join((cut / "frames.csv").read_text().splitlines(keepends=True)[:3]) + "2,1,2")
    assert "frames.csv, line 4" in cli("compare", *runs, cut).complaint
