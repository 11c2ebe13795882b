"""A wheel and a git URL, each in a new environment outside the checkout. `make test-install` runs these."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support import ROOT

# Another path means compiling again, and these two take the least of that.
LIGHT = ["run", "--frames=2", "--json", "--set=estimator.name=ls", "--set=optimizer.name=gradient"]


def run(*arguments, **options):
    return subprocess.run(list(map(str, arguments)), check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.fixture(scope="module")
def place():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        run(sys.executable, "-m", "venv", Path(folder, "venv"))
        yield Path(folder)


def install(place, what):
    run(place / "venv/bin/pip", "uninstall", "--yes", "--quiet", "risemu")
    run(place / "venv/bin/pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt", what)


def test_a_git_url_installs_and_runs(place):
    install(place, f"git+{ROOT.as_uri()}")
    assert json.loads(run(place / "venv/bin/risemu", *LIGHT, cwd=place))["frames_completed"] == 2


def test_a_wheel_installs_and_runs_with_its_figures_presets_and_pytest_plugin(place):
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", place, ROOT)
    install(place, next(place.glob("risemu-*.whl")))
    assert json.loads(run(place / "venv/bin/risemu", *LIGHT, cwd=place))["frames_completed"] == 2
    with_tables = run(place / "venv/bin/risemu", *LIGHT, "--set=channel.model=cdl-d", cwd=place)
    assert json.loads(with_tables)["frames_completed"] == 2
    assert run(place / "venv/bin/risemu", "reproduce", "--list", cwd=place).count("\n") == 10
    assert "chapter," in run(place / "venv/bin/risemu", "run", "--help", cwd=place)
    run(place / "venv/bin/pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt", "pytest")
    assert "risemu_controller" in run(place / "venv/bin/pytest", "--fixtures", place / "venv/bin", cwd=place)
