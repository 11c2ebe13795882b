"""Real containers. `make test-compose` prepares the base image and runs these."""

import csv
import http.client
import json
import os
import re
import shutil
import subprocess
from collections import Counter
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from risemu.conformance.targets import free_urls
from tests.support import ROOT, STREET, cli, eventually

PROJECT = f"risemu-test-{os.getpid()}"
SERVICES = ("controller", "ue1", "ue2")


def docker(*arguments):
    return subprocess.run(["docker", *arguments], check=True, stdout=subprocess.PIPE, text=True, timeout=300).stdout


def compose(*arguments, frames=30, check=True, also=(), **variables):
    """`also` names files in docker/, and `args=` sets RISEMU_ARGS."""
    files = [word for file in ("docker-compose.yml", *(f"docker/{name}.yml" for name in also)) for word in ("-f", file)]
    plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
    command = [
        *(["docker", "compose"] if plugin else ["docker-compose"]),
        "--project-name",
        PROJECT,
        *files,
        *arguments,
    ]
    environment = os.environ | {
        f"RISEMU_{name.upper()}": str(value)
        for name, value in (variables | {"frames": frames, "image": PROJECT}).items()
    }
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
    compose("down", "--volumes", check=False)
    docker("rmi", "--force", PROJECT)


@pytest.fixture(autouse=True)
def containers():
    yield
    compose("logs", "--tail", "20", check=False)
    compose("down", "--volumes", "--timeout", "5", "--remove-orphans")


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


def pairs_served(run):
    rows = csv.DictReader((run / "frames.csv").read_text().splitlines())
    return Counter((int(row["ue1"]), int(row["ue2"])) for row in rows if row["status"] == "done")


def test_a_preset_with_several_pairs_and_a_capture(tmp_path):
    chosen = {"args": "--preset passive --set ue.pairs=3", "controller_args": "--pcap /results/all.pcapng"}
    compose("up", "--exit-code-from", "controller", frames=5, **chosen)
    capture, run = results(tmp_path)
    assert pairs_served(run) == {(1, 2): 5, (3, 4): 5, (5, 6): 5}
    assert "scan" in {message["type"] for message in cli("messages", capture, "--ue=6", "--json").json["messages"]}


def test_a_scenario_file_with_the_files_that_it_names(tmp_path):
    folder = tmp_path / "my study"
    (folder / "data").mkdir(parents=True)
    shutil.copy(STREET, folder / "data")
    shutil.copy(ROOT / "examples" / "own_estimator.py", folder)
    (folder / "mine.toml").write_text(
        'channel.file = "data/street_canyon.npz"\noptimizer.name = "own_estimator:CoPhase"\n'
    )
    compose("up", "--exit-code-from", "controller", frames=3, folder=folder, args="mine.toml")
    (run,) = results(tmp_path)
    assert pairs_served(run) == {(1, 2): 3}
    used = (run / "scenario.toml").read_text()
    assert "/scenario/data/street_canyon.npz" in used and "CoPhase" in used
    assert [mount["RW"] for mount in inspect("controller")["Mounts"] if mount["Destination"] == "/scenario"] == [False]


@pytest.fixture
def own_image(tmp_path):
    """The example UE, which shares no code with ours. Our image only lends it Python."""
    compose("up", "--no-start")
    base = inspect("ue1")["Config"]["Image"]
    compose("down")
    shutil.copy(ROOT / "examples" / "minimal_ue.py", tmp_path)
    (tmp_path / "Dockerfile").write_text(
        f'FROM {base}\nCOPY minimal_ue.py /\nENTRYPOINT ["python", "/minimal_ue.py"]\n'
    )
    docker("build", "--quiet", "--tag", f"{PROJECT}-own", str(tmp_path))
    yield f"{PROJECT}-own"
    docker("rmi", "--force", f"{PROJECT}-own")


@pytest.mark.parametrize(("ue", "pairs"), [(2, 1), (1, 2)])
def test_an_own_image_takes_the_place_of_one_ue(tmp_path, own_image, ue, pairs):
    own = {"ue_image": own_image, "ue_id": ue, "ue_command": f"{ue} tcp://controller:5555 tcp://controller:5556 4"}
    compose("up", also=["own-ue"], frames=4, args=f"--set ue.pairs={pairs}", **own)
    assert [inspect(service)["State"]["ExitCode"] for service in ("controller", "ue1", "own-ue")] == [0, 0, 0]
    assert docker("logs", container("own-ue")) == "4 frames completed\n" and not container("ue2")
    (run,) = results(tmp_path)
    assert list(pairs_served(run).values()) == [4] * pairs


def test_the_live_page_is_published_on_the_hosts_loopback_only():
    port = int(free_urls()["control"].rpartition(":")[2])
    compose("up", "--detach", also=["watch"], frames=10**6, watch_port=port)

    def frames_shown():
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
            connection.request("GET", "/status.json")
            return json.load(connection.getresponse())["frames_completed"]

    eventually(lambda: frames_shown() > 5)
    published = {inner: outer for inner, outer in inspect("controller")["NetworkSettings"]["Ports"].items() if outer}
    assert published == {"8080/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(port)}]}
    assert len(inspect("ue1")["NetworkSettings"]["Networks"]) == 1
    compose("down", "--volumes", also=["watch"])


@pytest.fixture(scope="module")
def network():
    """Compose with docker/network.yml."""
    image = f"{PROJECT}-network"
    compose("build", "controller", also=["network"], network_image=image)
    yield partial(compose, also=["network"], network_image=image)
    docker("rmi", "--force", image)


def pings(name, address):
    return subprocess.run(["docker", "exec", name, "ping", "-c1", "-W1", address], capture_output=True).returncode == 0


def test_ping_and_iperf3_cross_the_link_and_nothing_stays_root(network, tmp_path):
    network("up", "--detach")
    first = container("ue1")
    eventually(lambda: pings(first, "10.45.0.2"))
    for direction in ((), ("--reverse",)):
        measured = json.loads(docker("exec", first, "iperf3", "-c", "10.45.0.2", "-n", "200K", "--json", *direction))
        assert measured["end"]["sum_received"]["bytes"] > 0
    for service in SERVICES:
        processes = docker("top", container(service), "-o", "uid,pid").splitlines()[1:]
        assert {line.split()[0] for line in processes} == {"10001"}
        assert "CapEff:\t0000000000000000" in docker("exec", container(service), "cat", "/proc/1/status")

    own = ("run", "--rm", "--network", f"container:{first}", "--entrypoint", "ping", inspect("ue1")["Image"])
    assert "bytes from 10.45.0.2" in docker(*own, "-c1", "-w30", "10.45.0.2")

    for service in ("ue2", "controller"):
        docker("kill", container(service))
        docker("start", container(service))
        eventually(lambda: pings(first, "10.45.0.2"))
    network("stop")
    assert [inspect(service)["State"]["ExitCode"] for service in SERVICES] == [0, 0, 0]
    summary = json.loads((results(tmp_path)[-1] / "summary.json").read_text())
    assert summary["link"]["packets"] >= 2 and summary["pace"]["asked"] == 1


def test_each_user_of_a_base_station_can_have_a_container_and_an_address(network):
    network("up", "--detach", args="--set ue.users=2")
    station = container("ue1")
    network("run", "--detach", "--no-deps", "-e", "RISEMU_ID=3", "ue2", args="--set ue.users=2")
    for address in ("10.45.0.2", "10.45.0.3"):
        eventually(partial(pings, station, address))


@pytest.mark.parametrize("multiplexing", ["time", "space"])
def test_a_base_station_and_its_users_complete_their_frames(multiplexing, tmp_path):
    keys = f"--set ue.users=3 --set ue.multiplexing={multiplexing}"
    compose("up", "--exit-code-from", "controller", frames=4, args=keys)
    (run,) = results(tmp_path)
    assert pairs_served(run) == {(1, 2): 4, (1, 3): 4, (1, 4): 4}


@pytest.mark.parametrize("also", [[], ["network"], ["network", "watch"], ["own-ue", "watch"]], ids=str)
def test_one_service_builds_the_image_that_all_use(also, capsys):
    compose("config", also=also, ue_image="own", ue_command="run")
    configuration = capsys.readouterr().out
    assert configuration.count(" build:") == 1
    assert len(set(re.findall(r"^    image: (risemu\S+)", configuration, re.MULTILINE))) == 1
