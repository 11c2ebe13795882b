"""A user's firmware in the loop, played by the Python firmware and its faulty kin."""

import csv
import itertools
import json
import math
import os
import shlex
import socket
import subprocess
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import risemu
from risemu.assembly.emulation import build_controller
from risemu.conformance import suite
from risemu.conformance.cases import firmware_cases
from risemu.conformance.python_firmware import PythonFirmware
from tests.risemu.assembly.training import faulty_firmware
from tests.support import RISEMU, ROOT, cli, emulated, eventually, mean, scenario

SOUND = "PythonFirmware"


def words(*arguments):
    return [sys.executable, faulty_firmware.__file__, *map(str, arguments)]


def line(*arguments):
    return shlex.join(words(*arguments))


def rows_of(frames, firmware=None, **changes):
    before = set(psutil.Process().children())
    named = {"firmware__command": line(*firmware.split())} if firmware else {}
    with closing(build_controller(scenario(**named, **changes))) as controller:
        rows = [row for row, _ in controller.emulate(frames)]
    assert set(psutil.Process().children()) <= before
    return rows


def column(rows, name):
    return [getattr(row, name) for row in rows]


@pytest.fixture(scope="module")
def sound():
    return rows_of(3, SOUND)


def test_it_is_scored_against_the_truth_beside_ours_on_the_same_draws(sound):
    ours = emulated(3)
    assert mean(sound, "rate_achieved") > 0.95 * mean(sound, "rate_perfect_csi") and mean(sound, "nmse") < 0.03
    assert column(sound, "pilot_slots") == [96] * 3 and min(column(sound, "firmware_us")) > 0
    assert column(sound, "rate_perfect_csi") == pytest.approx(column(ours, "rate_perfect_csi"))
    for beside, own in (
        ("rate_ours", "rate_achieved"),
        ("rate_ours_delivered", "rate_delivered"),
        ("nmse_ours", "nmse"),
    ):
        assert column(sound, beside) == pytest.approx(column(ours, own))


def test_ours_follows_each_pair_and_the_moment_of_each_frame():
    rows = sorted(rows_of(2, "Quick", ue__pairs=2, ue__sender=2), key=lambda row: (row.ue1, row.index))
    ours = sorted(emulated(2, ue__pairs=2, ue__sender=2), key=lambda row: (row.ue1, row.index))
    assert column(rows, "rate_ours") == pytest.approx(column(ours, "rate_achieved"))
    # The paths rotate only in the seconds that the slow firmware takes; ours on its own would hardly see them move.
    drifting = {"channel__evolution": "continuous", "channel__speed_m_s": 0.001, "channel__scatterer_distance_m": 0.01}
    rows = rows_of(3, "Counting", firmware__clock_mhz=0.2, **drifting)
    assert np.ptp(column(rows, "rate_ours")) > 5 * np.ptp(column(emulated(3, **drifting), "rate_achieved"))


def test_without_an_estimate_the_modulation_still_fits_and_no_error_is_made_up(sound, tmp_path):
    rows = rows_of(3, "Secretive")
    assert all(math.isnan(row.nmse) and math.isnan(row.chapter_nmse) for row in rows)
    assert column(rows, "rate_achieved") == column(sound, "rate_achieved")
    assert mean(rows, "rate_delivered") == pytest.approx(mean(sound, "rate_delivered"), rel=0.1)
    command = f"firmware.command={line('Secretive')}"
    summary = cli("run", "--frames", 2, "--set", command, "--out", tmp_path, "--captures", "--json").json
    assert summary["nmse_db"] is None and summary["rate_bps_hz"]["ours"] > 20
    assert "Our firmware" in (tmp_path / "report.html").read_text()


def test_instructions_become_air_time():
    slow, fast = (rows_of(1, "Counting", firmware__clock_mhz=mhz)[0] for mhz in (100, 1000))
    assert (slow.firmware_us, fast.firmware_us) == (20_000, 2000)
    assert slow.air_slots - fast.air_slots == 18e-3 * 120e3


def test_a_profile_shows_the_targets_stages_and_the_clock_that_meets_the_budget(tmp_path):
    options = "--frames=3", "--set", f"firmware.command={line('Staged')}", "--budget-us=8000"
    slow = cli("profile", *options, "--set=firmware.clock_mhz=100", "--out", tmp_path)
    assert slow.status == 1 and "target at 100 MHz" in slow.stdout and "A clock of 250 MHz would meet" in slow.stdout
    expected_us = {"search": 10_000, "ascent": 5000, "other": 5000}
    target_us = json.loads((tmp_path / "summary.json").read_text())["target_us"]
    assert {name: own["p50"] for name, own in target_us.items()} == expected_us | {"total": 20_000}
    slices = [e for e in json.loads((tmp_path / "trace.json").read_text())["traceEvents"] if e.get("cat") == "target"]
    assert [(e["name"], e["dur"]) for e in slices] == 3 * list(expected_us.items())
    assert all(a["ts"] + a["dur"] <= b["ts"] + 1e-6 for a, b in itertools.pairwise(slices))
    assert "A clock of 250 MHz" in (tmp_path / "report.html").read_text()
    assert "search=10000.0 ascent=5000.0" in (tmp_path / "frames.csv").read_text()
    assert cli("profile", *options, "--set=firmware.clock_mhz=250", "--json").json["deadline_misses"] == 0


CAUSES = {
    "crash": "waiting for states: it exited with status 3",
    "hang": "no states within 2 s of samples",
    "noise": "waiting for states: 7 bytes of noise",
    "checksum": "states.checksum",
    "sequence": "states.sequence is 6, not 5",
    "state": "states.states[7] is 9, not 0 to 3",
    "short": "states.states needs 512 bytes, but has 510",
    "time": "states.time",
    "profile": "profiles.selection[95][3] is 255, not 0 to 15",
    "nan": "estimate.h1[0][0] is (nan",
    "stage-name": "stages.names[1] is b'<b>', not a word",
    "stage-time": "more than states.time",
    "order": "states came where profiles was due",
}


@pytest.mark.parametrize("fault", CAUSES)
def test_a_fault_costs_one_frame_and_is_named(fault):
    rows = rows_of(2, fault, firmware__timeout_s=2)
    assert [(row.status, row.index) for row in rows] == [("done", 0), ("hardware", 1), ("done", 1)]
    assert CAUSES[fault] in rows[1].cause


def test_an_absurd_estimate_is_scored_as_one():
    assert rows_of(2, "huge")[1].nmse > 1e70


def test_a_draw_on_which_it_always_fails_is_given_up(tmp_path):
    rows = rows_of(2, f"Allergic {tmp_path / 'note'}")
    assert [(row.status, row.index) for row in rows] == [("hardware", 0), ("hardware", 0), ("done", 1), ("done", 2)]


def test_a_hung_firmware_and_its_child_end_with_a_killed_run(tmp_path):
    def gone(pid):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        return True

    note = tmp_path / "pids"
    keys = [f"--set=firmware.command={line('hang', note)}", "--set=firmware.timeout_s=60"]
    with subprocess.Popen([*RISEMU, "run", *keys], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        try:
            pids = [*map(int, eventually(lambda: note.exists() and note.read_text()).split())]
            psutil.Process(pids[0]).parent().kill()
        finally:
            run.kill()
    eventually(lambda: all(map(gone, pids)), 20)


def test_over_tcp_it_connects_again_after_a_loss(sound):
    class Dropping(PythonFirmware):
        def on_samples(self, body):
            raise ConnectionError

    def serve():
        for kind in (Dropping, PythonFirmware):
            with server.accept()[0] as peer, peer.makefile("rwb") as stream, suppress(ConnectionError):
                kind(stream, stream).serve()

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        lost, done = rows_of(1, firmware__url=f"tcp://127.0.0.1:{server.getsockname()[1]}")
    thread.join()
    assert "the connection was closed" in lost.cause and done.rate_achieved == sound[0].rate_achieved


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_over_a_serial_port(sound):
    import tty

    device, port = os.openpty()
    tty.setraw(port)
    with subprocess.Popen(words(SOUND), stdin=device, stdout=device) as firmware:
        try:
            (row,) = rows_of(1, firmware__url=f"serial://{os.ttyname(port)}?baud=921600")
        finally:
            firmware.kill()
            os.close(device)
            os.close(port)
    assert row.rate_achieved == sound[0].rate_achieved


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"radio__subcarriers": 4}, "narrowband"),
        ({"tracking__enabled": True}, "tracking.enabled"),
        ({"calibration__mode": "online"}, "calibration.mode"),
        ({"surface__reflection_bits": "continuous"}, "reflection_bits"),
        ({"optimizer__water_filling": True}, "precoder"),
        ({"firmware__clock_mhz": 100}, "time_unit is nanoseconds"),
        ({"firmware__url": "tcp://127.0.0.1:1"}, "not both"),
        ({"firmware__command": None, "firmware__url": "127.0.0.1"}, "tcp://HOST:PORT"),
        ({"firmware__command": "./no-such-firmware"}, "cannot start"),
        ({"firmware__command": " "}, "empty"),
        ({"surface__shape": (72, 72)}, "surface was refused: this firmware takes up to 4096"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(changes, complaint):
    before = set(psutil.Process().children())
    with pytest.raises(risemu.InputError, match=complaint):
        build_controller(scenario(**{"firmware__command": line(SOUND)} | changes))
    assert set(psutil.Process().children()) <= before


def test_a_program_that_only_prints_fails_at_the_start():
    chatter = shlex.join([sys.executable, "-c", "while True: print('hello' * 999)"])
    with pytest.raises(risemu.RunError, match=r"no ready within 0\.5 s of surface"):
        build_controller(scenario(firmware__command=chatter, firmware__start_s=0.5))


def test_the_python_firmware_conforms_and_the_docs_state_what_is_checked():
    report = cli("conformance", "firmware", "--patience-s", 20, "--json").json
    assert report["passed"] == len(firmware_cases.CASES)
    assert {case["requirement"] for case in report["cases"]} == set(firmware_cases.REQUIREMENTS)
    page = " ".join((ROOT / "docs/reference/board-link.md").read_text().split())
    assert [name for name, text in firmware_cases.REQUIREMENTS.items() if f"**{name}** {text}" not in page] == []


@pytest.mark.parametrize(("fault", "case"), faulty_firmware.CAUGHT_BY.items())
def test_a_faulty_firmware_fails_its_case(fault, case):
    (verdict,) = suite.check_firmware(suite.select([f"firmware.{case}"]), words(fault), None, 20, 20)
    assert verdict.status == "failed" and verdict.expected != verdict.actual


def read_table(folder, name):
    heading, *rows = csv.reader(Path(folder, f"{name}.csv").read_text().splitlines())
    numbers, axes = np.array(rows, float), len(heading) - 1 - (heading[-1] == "im")
    values = numbers[:, axes] + 1j * numbers[:, -1] if heading[-1] == "im" else numbers[:, -1]
    return values.reshape(numbers[-1, :axes].astype(int) + 1)


@pytest.mark.parametrize("more", [(), ("--set", f"firmware.command={line(SOUND)}")], ids=["ours", "a user's"])
def test_the_vectors_obey_the_equations_of_the_docs(tmp_path, more):
    told = cli("vectors", "--out", tmp_path, "--frames", 2, "--set", "radio.snr_db=30", "--json", *more).json
    table = {Path(file).stem: read_table(tmp_path, Path(file).stem) for file in told["files"][2:]}
    assert told["slots"] == (96 if more else 18)
    h1, h2, chains = table["h1"][1], table["h2"][1], np.arange(4)
    profiles = table["absorption"][table["profiles"][1].astype(int)][chains, table["selection"][1].astype(int)]
    fields = (table["pilots"] @ np.hstack([h1, h2]).T * table["response"]).reshape(-1, 4, 64)
    heard = (table["codes"][1] + 0.5) @ [1, 1j] * table["steps"][1, 0]
    assert 0.5 < np.mean(abs(heard - (profiles * fields).sum(axis=-1)) ** 2) / told["noise_var"] < 2
    link = h2.T @ (table["reflection"][table["states"][1].astype(int)][:, None] * h1)
    rate = np.log2(np.linalg.det(np.eye(3) + link @ link.conj().T / (3 * told["noise_var"])).real)
    assert rate == pytest.approx(table["rate"][1], rel=1e-4) and 0.85 * rate < table["min_rate"][1] < rate
    assert 0 < table["max_nmse"][1] < 0.01
    assert "exists already" in cli("vectors", "--out", tmp_path).complaint


@pytest.mark.parametrize(("budget_us", "misses"), [(1.9e6, 2), (2.1e6, 0)])
def test_a_budget_is_held_against_the_time_at_the_firmwares_clock(budget_us, misses):
    two_seconds = scenario(firmware__command=line("Counting"), firmware__clock_mhz=1)
    assert risemu.profile(two_seconds, frames=2, budget_us=budget_us).deadline_misses == misses
