"""Each dependency at work once. `make test-minimums` runs these with the oldest versions that pyproject.toml allows."""

import socket
import sys
from importlib.metadata import version

import pytest
from packaging.requirements import Requirement

from risemu.cli.app import app
from tests.minimums.requirements import minimums
from tests.support import ROOT, cli, command

STUDY = "trials = 2\n[grid]\nradio.snr_db = [0, 10]\n[methods.refined]\n"


def test_the_oldest_versions_are_the_installed_ones():
    needed = [each for each in map(Requirement, minimums()) if not each.marker or each.marker.evaluate()]
    assert [str(each) for each in needed if version(each.name) not in each.specifier] == []


@pytest.mark.parametrize("name", ["", *(each.callback.__name__ for each in app.registered_commands)])
def test_each_command_has_its_help(name):
    done = cli(*name.split(), "--help")
    assert (done.status, done.stdout[:6]) == (0, "Usage:")


def test_coded_frames_pass_between_processes_and_get_their_report(tmp_path):
    summary = command("run", "--preset=coded", "--frames=2", "--out", tmp_path, "--json").json
    assert summary["frames_completed"] == 2
    assert "<img" in (tmp_path / "report.html").read_text()


def test_a_sweep_gives_the_same_table_here_and_on_dask(tmp_path):
    from distributed import LocalCluster

    (tmp_path / "study.toml").write_text(STUDY)
    sweep = ["sweep", tmp_path / "study.toml", "--json", "--out"]
    assert command(*sweep, tmp_path / "here", "--workers=1").status == 0
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert command(*sweep, tmp_path / "there", "--scheduler", cluster.scheduler_address).status == 0
    assert (tmp_path / "here" / "results.csv").read_text() == (tmp_path / "there" / "results.csv").read_text()


def test_a_prediction_is_drawn(tmp_path):
    assert cli("predict", ROOT / "examples" / "measured_panel.toml", "--out", tmp_path).status == 0
    assert (tmp_path / "coverage.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(sys.platform != "linux", reason="netlink is Linux's")
def test_an_interfaces_addresses_are_read():
    from pyroute2 import IPRoute

    with IPRoute() as routing:
        entries = routing.get_addr(index=socket.if_nametoindex("lo"))
        assert "127.0.0.1" in [entry.get_attr("IFA_ADDRESS") for entry in entries]
