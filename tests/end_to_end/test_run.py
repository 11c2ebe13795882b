"""`risemu run`, with its real processes."""

import csv
import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

import risemu
from tests.support import RISEMU, STREET, cli, command, emulated, eventually


def rows_in(folder):
    path = folder / "frames.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def alive(processes):
    return [process for process in processes if process.is_running() and process.status() != psutil.STATUS_ZOMBIE]


def test_ray_traced_channels_run_in_three_processes(tmp_path):
    report = cli("run", "--frames", 24, "--channels", STREET, "--out", tmp_path, "--captures", "--json").json
    assert (report["frames_completed"], report["frames_failed"]) == (24, 0)
    assert report["rate_bps_hz"]["achieved"] > report["rate_bps_hz"]["random"]
    assert len(set(report["pids"]) - {os.getpid()}) == 3 and not any(map(psutil.pid_exists, report["pids"]))
    assert len(rows_in(tmp_path)) == len(list(tmp_path.glob("captures/*.npz"))) == 24
    assert {"scenario.toml", "summary.json", "report.html"} < {path.name for path in tmp_path.iterdir()}
    assert "--overwrite" in cli("run", "--out", tmp_path).complaint and len(rows_in(tmp_path)) == 24


def test_frames_that_renew_their_requests_are_those_of_the_in_memory_link(tmp_path):
    held = risemu.Scenario().changed({"channel.evolution": "continuous", "tracking.hold": True})
    rows = []
    risemu.run(held, 12, pcap=tmp_path / "run.pcapng", on_frame=rows.append)
    messages = cli("messages", tmp_path / "run.pcapng", "--json").json["messages"]
    assert sum(bool(each["fields"].get("renewed")) for each in messages if each["type"] == "done") >= 24
    assert [row.bit_errors for row in rows] == [row.bit_errors for row in risemu.emulate(held, 12)]


def test_sockets_with_faults_and_two_pairs_give_what_the_in_memory_link_gives(tmp_path):
    faults = [f"--set=faults.{name}=0.15" for name in ("loss", "duplication", "reordering")]
    done = cli("run", "--frames", 4, "--out", tmp_path, "--set=ue.pairs=2", "--set=timers.retry_ms=20", *faults)
    assert "8 completed" in done.stdout and "with perfect knowledge" in done.stdout
    real = {
        (int(row["ue1"]), int(row["index"])): (float(row["nmse"]), float(row["evm"]))
        for row in rows_in(tmp_path)
        if row["status"] == "done"
    }
    assert real == {(row.ue1, row.index): (row.nmse, row.evm) for row in emulated(4, ue__pairs=2)}


def test_a_second_run_compiles_nothing_and_users_modules_shadow_nothing(tmp_path):
    for name in ("protocol", "controller"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    done = command(
        "run",
        "--frames",
        2,
        "--json",
        cwd=tmp_path,
        env=os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"},
    )
    assert done.json["frames_completed"] == 2
    assert "data loaded" in done.stderr and "data saved" not in done.stderr


def test_help_does_not_import_numba():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "risemu", "--help"], capture_output=True, text=True
    )
    assert "conformance" in done.stdout and "typer" in done.stderr and "numba" not in done.stderr


def test_a_wrong_estimator_is_bad_input_and_spares_earlier_results(tmp_path):
    (tmp_path / "frames.csv").write_text("earlier")
    assert "did you mean" in cli("run", "--set=estimator.name=amdm", "--out", tmp_path, "--overwrite").complaint
    assert (tmp_path / "frames.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("victim", "number", "cause"),
    [
        (None, signal.SIGINT, "interrupted"),
        (0, signal.SIGKILL, "controller was killed"),
        (2, signal.SIGKILL, "UE 2 was killed"),
        (None, signal.SIGKILL, None),
    ],
)
def test_an_early_end_leaves_no_process_and_keeps_the_finished_frames(tmp_path, victim, number, cause):
    arguments = [*RISEMU, "run", "--frames", "1000000", "--out", tmp_path, "--json"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as launcher:
        try:
            eventually(lambda: len(rows_in(tmp_path)) > 2)
            children = sorted(
                psutil.Process(launcher.pid).children(), key=lambda child: (child.create_time(), child.pid)
            )
            (launcher if victim is None else children[victim]).send_signal(number)
            stdout, stderr = launcher.communicate(timeout=60)
        finally:
            launcher.kill()
    eventually(lambda: not alive(children))
    assert len(children) == 3 and len(rows_in(tmp_path)) > 2
    if cause:
        assert launcher.returncode == 1 and cause in stderr
        assert json.loads(stdout)["frames_completed"] == [row["status"] for row in rows_in(tmp_path)].count("done")
