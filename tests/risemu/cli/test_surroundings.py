"""risemu among a user's own files and tools, and at the edges of what it can do."""

import os
import subprocess
import sys

import pytest

import risemu
from risemu.cli.display import announce
from tests.support import ROOT, cli, scenario


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("protocol", ["-c", "import risemu; risemu.Scenario()"]),
        ("controller", ["-c", "import risemu.aio"]),
        ("hw_model", ["-m", "risemu", "run"]),
    ],
)
def test_a_file_that_takes_a_packages_name_is_named(tmp_path, name, arguments):
    (tmp_path / f"{name}.py").touch()
    assert f"{tmp_path / name}.py is in the way" in python(tmp_path, *arguments).stderr.splitlines()[-1]


def test_the_plugin_loads_under_an_old_pytest_and_beside_any_module(tmp_path):
    for name in ("protocol", "controller", "hw_model"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported')")
    newer_than_6_2 = "del pytest.Config, pytest.Metafunc, pytest.Mark, pytest.FixtureRequest"
    done = python(tmp_path, "-c", f"import pytest; {newer_than_6_2}; import risemu.pytest_plugin")
    assert (done.returncode, done.stderr) == (0, "")


def test_presets_apply_in_order():
    both = risemu.load_scenario(preset=["prototype", "corner", "near-field"])
    assert both.impairments.element_phase_deg == 20 and both.radio.tx_power_dbm == -25
    assert both.scene.ue_positions_m == risemu.load_scenario(preset="near-field").scene.ue_positions_m
    # Only if the first is kept does its "online" calibration meet the second's estimator.
    assert "needs the paths" in cli("run", "--preset", "prototype", "--preset", "chapter").complaint


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"surface__shape": (128, 128), "radio__subcarriers": 256}, "4194304; the limit is 2097152"),
        ({"surface__shape": (64, 64), "radio__subcarriers": 256, "channel__paths": 256}, "the limit is 67108864"),
        ({"scene__scatterers_m": [[1, 1, 1]] * 2000}, "scatterers_m has 2000 items; the limit is 255"),
        ({"scene__ue_positions_m": [[1, 1, 1]] * 66}, "ue_positions_m has 66 items; the limit is 64"),
    ],
)
def test_a_limit_is_refused_with_its_number(changes, cause):
    with pytest.raises(risemu.InputError, match=cause):
        scenario(**changes)


@pytest.mark.parametrize(("key", "firmware"), [("command", "./mine --fast"), ("url", "serial://COM3")])
def test_the_heading_names_a_users_firmware_and_not_ours(capsys, key, firmware):
    announce(scenario(**{f"firmware__{key}": firmware}).anchored())
    heading = capsys.readouterr().err
    assert firmware in heading and not any(word in heading for word in ("pilots", "refined", "discrete"))
