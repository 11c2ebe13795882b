"""Patterns as grids: the panel seen from the front."""

import numpy as np
import pytest

import risemu
from hw_model.noise import gaussian
from risemu.formats.patterns.pattern_files import read_pattern
from tests.support import ROOT, cli

PATTERNS = ROOT / "tests" / "inputs" / "patterns"
PANEL = ROOT / "examples" / "measured_panel.toml"


@pytest.mark.parametrize("name", ["grid.csv", "grid.mat"])
def test_a_grid_predicts_like_its_table(tmp_path, name):
    found = cli("predict", PANEL, "--pattern", PATTERNS / name, "--json").json
    assert found["path_gain_db"] == pytest.approx(-38.83, abs=0.01)
    right = read_pattern(PATTERNS / "grid.right.csv", (16, 16))
    np.testing.assert_array_equal(read_pattern(PATTERNS / name, (16, 16)).states, right.states)


def test_predict_writes_the_grid(tmp_path):
    assert cli("predict", PANEL, "--pattern", PATTERNS / "grid.right.csv", "--out", tmp_path).status == 0
    assert (tmp_path / "grid.csv").read_text().split() == (PATTERNS / "grid.csv").read_text().split()


@pytest.mark.parametrize(
    "text",
    ["1,3,5\n0,2,4\n", "Panel 2\n\n1;3;5;\r\n0;2;4;", "1.0e+00 3.0e+00 5.0e+00\n0 2 4\n", ",0,1,2\n0,1,3,5\n1,0,2,4\n"],
)
def test_the_top_row_is_the_highest_and_y_runs_to_the_right(tmp_path, text):
    (tmp_path / "g.csv").write_text(text)
    assert read_pattern(tmp_path / "g.csv", (3, 2)).states.tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("0,1\n2,3\n4,5\n", "3 rows and 2 columns"), ("1,3,5\n0,2\n", "line 2 has 2"), ("1,3,5\n0,x,4\n", "line 2: 'x'")],
)
def test_a_wrong_grid_is_refused(tmp_path, text, cause):
    (tmp_path / "g.csv").write_text(text)
    with pytest.raises(risemu.InputError, match=cause):
        read_pattern(tmp_path / "g.csv", (3, 2))


@pytest.mark.parametrize("shape", [(4, 3), (12, 1), (1, 12)])
@pytest.mark.parametrize("suffix", [".csv", ".mat", ".npz"])
def test_optimize_writes_a_grid_for_each_draw(tmp_path, rng, suffix, shape):
    channels = risemu.Channels(gaussian(rng, 3, 12, 1), gaussian(rng, 3, 12, 1), None, shape)
    risemu.write_channels(tmp_path / "c.npz", channels)
    out = tmp_path / f"g{suffix}"
    assert cli("optimize", tmp_path / "c.npz", "--snr-db", 0, "--grid", "--out", out).status == 0
    for draw, states in enumerate(risemu.optimize(channels, 0).states):
        np.testing.assert_array_equal(read_pattern(out, shape, draw).states, states)
