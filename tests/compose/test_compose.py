"""Real containers. `make test-compose` prepares the base image and runs these."""

import csv
import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT, eventually

PROJECT = f"risemu-test-{os.getpid()}"
SERVICES = ("controller", "ue1", "ue2")


def docker(*arguments):
    return subprocess.run(["docker", *arguments], check=True, stdout=subprocess.PIPE, text=True, timeout=300).stdout


def compose(*arguments, frames=30, check=True):
    plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
    command = [*(["docker", "compose"] if plugin else ["docker-compose"]), "--project-name", PROJECT, *arguments]
    environment = os.environ | {"RISEMU_FRAMES": str(frames)}
    done = subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True, timeout=1800)
    print(done.stdout)
    assert done.returncode == 0 or not check
    return done.returncode


def container(service):
    labels = (f"label=com.docker.compose.project={PROJECT}", f"label=com.docker.compose.service={service}")
    return docker("ps", "--all", "--quiet", "--filter", labels[0], "--filter", labels[1]).strip()


def inspect(service):
    return json.loads(docker("inspect", container(service)))[0]


def status():
    asked = subprocess.run(
        ["docker", "exec", container("controller"), "risemu", "status", "--json"], capture_output=True
    )
    return json.loads(asked.stdout) if asked.returncode == 0 else {"frames": 0, "sessions": None}


def results(folder: Path):
    docker("cp", f"{container('controller')}:/results", str(folder))
    return sorted((folder / "results").iterdir())


@pytest.fixture(scope="module", autouse=True)
def images():
    compose("build")
    yield
    compose("down", "--volumes", "--rmi", "local", check=False)


@pytest.fixture(autouse=True)
def containers():
    yield
    compose("logs", "--tail", "20", check=False)
    compose("down", "--volumes", "--timeout", "5")


def test_up_completes_its_frames_ends_by_itself_and_leaves_the_results(tmp_path):
    compose("up")
    for details in map(inspect, SERVICES):
        assert (details["State"]["Status"], details["State"]["ExitCode"]) == ("exited", 0)
        assert details["Config"]["User"] == "risemu"
        assert not details["HostConfig"]["PortBindings"]
    (network,) = inspect("ue1")["NetworkSettings"]["Networks"]
    assert json.loads(docker("network", "inspect", network))[0]["Internal"]
    (run,) = results(tmp_path)
    summary = json.loads((run / "summary.json").read_text())
    assert summary["frames_completed"] == 30
    assert summary["rate_bps_hz"]["achieved"] > 0.95 * summary["rate_bps_hz"]["perfect_csi"]
    assert [row["status"] for row in csv.DictReader((run / "frames.csv").read_text().splitlines())].count("done") == 30


def test_the_exit_status_is_the_controllers():
    assert compose("up", "--exit-code-from", "controller", check=False) == 0
    compose("up", "--detach", frames=10**6)
    compose("stop", "controller")
    assert inspect("controller")["State"]["ExitCode"] == 1


def test_frames_resume_after_a_controller_restart_and_a_cut_network(tmp_path):
    compose("up", "--detach", frames=10**6)
    eventually(lambda: status()["frames"] > 5)
    started = [inspect(ue)["State"]["StartedAt"] for ue in SERVICES[1:]]

    docker("kill", container("controller"))
    docker("start", container("controller"))
    eventually(lambda: status()["frames"] > 5)

    (network,) = inspect("ue1")["NetworkSettings"]["Networks"]
    docker("network", "disconnect", network, container("ue1"))
    eventually(lambda: status()["sessions"] == 1)
    stalled = status()["frames"]
    docker("network", "connect", network, container("ue1"))
    eventually(lambda: status()["frames"] > stalled + 5)

    assert [inspect(ue)["State"]["StartedAt"] for ue in SERVICES[1:]] == started
    compose("stop")
    assert [(run / "frames.csv").read_text().count(",done,") > 5 for run in results(tmp_path)] == [True, True]


def test_it_runs_on_a_read_only_install_without_a_home_folder():
    compose("up", "--no-start")
    light = ("run", "--frames=2", "--json", "--set=estimator.name=ls", "--set=optimizer.name=gradient")
    confined = ("--rm", "--read-only", "--user", "12345", "--network", "none", "--workdir", "/")
    assert json.loads(docker("run", *confined, inspect("ue1")["Image"], *light))["frames_completed"] == 2
