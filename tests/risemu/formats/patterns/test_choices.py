"""A pattern is told by its content, and another one beside it is named."""

from pathlib import Path

import numpy as np
import pytest

from risemu.formats.patterns.pattern_files import read_pattern
from tests.risemu.formats.advice import advised
from tests.support import ROOT, cli

FILES = ROOT / "tests" / "inputs" / "patterns"
COMMANDS = (FILES / "commands.txt").read_text()


def predicted(pattern):
    return cli("predict", ROOT / "examples" / "measured_panel.toml", "--pattern", pattern, "--draw=2", "--json").json


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("commands.txt", COMMANDS),
        ("session.log", COMMANDS.replace("\n", "\n#OK\n")),
        ("bare", COMMANDS.replace("!0X", "")),
        ("sheet.csv", COMMANDS.replace("\n", ",,\n")),
    ],
    ids=lambda text: text[:12],
)
def test_commands_are_read_under_any_name(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert predicted(tmp_path / name) == predicted(FILES / "commands.right.hex")


def test_a_grid_of_64_columns_is_no_command(tmp_path, rng):
    grid = rng.integers(2, size=(2, 64))
    np.savetxt(tmp_path / "wide.dat", grid, "%d")
    np.testing.assert_array_equal(read_pattern(tmp_path / "wide.dat", (64, 2)).states, grid[::-1].T.ravel())


def test_another_array_of_states_is_named(tmp_path, caplog):
    np.savez(tmp_path / "p.npz", states=[0, 0, 0, 0], best=[0, 1, 1, 1], snr=3)
    assert not read_pattern(tmp_path / "p.npz", (2, 2)).states.any()
    assert len(caplog.messages) == 1
    assert read_pattern(Path(*advised(caplog, "best")), (2, 2)).states.tolist() == [0, 1, 1, 1]


def test_so_is_another_column(tmp_path, caplog):
    (tmp_path / "p.csv").write_text("n,iy,iz,state,state 2\n0,0,0,0,1\n1,0,1,0,0\n2,1,0,0,1\n3,1,1,0,1\n")
    assert not read_pattern(tmp_path / "p.csv", (2, 2)).states.any()
    assert len(caplog.messages) == 1
    assert read_pattern(Path(*advised(caplog, "state 2")), (2, 2)).states.tolist() == [1, 0, 1, 1]
