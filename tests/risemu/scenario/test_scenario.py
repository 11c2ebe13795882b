import os
import tomllib

import numpy as np
import pytest
import typer

import risemu
from risemu.cli.app import app
from risemu.scenario import presets
from risemu.sweeps.study import load_study
from tests.support import ROOT, STREET, cli, command

TEXT = "# 10 µs, 5°\nseed = 4\n\n[radio]\nsnr_db = 2.5\n\n[surface]\nshape = [4, 8]\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    scenario = risemu.load_scenario(tmp_path / "s.toml")
    assert (scenario.seed, scenario.radio.snr_db, scenario.surface.shape) == (4, 2.5, (4, 8))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[radio]\nsnr = 3", "nearest valid key is 'radio.snr_db'"),
        ("slots = 3", "training.slots"),
        ("[surfce]\nrf_chains = 2", "nearest valid key is 'surface'"),
        ("[radio]\nsnr_db = 2,5", "decimals with a point"),
        ("[surface]\nshape = [4; 8]", "semicolons"),
        ("[radio]\nsnr_db = nan", "radio.snr_db"),
        ("[surface]\nrf_chains = 3", "must divide"),
        ("[surface]\nrf_chains = true", "should be a number"),
        ("[surface]\nreflection_bits = 1", "single state"),
        ("[surface]\nshape = [1000, 1000]", "limit"),
        ("[estimator]\nname = refined", "quotes"),
        ("[channel]\nfile = 'missing.npz'", "missing.npz"),
        ("format_version = 99", "format_version"),
        ("seed = " + "[" * 5000, "nested too deeply"),
        ("#" * 2**21, "larger than"),
        ("[estimator]\nname = 'caf\udce9'", "line 2"),
    ],
    ids=lambda text: ascii(text[:30]),
)
def test_a_wrong_file_gets_one_line_with_the_cause(tmp_path, text, cause):
    (tmp_path / "s.toml").write_bytes(text.encode(errors="surrogateescape"))
    done = cli("run", tmp_path / "s.toml")
    assert cause in done.complaint and done.stderr.count("\n") == 1


def test_overrides_and_the_channel_file_take_precedence():
    scenario = risemu.load_scenario(None, ["surface.shape=2,2", "ue.antennas=[1, 1]", "estimator.name=ls"], 9, STREET)
    assert (scenario.surface.shape, scenario.ue.antennas, scenario.estimator.name, scenario.seed) == (
        (16, 16),
        (3, 3),
        "ls",
        9,
    )


def test_file_names_count_from_the_scenario_file(tmp_path):
    (tmp_path / "s.toml").write_text("[surface]\nreflection_table = 'states.csv'")
    assert risemu.load_scenario(tmp_path / "s.toml").surface.reflection_table == tmp_path / "states.csv"


def test_the_resolved_scenario_reads_back_as_itself(tmp_path):
    scenario = risemu.load_scenario(ROOT / "examples/walking.toml", ["faults.partitions_ms=[[1, 2]]"]).resolved()
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    assert risemu.load_scenario(tmp_path / "s.toml") == scenario


def test_choices_match_in_any_letter_case(tmp_path):
    keys = (
        "surface.connection=Full",
        "surface.reflection_bits=Continuous",
        "estimator.name=ADMM",
        "training.kind=RANDOM",
    )
    assert risemu.load_scenario(None, keys) == risemu.load_scenario(None, map(str.lower, keys)) != risemu.Scenario()
    assert risemu.load_scenario(None, ["estimator.name=Mine:Own"]).estimator.name == "Mine:Own"
    assert risemu.load_scenario(None, ["processing.delay_us.Estimate=5"]).processing.delay_us == {"estimate": 5}
    (tmp_path / "s.toml").write_text("plots = ['BER']")
    assert load_study(tmp_path / "s.toml").file.plots == ("ber",)
    assert cli("conformance", "UE", "--list").stdout == cli("conformance", "ue", "--list").stdout != ""


def test_a_file_changes_the_preset_and_set_changes_the_file(tmp_path):
    (tmp_path / "s.toml").write_text("[training]\nslots = 50\n[optimizer]\nname = 'own:One'")
    scenario = risemu.load_scenario(tmp_path / "s.toml", ["optimizer.name=discrete"], preset="Chapter")
    assert (scenario.training.kind, scenario.training.slots, scenario.optimizer.name) == ("random", 50, "discrete")
    (tmp_path / "s.toml").write_text("[scenario]\ntraining.slots = 50")
    (cell,) = load_study(tmp_path / "s.toml", preset="chapter").cells
    assert (cell.scenario.training.kind, cell.scenario.training.slots) == ("random", 50)


@pytest.mark.parametrize("name", presets.descriptions())
def test_every_preset_loads_and_is_in_the_help(name):
    assert (presets.FOLDER / f"{name}.toml").read_text().startswith("# ")
    assert risemu.load_scenario(preset=name).resolved() != risemu.Scenario().resolved()
    shown = "".join(cli("run", "--help").stdout.split())
    assert name in shown and "".join(presets.descriptions()[name].split()) not in shown


def test_every_command_with_a_scenario_takes_a_preset():
    for name, each in typer.main.get_command(app).commands.items():
        if any("--set" in option.opts for option in each.params):
            files = [STREET for option in each.params if option.required and not option.opts[0].startswith("-")]
            required = [option.opts[0] for option in each.params if option.required and option.opts[0].startswith("-")]
            options = [f"{option}=1" for option in required]
            assert " chapter, " in cli(name, *files, *options, "--preset", "nothing").complaint, name


def test_the_chapters_pipeline_runs_in_the_real_processes():
    done = command("run", "--preset", "chapter", "--frames", 3, "--json")
    assert "random pilots, admm + gradient" in done.stderr
    assert done.json["nmse_db"] < -10 and done.json["rate_bps_hz"]["achieved"] > done.json["rate_bps_hz"]["random"] + 2


def test_version_and_completion():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert cli("--version").stdout == f"risemu {version}\n"
    typed = {"_RISEMU_COMPLETE": "complete_bash", "COMP_WORDS": "risemu run --preset cha", "COMP_CWORD": "3"}
    assert command(env=os.environ | typed).stdout.split() == ["chapter"]


def test_help_needs_neither_numpy_nor_numba():
    imports = command("run", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "typer" in imports and "numpy" not in imports and "numba" not in imports


def test_every_export_exists():
    assert all(getattr(risemu, name).__name__.rpartition(".")[2] == name for name in risemu.__all__)


def test_only_our_estimators_are_said_to_lengthen_their_training():
    assert "or more" in risemu.Scenario().describe_training()
    assert "or more" not in risemu.Scenario().changed({"estimator.name": "mine:Ridge"}).describe_training()


def test_another_channel_file_replaces_only_a_carrier_that_came_from_a_file(tmp_path):
    def file(name, **carrier):
        np.savez(tmp_path / name, H1=np.ones((16, 2)), H2=np.ones((16, 2)), ris_shape=(4, 4), **carrier)
        return {"channel.file": str(tmp_path / name)}

    at_28 = risemu.Scenario().changed({"radio.carrier_hz": 28e9} | file("a.npz", carrier_hz=28e9))
    assert at_28.changed(file("none.npz")).radio.carrier_hz == 28e9
    other = file("b.npz", carrier_hz=3.5e9)
    assert risemu.Scenario().changed(file("a.npz", carrier_hz=28e9)).changed(other).radio.carrier_hz == 3.5e9
    assert risemu.Scenario().changed({"radio.carrier_hz": 15e9}).changed(other).radio.carrier_hz == 15e9
