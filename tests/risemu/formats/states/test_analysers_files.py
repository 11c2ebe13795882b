"""What instruments really save: odd Touchstone files, CSV files, echoes to gate, and sweeps past the horn's band."""

import tomllib

import numpy as np
import pytest

import risemu
from risemu.formats.states.codebooks import read_states
from risemu.formats.states.gating import even_step_hz, impulse_responses
from tests.risemu.formats.states.listing import listed
from tests.support import ROOT, cli, scenario

STATES = ROOT / "tests" / "inputs" / "states"
TRUE = 0.9 * np.exp(1j * np.radians([30, -120]))


def with_references(name):
    return STATES / name, "--plate", STATES / name / "metal.s1p", "--empty", STATES / name / "empty.s1p"


def folder_of(tmp_path, suffix, text):
    for state in (0, 1):
        (tmp_path / f"{state}{suffix}").write_text(text)
    return tmp_path


@pytest.mark.parametrize("name", ["admittance", "rule_line", "date_line", "falling", "lower_matrix", "two_impedances"])
def test_odd_touchstone_files_give_the_true_states(name):
    sweep = read_states([STATES / name], "S21" if name in ("falling", "lower_matrix") else None).sweep
    np.testing.assert_allclose(sweep.frequencies_hz, [9e9, 10e9, 11e9])
    np.testing.assert_allclose(sweep.responses[1], TRUE, atol=1e-6)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", "ZYHG")
def test_every_kind_of_parameter_gives_the_circuits_transmission(tmp_path, kind, version):
    """A series 30 Ω, then 100 Ω to ground, between ports of 50 Ω: S21 = 2 / (A + B/50 + 50 C + D) = 2 / 3.4."""
    z = np.array([[130, 100], [100, 100]]) / (50 if version == 1 else 1)
    h = np.array([[np.linalg.det(z), z[0, 1]], [-z[1, 0], 1]]) / z[1, 1]
    matrix = {"Z": z, "Y": np.linalg.inv(z), "H": h, "G": np.linalg.inv(h)}[kind]
    text = f"# GHz {kind} RI R 50\n10 {' '.join(f'{value} 0' for value in matrix.T.ravel())}\n"
    folder = folder_of(tmp_path, ".s2p", text if version == 1 else f"[Version] 2.0\n{text}")
    assert listed(folder, "--parameter", "S21")[0] == pytest.approx(2 / 3.4)


@pytest.mark.parametrize("half", ["Lower", "Upper"])
@pytest.mark.parametrize("order", ["", "[Two-Port Data Order] 21_12\n", "[Two-Port Data Order] 12_21\n"])
def test_half_a_matrix_is_mirrored(tmp_path, half, order):
    head = f"[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Matrix Format] {half}\n{order}[Network Data]\n"
    folder = folder_of(tmp_path, ".ts", f"{head}10 0.1 0 0.3 0.4 0.2 0\n[End]\n")
    for parameter in ("S21", "S12"):
        assert listed(folder, "--parameter", parameter)[0] == pytest.approx(0.3 + 0.4j)


def test_true_noise_data_are_still_passed_over(tmp_path):
    folder = folder_of(tmp_path, ".s2p", "# GHz S RI\n9 .5 0 0 0 0 0 0 0\n11 .5 0 0 0 0 0 0 0\n10 1 .2 30 .4\n")
    assert read_states([folder]).sweep.frequencies_hz.tolist() == [9e9, 11e9]


def test_a_folder_of_an_analysers_csv_files_serves_a_scenario():
    folder = STATES / "analyser_csv"
    expected = 10 ** (-1 / 20) * np.exp(1j * np.radians([20, -160]))
    np.testing.assert_allclose(listed(folder), expected)
    np.testing.assert_allclose(listed(*folder.iterdir()), expected)
    using = scenario(surface__reflection_table=str(folder), radio__carrier_hz=3.5e9)
    np.testing.assert_allclose(using.build_surface().reflection.values, expected)
    assert tomllib.loads(using.to_toml())["format_version"] == 4


@pytest.mark.parametrize(
    "text",
    [
        "BEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)\n1e9,-20,0,0,90\n2e9,-20,0,0,90\nEND\n",
        "# Version 1.00\nfreq[Hz];re:Trc1_S21;im:Trc1_S21;re:Trc2_S11;im:Trc2_S11;\n2e9;0;1;0,1;0;\n1e9;0;1;0,1;0;\n",
    ],
)
def test_the_parameter_picks_its_columns(tmp_path, text):
    folder = folder_of(tmp_path, ".csv", text)
    assert listed(folder)[0] == pytest.approx(0.1)
    assert listed(folder, "--parameter", "S21")[0] == pytest.approx(1j)
    assert "it has S11, S21" in cli("states", folder, "--parameter", "S22").complaint


def test_tables_of_states_are_not_taken_for_sweeps(tmp_path):
    folder = folder_of(tmp_path, ".csv", "state,f_GHz,real,imag\n0,1,1,0\n1,1,-1,0\n")
    assert "table" in cli("states", folder).complaint


def test_a_gate_keeps_the_panels_echo(tmp_path):
    given = with_references("needs_gate")
    assert abs(listed(*given)[0] - 0.9) > 0.3
    np.testing.assert_allclose(
        listed(*given, "--gate-ns", "15,25", "--plot", tmp_path / "p.svg"), [0.9, -0.9], atol=2e-3
    )
    assert "impulse response" in (tmp_path / "p.svg").read_text()


def test_a_late_echo_shows_at_its_delay_and_is_gated_there(tmp_path):
    hertz = np.linspace(10e9, 12e9, 201)
    late = 0.5 * np.exp(-2j * np.pi * hertz * 80e-9)
    rows = zip(hertz, late + 0.2 * np.exp(-2j * np.pi * hertz * 3e-9), strict=True)
    folder = folder_of(tmp_path, ".s1p", "# Hz S RI\n" + "".join(f"{f} {s.real} {s.imag}\n" for f, s in rows))
    measured = read_states([folder], gate_ns=(72, 85))
    np.testing.assert_allclose(measured.sweep.responses[40:-40, 0], late[40:-40], atol=5e-3)
    delays_ns, magnitudes = impulse_responses(measured.files, even_step_hz(measured.files))
    assert delays_ns[magnitudes[:, 0].argmax()] == pytest.approx(80, abs=0.1)
    assert magnitudes.max() == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(
    ("name", "gate", "cause"),
    [
        ("needs_gate", "25,15", "the earlier first"),
        ("needs_gate", "15", "two delays"),
        ("needs_gate", "150,160", "up to 100 ns"),
        ("needs_gate", "20,20.5", "at least 1.99 ns"),
        ("date_line", "15,25", "evenly spaced"),
    ],
)
def test_a_gate_that_cannot_work_is_refused(name, gate, cause):
    assert cause in cli("states", STATES / name, "--gate-ns", gate).complaint


def test_the_usable_band_is_named_and_kept(tmp_path, caplog):
    np.testing.assert_allclose(
        listed(*with_references("wide_sweep"), "--out", tmp_path / "t.csv"), [0.9, -0.9], atol=2e-3
    )
    assert len(caplog.messages) == 1 and "the usable band is 7.1 to 13 GHz" in caplog.text
    with pytest.raises(risemu.InputError, match=r"known at 7\.1 to 13 GHz"):
        risemu.read_codebook(tmp_path / "t.csv", 3e9)


def test_only_the_frequency_in_use_is_judged(tmp_path, caplog):
    (tmp_path / "t.csv").write_text("state,f_GHz,real,imag\n0,3,4,0\n1,3,0,1\n0,9,1,0\n1,9,0,1\n")
    risemu.read_codebook(tmp_path / "t.csv", 9e9)
    assert "above 0 dB" not in caplog.text
    risemu.read_codebook(tmp_path / "t.csv", 3e9)
    assert "above 0 dB at 3 GHz" in caplog.text
