import builtins
import csv
import dataclasses
import io
import json
import os
import shutil
import signal
import subprocess
from contextlib import nullcontext

import distributed
import numpy as np
import psutil
import pytest
from scipy import stats

import risemu
from hw_model.noise import gaussian
from risemu.sweeps.runner import run_studies
from risemu.sweeps.study import figure_files, load_study
from risemu.sweeps.workers import local_cores
from tests.support import RISEMU, STREET, cli, db, emulated, eventually

STUDY = """
title = "$x$ and <b>"
trials = 45
plots = ["nmse_db"]
[scenario.adaptation]
enabled = false
[scenario.frame]
segments = 1
[grid]
"radio.snr_db" = [10, 20]
[methods."=long"]
training.slots = 40
[methods.short]
training.slots = 24
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "study.toml").write_text(STUDY)
    assert cli("sweep", folder / "study.toml", "--out", folder / "out", "--workers", 1).status == 0
    return folder / "study.toml", folder / "out"


def test_the_table_holds_the_emulations_own_figures(finished):
    table = list(csv.DictReader((finished[1] / "results.csv").read_text().splitlines()))
    cell = {row["metric"]: row for row in table if (row["method"], row["radio.snr_db"]) == ("'=long", "20")}
    rows = emulated(45, radio__snr_db=20, training__slots=40, frame__segments=1, adaptation__enabled=False)
    rates = [row.rate_achieved for row in rows]
    interval = stats.t.interval(0.95, 44, np.mean(rates), stats.sem(rates))
    assert [float(cell["rate_achieved"][name]) for name in ("ci_low", "ci_high")] == pytest.approx(interval)
    assert float(cell["rate_delivered"]["mean"]) == pytest.approx(np.mean([row.rate_delivered for row in rows]))
    assert float(cell["nmse_db"]["mean"]) == pytest.approx(db([row.nmse for row in rows]))
    assert float(cell["nmse_db"]["cramer_rao"]) == pytest.approx(float(cell["nmse_db"]["mean"]), abs=1.5)
    assert (finished[1] / "nmse_db.png").read_bytes()[1:4] == b"PNG" and (finished[1] / "nmse_db.pdf").read_bytes()[
        :4
    ] == b"%PDF"


def test_methods_share_their_channel_draws(finished):
    table = csv.DictReader((finished[1] / "results.csv").read_text().splitlines())
    assert len({row["mean"] for row in table if row["metric"] == "rate_perfect_csi"}) == 2


def test_a_killed_sweep_resumes_on_more_workers_to_the_same_table(finished, tmp_path):
    killed = subprocess.Popen([*RISEMU, "sweep", finished[0], "--out", tmp_path, "--workers", "1"])
    eventually(lambda: list(tmp_path.glob("parts/0*.json")))
    workers = psutil.Process(killed.pid).children()
    killed.send_signal(signal.SIGKILL)
    killed.wait()
    eventually(lambda: not any(worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE for worker in workers))
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("parts/0*.json")}
    assert len(kept) < 12

    risemu.sweep(finished[0], tmp_path, workers=2)
    assert (tmp_path / "results.csv").read_bytes() == (finished[1] / "results.csv").read_bytes()
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in kept.items())


def test_trials_of_other_firmware_or_without_a_figure_are_named(finished, tmp_path, caplog):
    out = shutil.copytree(finished[1], tmp_path / "out")
    risemu.sweep(finished[0], out)
    assert caplog.messages == []
    for path in out.glob("parts/*-0000020.json"):
        trials = json.loads(path.read_text())["trials"]
        without = [{name: value for name, value in trial.items() if name != "evm"} for trial in trials]
        path.write_text(json.dumps({"firmware": "another", "trials": without}))
    fewer = {(r.metric, r.trials) for r in risemu.sweep(finished[0], out) if r.trials != 45}
    assert fewer == {("evm", 25), ("block_error_ratio", 0)}  # the second needs the code
    older, lacking = caplog.messages
    assert "80 of 180 trials were made by other firmware" in older and "trials 20–39 of every cell" in older
    assert "80 of 180 trials lack evm" in lacking


def test_a_key_that_is_auto_now_resumes_with_its_stored_value(finished, tmp_path, caplog):
    out, study = shutil.copytree(finished[1], tmp_path / "out"), load_study(finished[0])
    (out / "parts" / "0000-0000040.json").unlink()
    cells = tuple(cell._replace(scenario=cell.scenario.changed({"training.slots": "auto"})) for cell in study.cells)
    run_studies({out: dataclasses.replace(study, cells=cells)}, workers=1)
    assert (out / "results.csv").read_bytes() == (finished[1] / "results.csv").read_bytes()
    assert "keep the values in study.json" in caplog.text


def test_the_workers_follow_a_containers_cpu_quota(monkeypatch):
    quota, exists, opened = "/sys/fs/cgroup/cpu.max", os.path.exists, open
    with monkeypatch.context() as patch:
        patch.setattr(os, "cpu_count", lambda: 64)
        patch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
        patch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
        patch.setattr(
            builtins,
            "open",
            lambda path, *a, **k: io.StringIO("300000 100000") if path == quota else opened(path, *a, **k),
        )
        assert local_cores() == 3


def test_dask_gives_the_same_table_though_a_worker_is_killed_midway(finished, tmp_path):
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, worker_dashboard_address=None
    ) as cluster:
        victims = [psutil.Process(cluster.workers[0].pid)]

        def kill_once(_):
            if victims:
                victims.pop().kill()

        run_studies(
            {tmp_path: load_study(finished[0])},
            scheduler=cluster.scheduler_address,
            progress=lambda _: nullcontext(kill_once),
        )
    assert not victims
    assert (tmp_path / "results.csv").read_bytes() == (finished[1] / "results.csv").read_bytes()


@pytest.mark.parametrize(
    "change", [("--trials", 46), ("--seed", 1), ("--set", "channel.paths=2"), ("--set", "frame.probe_slots=4")]
)
def test_a_folder_with_another_study_is_refused(finished, change):
    assert "different study" in cli("sweep", finished[0], "--out", finished[1], *change).complaint


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[grid]\nradio.snr = [1]", "radio.snr_db"),
        ("[grid]\nradio.snr_db = 1", "list of values"),
        (f"[scenario]\nchannel.file = '{STREET}'\n[grid]\nue.antennas = [[1, 1]]", "the channel file decides"),
        ("trails = 3", "'trials'"),
        ("plots = ['speed']", "nmse_db"),
        (f"[grid]\nseed = {list(range(100))}\ntraining.slots = {list(range(1, 100))}", "limits"),
        ("[methods.mine]\nestimator.name = 'nowhere:Thing'", "mine: cannot load"),
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_sweep_file_is_refused_and_leaves_nothing(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(text)
    assert cause in cli("sweep", tmp_path / "s.toml", "--out", tmp_path / "out", "--workers", 1).complaint
    assert not list(tmp_path.glob("out/*"))


def test_a_key_of_the_grid_cannot_be_set_for_all_cells(finished):
    assert "grid or a method" in cli("sweep", finished[0], "--out", finished[1], "--set", "radio.snr_db=1").complaint


def test_repeated_draws_do_not_narrow_the_interval_and_overwriting_spares_other_files(tmp_path, rng):
    risemu.write_channels(tmp_path / "c.npz", risemu.Channels(*gaussian(rng, 2, 3, 4, 1), None, (2, 2)))
    (tmp_path / "s.toml").write_text("plots = []\n[scenario]\nchannel.file = 'c.npz'")
    (tmp_path / "chapter_3.pdf").touch()
    once, often = (
        [
            r.ci_high
            for r in risemu.sweep(tmp_path / "s.toml", tmp_path, trials=n, overwrite=True)
            if "perfect" in r.metric
        ]
        for n in (3, 12)
    )
    assert once == pytest.approx(often) and (tmp_path / "chapter_3.pdf").exists()


def test_the_ten_figures_load_and_show_the_chapters_method_beside_ours():
    assert cli("reproduce", "--list").stdout.count("\n") == len(figure_files()) == 10
    for study in map(load_study, figure_files().values()):
        assert study.file.trials == 200
        assert {"admm", "refined"} <= {cell.scenario.estimator.name for cell in study.cells}
    assert "rate-error" in cli("reproduce", "rates").complaint


def test_a_figure_is_drawn(tmp_path):
    (study,) = cli("reproduce", "rate-quantized", "--trials", 1, "--out", tmp_path, "--workers", 1, "--json").json[
        "studies"
    ]
    rates = [
        row["mean"]
        for row in study["results"]
        if (row["metric"], row["method"]) == ("rate_achieved", "Our defaults, b = 3")
    ]
    assert rates == sorted(rates) and (tmp_path / "rate-quantized/rate_achieved.png").exists()


def test_the_command_prints_what_it_plots(finished):
    printed = cli("sweep", finished[0], "--out", finished[1], "--workers", 1).stdout
    plotted = load_study(finished[0]).file.plots
    results = [result for result in risemu.sweep(finished[0], finished[1], workers=1) if result.metric in plotted]
    assert results and all(f"{result.mean:.4g} ± " in printed for result in results)
