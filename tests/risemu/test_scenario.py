import pytest

import risemu
from tests.support import ROOT, STREET, cli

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
        ("format_version = 2", "format_version"),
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


def test_every_export_exists():
    assert sorted(name for names in risemu._HOMES.values() for name in names) == sorted(risemu.__all__)
    assert all(getattr(risemu, name).__name__ == name for name in risemu.__all__)
