"""What users of other ZeroMQ radio emulators report, tried on real processes."""

import csv
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import closing

import pytest
import zmq

from tests.end_to_end.lab import Lab
from tests.support import ROOT, cli, eventually

# With a short lease, a UE that a busy machine holds up could outlast the controller.
THREE_FRAMES = ("--frames=3", "--set=timers.lease_ms=10000")
PHASES = {
    0: ("IDLE", "WAITING", "SOUNDING", "TRAINING", "COMPUTING", "DATA"),
    1: ("ATTACHING", "WAITING", "SOUNDING", "TRAINING", "DATA"),
}


@pytest.fixture
def lab():
    with closing(Lab()) as lab:
        yield lab


@pytest.mark.parametrize("victim", [0, 1, 2])
def test_frames_resume_after_a_sigkill_in_each_phase(lab, victim):
    others = [lab.start(who) for who in range(3) if who != victim]
    for phase in PHASES[min(victim, 1)]:
        assert lab.ended(lab.start(victim, dies_in=phase)) == -signal.SIGKILL
        restarted = lab.start(victim)
        lab.expect_frames()
        restarted.terminate()
        assert lab.ended(restarted) == 0
    assert all(process.is_alive() for process in others)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_any_start_order_completes(lab, order):
    processes = []
    for who in order:
        processes.append(process := lab.start(who, *THREE_FRAMES))
        eventually(lambda process=process: lab.has_sockets(process))
    assert [lab.ended(process) for process in processes] == [0, 0, 0]


def test_a_ue_without_its_peer_gives_up_and_says_why(lab):
    lab.start(0)
    lab.status()
    done = cli("ue", "--control", lab.urls["control"], "--air", lab.urls["air"], "--set=timers.give_up_ms=1500")
    assert done.status == 1 and "UE 2 has not asked" in done.stderr


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = cli("controller", "--control", "tcp://127.0.0.1:*", "--air", f"tcp://127.0.0.1:{port}")
    assert done.status == 1 and f"127.0.0.1:{port}: Address already in use" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_ue_whose_controller_is_dead_and_a_controller_that_is_computing(lab, number, tmp_path):
    controller, *ues = (lab.start(who) for who in range(3))
    lab.expect_frames()
    controller.kill()
    controller.join()
    os.kill(ues[0].pid, number)
    assert lab.ended(ues[0]) == 0

    controller = lab.start(
        0, "--set=estimator.name=tests.end_to_end.lab:Endless", f"--set=estimator.options.flag={tmp_path}/stuck"
    )
    lab.start(1)
    eventually((tmp_path / "stuck").exists)
    assert lab.status().frames == 0  # the loop still answers
    os.kill(controller.pid, number)
    assert lab.ended(controller) == 0


def test_a_stopped_ue_holds_up_no_other_pair_and_comes_back(lab):
    _, stopped, *_ = (lab.start(who) for who in range(5))
    eventually(lambda: lab.status().sessions == 4)
    os.kill(stopped.pid, signal.SIGSTOP)
    eventually(lambda: lab.status().sessions == 3)
    lab.expect_frames()
    os.kill(stopped.pid, signal.SIGCONT)
    eventually(lambda: lab.status().sessions == 4)


def test_the_health_check_asks_the_loop(lab):
    controller, check = lab.start(0), ("status", "--control", lab.urls["control"], "--timeout-s")
    assert cli(*check, 60, "--json").json["ris_shape"] == [16, 16]
    os.kill(controller.pid, signal.SIGSTOP)
    assert cli(*check, 0.3).status == 1


def test_bad_input_is_refused_or_dropped_and_counted_while_an_honest_pair_goes_on(lab):
    for who in range(3):
        lab.start(who)
    lab.expect_frames()
    with zmq.Context() as context:
        for url in lab.urls.values():
            with context.socket(zmq.DEALER) as bad:
                bad.linger, bad.sndhwm = 0, 0
                bad.connect(url)
                before = lab.status()
                bad.send_multipart([b""] * 1000)
                for payload in [b"\x91" * 2000, bytes(300_000), *[b"\xc1"] * 8000]:
                    bad.send(payload)
                eventually(
                    lambda before=before: (
                        (now := lab.status()).refused + now.dropped >= before.refused + before.dropped + 8003
                    )
                )
                bad.send(bytes(2_000_000))
                lab.expect_frames()


def test_frames_flow_with_curve_keys(lab, tmp_path):
    cli("keygen", tmp_path)
    processes = [lab.start(who, *THREE_FRAMES, f"--keys={tmp_path}") for who in range(3)]
    assert [lab.ended(process) for process in processes] == [0, 0, 0]


def test_a_ue_written_from_the_specification_works_with_ours_in_either_role(lab, tmp_path):
    script = ROOT / "examples/minimal_ue.py"
    controller = lab.start(
        0,
        "--frames=3",
        "--set=ue.pairs=2",
        f"--out={tmp_path}",
        "--set=timers.lease_ms=3000",
        "--set=timers.phase_ms=9000",
    )
    lab.start(2), lab.start(3)
    lab.status()
    ours = ["risemu", "protocol", "hw_model", "ue_emulator", "controller"]
    blind = f"import runpy, sys; sys.modules.update(dict.fromkeys({ours}))"
    start = [sys.executable, "-c", f"{blind}; runpy.run_path({str(script)!r}, run_name='__main__')"]
    examples = [subprocess.Popen([*start, ue, *lab.urls.values(), "3"]) for ue in "14"]
    assert [example.wait(60) for example in examples] == [0, 0] and lab.ended(controller) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["frames_completed"] == 6 and summary["nmse_db"] < -20 and summary["ber"] < 1e-2


def test_a_released_ue_gets_frames_of_its_own_beside_users_that_are_served_at_once(lab, tmp_path):
    keys = ["ue.users=3", "ue.multiplexing=space", "timers.lease_ms=3000", "timers.phase_ms=9000"]
    options = [f"--set={key}" for key in keys]
    controller = lab.start(0, "--frames=4", f"--out={tmp_path}", *options)
    for ue in (1, 3, 4):
        lab.start(ue, *options)
    lab.status()
    released = subprocess.run(
        [sys.executable, ROOT / "tests/release/ffa40ef/minimal_ue.py", "2", *lab.urls.values(), "4"], timeout=60
    )
    assert released.returncode == 0 and lab.ended(controller) == 0
    rows = [
        row for row in csv.DictReader((tmp_path / "frames.csv").read_text().splitlines()) if row["status"] == "done"
    ]
    assert [row["users"] for row in rows if row["ue2"] == "2"] == ["1"] * 4
    assert {row["ue2"] for row in rows if row["users"] == "2"} == {"3", "4"}
