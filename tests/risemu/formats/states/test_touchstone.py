"""States from a network analyser's files, and tables over frequency."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import risemu
from risemu.formats.states.codebooks import read_states
from risemu.formats.states.state_names import in_state_order
from risemu.sweeps.store import _manifest
from risemu.sweeps.study import load_study
from tests.risemu.formats.states.listing import listed
from tests.support import ROOT, cli, scenario

CELL = ROOT / "tests" / "inputs" / "simulated_cell"
PANEL = ROOT / "tests" / "inputs" / "measured_panel"
REFERENCES = ("--plate", PANEL / "metal.s1p", "--empty", PANEL / "empty.s1p")
AT_10_GHZ = 10 ** (np.array([-1.54, -3.32, -2.55, -0.60]) / 20) * np.exp(1j * np.radians([-97.2, -27.5, 63.6, 130.9]))


def rotating(gigahertz, state):
    """A response whose magnitude and phase are straight lines, so that interpolation is exact."""
    return (0.5 + 0.02 * gigahertz) * np.exp(1j * (2 * state - 1.5 * gigahertz))


def write_states(folder, *grids):
    for state, gigahertz in enumerate(grids):
        rows = (f"{f} {rotating(f, state).real} {rotating(f, state).imag}\n" for f in gigahertz)
        (folder / f"{state}.s1p").write_text("# GHz S RI R 50\n" + "".join(rows))
    return folder


def test_a_solvers_folder_and_a_referenced_measurement_give_the_same_states(tmp_path, caplog):
    np.testing.assert_allclose(listed(CELL), AT_10_GHZ, atol=2e-3)
    files = ("--out", tmp_path / "t.csv", "--plot", tmp_path / "t.png")
    np.testing.assert_allclose(listed(*PANEL.iterdir(), *REFERENCES, *files), AT_10_GHZ, atol=2e-3)
    assert not caplog.text and (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
    np.testing.assert_allclose(
        read_states([tmp_path / "t.csv"]).sweep.responses, read_states([CELL]).sweep.responses, atol=1e-4
    )
    assert read_states([tmp_path / "t.csv"]).sweep.names == ("bias_0V", "bias_2.5V", "bias_5V", "bias_10V")
    for table in (CELL, tmp_path / "t.csv"):
        surface = scenario(surface__reflection_table=table, radio__carrier_hz=10e9).build_surface()
        np.testing.assert_allclose(surface.reflection.values, AT_10_GHZ, atol=2e-3)


@pytest.mark.parametrize(
    "names",
    [
        "0.01 2.5 10 10_1 10_2 19.8 101",
        "V-10 V-2.5 V0 V3",
        "state-1 state-2 state-10",
        "cell2_-1V cell2_500mV cell2_1p5V cell2_2,5V cell2_10V",
        "off on",
    ],
)
def test_names_sort_as_numbers(names):
    paths = [Path(f"{name}.s1p") for name in names.split()]
    assert in_state_order(paths[::-1]) == paths


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("s2p", "# MHz S MA R 50\n5000 0.1 0 0.5 90 0.2 0 0.3 0\n6000 0.1 0 0.5 90 0.2 0 0.3 0\n5000 1 0.5 20 0.3\n"),
        ("S2P", "! 23 °C\r\n# db R 50 Hz\r\n5,5E9\t-20\t0\t-6,0206\t90\t-9\t0\t-9\t0\r\n"),
        (
            "ts",
            "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
            "[Begin Information]\nwho\n[End Information]\n[Network Data]\n5.5 0.1 0 0.2 0\n 0 0.5 0.3 0\n[End]\n",
        ),
    ],
    ids=["with noise data", "decimal commas", "version 2"],
)
def test_s21_of_two_ports(tmp_path, suffix, text):
    for name in "12":
        (tmp_path / f"{name}.{suffix}").write_text(text, encoding="cp1252", newline="")
    np.testing.assert_allclose(listed(tmp_path, "--parameter", "s21"), [0.5j] * 2, atol=1e-5)
    np.testing.assert_allclose(listed(tmp_path), [0.1] * 2)
    assert "no S31" in cli("states", tmp_path, "--parameter", "S31").complaint


def test_references_are_never_states_without_a_word(tmp_path, caplog):
    assert len(listed(PANEL)) == 4 and "empty.s1p, metal.s1p look like a reference, and so left out" in caplog.text
    assert len(listed(*PANEL.iterdir())) == 6 and "taken for a state" in caplog.text
    with pytest.raises(risemu.InputError, match=r"metal\.s1p look like a reference.*--plate"):
        risemu.read_codebook(PANEL, 10e9)
    for name in ("metal_patch_1.s1p", "metal_patch_2.s1p", "metal_patch_whatever.s1p"):
        shutil.copy(CELL / "0.s1p", tmp_path / name)
    assert len(listed(tmp_path)) == 3 and "metal_patch_whatever.s1p looks like" in caplog.text


def test_each_mistake_gets_its_cause(tmp_path, caplog):
    listed(CELL, *REFERENCES)
    assert "well above 0 dB" in caplog.text and "needs no references" in caplog.text
    assert "one state alone" in cli("states", CELL / "0.s1p").complaint
    assert "no Touchstone files" in cli("states", tmp_path).complaint
    write_states(tmp_path, [4, 5], [9, 11])
    assert "0.s1p covers 4 to 5 GHz, and" in cli("states", tmp_path).complaint
    for text, cause in [
        ("# GHz S RI R 50\n9 0.1 0.2\n10 0.3", "cut short"),
        ("# GHz S RI R 50\n9 0.1 0.2\n10 n/a 0", "line 3 has 'n/a'"),
        ("# GHz S RI R 50\n9 nan 0.2", "NaN"),
        ("[Version] 2.0\n# GHz S RI\n[Number of Frequencies] 2\n9 0.1 0.2", "announces 2"),
        ("# THz S RI R 50\n9 0.1 0.2", "no option line"),
        ("", "no frequencies"),
    ]:
        (tmp_path / "1.s1p").write_text(text)
        assert cause in cli("states", tmp_path).complaint


def test_states_are_interpolated_in_magnitude_and_phase_and_refused_far_outside(tmp_path):
    write_states(tmp_path, [8, 9, 10, 11, 12], np.linspace(9, 13, 7))
    np.testing.assert_allclose(risemu.read_codebook(tmp_path, 10.4e9).values, rotating(10.4, np.arange(2)))
    np.testing.assert_allclose(risemu.read_codebook(tmp_path, 8.95e9).values, rotating(9, np.arange(2)))
    with pytest.raises(risemu.InputError, match=r"known at 9 to 11\.6667 GHz, but are needed at 15 GHz"):
        scenario(surface__reflection_table=tmp_path).build_surface()
    write_states(tmp_path, [5], [5])
    np.testing.assert_allclose(risemu.read_codebook(tmp_path, 28e9).values, rotating(5, np.arange(2)))


@pytest.mark.parametrize("frequencies", [3, 2001], ids=["cell by cell", "by NumPy"])
@pytest.mark.parametrize("header", ["state;Freq [GHz];re;im", "bias;Freq [GHz];re;im", "index;Freq [GHz];re;im"])
def test_a_table_over_frequency_in_any_order(tmp_path, frequencies, header):
    gigahertz = np.linspace(9, 11, frequencies)
    states = [2, 0, 1] if header.startswith("state") else [0, 1, 2]
    rows = [(state, f, rotating(f, state)) for f in gigahertz[::-1] for state in states]
    firsts = range(len(rows)) if header.startswith("index") else [state for state, _, _ in rows]
    lines = [f"{first};{f};{value.real};{value.imag}" for first, (_, f, value) in zip(firsts, rows, strict=True)]
    (tmp_path / "t.csv").write_text("\n".join([header, *lines]).replace(".", ","))
    np.testing.assert_allclose(
        read_states([tmp_path / "t.csv"]).sweep.responses, rotating(gigahertz[:, None], np.arange(3))
    )


def test_a_files_name_stays_text_in_the_table_and_the_plot(tmp_path):
    for name, source in (("=1+1, $x_$", "0"), ('2 "b"', "5")):
        shutil.copy(CELL / f"{source}.s1p", tmp_path / f"{name}.s1p")
    assert cli("states", tmp_path, "--out", tmp_path / "t.csv", "--plot", tmp_path / "t.svg").status == 0
    assert '\n0,"\'=1+1, $x_$",' in (tmp_path / "t.csv").read_text()
    assert read_states([tmp_path / "t.csv"]).sweep.names == ("=1+1, $x_$", '2 "b"')


def test_without_scikit_rf_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    assert "risemu[touchstone]" in cli("states", CELL).complaint


def test_a_sweep_knows_each_file_of_a_folder(tmp_path):
    shutil.copytree(CELL, tmp_path / "cell")
    (tmp_path / "s.toml").write_text('[scenario]\nsurface.reflection_table = "cell"\nradio.carrier_hz = 10e9\n')
    before = _manifest(load_study(tmp_path / "s.toml"))
    shutil.copy(CELL / "0.s1p", tmp_path / "cell" / "5.s1p")
    assert len(before["files"]) == 4 and _manifest(load_study(tmp_path / "s.toml")) != before
