"""States as solvers and scripts export them: over several parameters, side by side, or as a matrix."""

import shlex
import tomllib

import numpy as np
import pytest
import skrf
from scipy.io import loadmat, savemat

import risemu
from risemu.formats.states.touchstone import read_curve
from tests.risemu.formats.advice import advised
from tests.risemu.formats.states.listing import listed
from tests.support import ROOT, cli

FILES = ROOT / "tests" / "inputs" / "states" / "exports"
GAMMA = loadmat(FILES / "states_matrix.mat")["gamma"]
GHZ = np.array([5.3, 5.4, 5.5, 5.6])
DB = 20 * np.log10(abs(GAMMA))
DEG = np.angle(GAMMA, deg=True)


def table(tmp_path, header, rows):
    (tmp_path / "t.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return tmp_path / "t.csv"


def responses(path):
    return risemu.read_codebook(path).sweep.responses


def choice_in(path):
    """What the refusal tells to type."""
    return shlex.split(cli("states", path).complaint.rpartition("as in ")[2])[0]


def test_states_over_angle_are_refused_and_the_choice_gives_the_right_prediction():
    def predict(path):
        settings = [f"--set=surface.reflection_table={path}", "--set=radio.carrier_hz=5.5e9", "--json"]
        return cli("predict", ROOT / "examples" / "measured_panel.toml", *settings)

    assert "3 values of 'Theta [deg]'" in predict(FILES / "states_over_angle.csv").complaint
    chosen = choice_in(FILES / "states_over_angle.csv")
    assert predict(chosen).json == predict(FILES / "states_over_angle.right.csv").json
    loaded = risemu.Scenario().changed({"surface.reflection_table": chosen})
    assert loaded.files() == [FILES / "states_over_angle.csv"]
    assert tomllib.loads(loaded.to_toml())["format_version"] == 5


@pytest.mark.parametrize("choice", ["Theta=25", "theta=25.0", "Theta [deg]=25°"])
def test_any_angle_can_be_chosen(choice):
    values = listed(f"{FILES / 'states_over_angle.csv'}:{choice}")
    np.testing.assert_allclose(np.angle(values, deg=True), [-20, 60])


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ("Theta=7", "it has '0', '25', '50'"),
        ("Phi=0", "no column 'Phi'"),
        ("Theta", ":NAME=VALUE"),
        ("x" * 300, "VALUE"),
    ],
)
def test_a_wrong_choice_is_explained(choice, cause):
    assert cause in cli("states", f"{FILES / 'states_over_angle.csv'}:{choice}").complaint


@pytest.mark.parametrize("state", ["state", "Bias (V)"])
@pytest.mark.parametrize("angle", ["Incidence angle (°)", "Angle (deg)", "theta_inc", "Polarization"])
@pytest.mark.parametrize("tones", [1, 4])
def test_other_headings_are_refused_alike(tmp_path, state, angle, tones):
    rows = [(s, 30 * a, GHZ[f], DB[f, s], DEG[f, s] + 9 * a) for a, s, f in np.ndindex(2, 3, tones)]
    path = table(tmp_path, f"{state},{angle},f (GHz),mag (dB),phase (deg)", rows)
    np.testing.assert_allclose(responses(choice_in(path)), GAMMA[:tones])


@pytest.mark.parametrize("tones", [4, 1000])
def test_any_other_parameter_that_multiplies_the_states_is_named(tmp_path, caplog, tones):
    rows = [(s, ("cold", "hot")[t], 5 + f / 1e3, -1, 50 * s + t) for t, s, f in np.ndindex(2, 3, tones)]
    path = table(tmp_path, "Bias,Oven,f (GHz),mag (dB),phase (deg)", rows)
    assert responses(path).shape == (tones, 6)
    np.testing.assert_allclose(np.angle(responses(*advised(caplog, "Oven"))[-1], deg=True), [0, 50, 100], atol=1e-9)


def test_rows_in_any_order_go_to_the_state_of_their_bias(tmp_path):
    rows = [((s + f) % 3, GHZ[f], DB[f, (s + f) % 3], DEG[f, (s + f) % 3]) for f, s in np.ndindex(4, 3)]
    np.testing.assert_allclose(responses(table(tmp_path, "Bias,f (GHz),mag (dB),phase (deg)", rows)), GAMMA)


def test_another_response_is_named_and_can_be_chosen(tmp_path, caplog):
    rows = [(-9, s, DB[0, s], DEG[0, s]) for s in range(3)]
    path = table(tmp_path, "dB(S11),ang_deg(S11),dB(S(2:1)),ang_deg(S(2:1))", rows)
    responses(path)
    (with_magnitude,) = advised(caplog, "dB(S(2:1))")
    assert advised(caplog, "ang_deg(S(2:1))") == [f"{path}:phase=ang_deg(S(2:1))"]
    np.testing.assert_allclose(responses(f"{with_magnitude}:phase=ang_deg(S(2:1))"), GAMMA[:1])


@pytest.mark.parametrize("name", ["states_in_columns.csv", "states_matrix.mat"])
def test_a_state_in_each_column(name):
    sweep = risemu.read_codebook(FILES / name).sweep
    np.testing.assert_allclose(sweep.responses, GAMMA, atol=1e-4)
    np.testing.assert_allclose(sweep.frequencies_hz, GHZ * 1e9)


@pytest.mark.parametrize(
    ("first", "second", "parts"),
    [
        ("mag_db_{}", "phase_deg_{}", (DB, DEG)),
        ("state{}_magnitude", "state{}_phase_rad", (abs(GAMMA), np.angle(GAMMA))),
        ("State {} (dB)", "State {} (deg)", (DB, DEG)),
        ("Re {}V", "Im {}V", (GAMMA.real, GAMMA.imag)),
        ("S11 (dB)", "S11 (deg)", (DB, DEG)),
        ("dB(S11) - C='{}pF' Theta='0deg'", "ang_deg(S11) - C='{}pF' Theta='0deg'", (DB, DEG)),
    ],
)
def test_columns_may_alternate_and_be_spelt_otherwise(tmp_path, first, second, parts):
    headings = [heading.format(state) for state in range(3) for heading in (first, second)]
    rows = np.column_stack([GHZ, np.stack(parts, axis=2).reshape(4, 6)])
    np.testing.assert_allclose(responses(table(tmp_path, ",".join(["f (GHz)", *headings]), rows)), GAMMA)


def test_columns_are_paired_by_name_not_by_place(tmp_path):
    rows = np.column_stack([GHZ, DB[:, :2], DEG[:, 1::-1]])
    path = table(tmp_path, "f (GHz),OFF mag (dB),ON mag (dB),ON phase (deg),OFF phase (deg)", rows)
    np.testing.assert_allclose(responses(path), GAMMA[:, :2])
    assert risemu.read_codebook(path).sweep.names == ("OFF", "ON")


def test_numbered_columns_go_by_their_numbers(tmp_path):
    rows = np.column_stack([GHZ, DB[:, ::-1], DEG[:, ::-1]])
    header = "f (GHz),mag_db_2,mag_db_1,mag_db_0,phase_deg_2,phase_deg_1,phase_deg_0"
    np.testing.assert_allclose(responses(table(tmp_path, header, rows)), GAMMA)


def test_each_state_may_have_its_own_frequencies(tmp_path):
    rows = np.column_stack([GHZ, DB[:, 0], DEG[:, 0], GHZ[::-1], DB[::-1, 1], DEG[::-1, 1]])
    path = table(tmp_path, ",".join(2 * ["f (GHz),S11 (dB),S11 (deg)"]), rows)
    np.testing.assert_allclose(responses(path), GAMMA[:, :2])


def test_an_angle_or_a_frequency_in_the_headings_counts_like_a_column(tmp_path):
    sweep = list(np.ndindex(2, 4))
    headings = [f"{part} - Freq='{GHZ[f]}GHz' Theta='{a}deg'" for part in ("re(S11)", "im(S11)") for a, f in sweep]
    values = np.array([GAMMA[f] * 1j**a for a, f in sweep]).T
    path = table(tmp_path, ",".join(["Cap", *headings]), np.column_stack([range(3), values.real, values.imag]))
    np.testing.assert_allclose(responses(choice_in(path)), GAMMA)


@pytest.mark.parametrize(
    "arrays",
    [
        {"S11": GAMMA.T, "f": GHZ * 1e9},
        {"cell": {"R": GAMMA[::-1], "freqs_MHz": GHZ[::-1] * 1e3}},
        {"mag_dB": DB, "phase_deg": DEG, "f_GHz": GHZ, "bias": [0, 1, 2]},
    ],
)
def test_other_arrays_of_states(tmp_path, arrays):
    savemat(tmp_path / "s.mat", arrays)
    sweep = risemu.read_codebook(tmp_path / "s.mat").sweep
    np.testing.assert_allclose(sweep.responses, GAMMA)
    np.testing.assert_allclose(sweep.frequencies_hz, GHZ * 1e9)


def test_what_an_array_file_leaves_open_is_said_and_can_be_chosen(tmp_path, caplog):
    path = tmp_path / "s.npz"
    np.savez(path, gamma=GAMMA[:3].T, transmitted=GAMMA[:3] / 2, freq=GHZ[:3])
    responses(path)
    assert ":states=rows" in caplog.text and ":unit=MHz" in caplog.text
    np.testing.assert_allclose(responses(*advised(caplog, "transmitted")), GAMMA[:3] / 2)
    sweep = risemu.read_codebook(f"{path}:states=rows:unit=THz").sweep
    np.testing.assert_allclose(sweep.responses, GAMMA[:3])
    np.testing.assert_allclose(sweep.frequencies_hz, GHZ[:3] * 1e12)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"gamma": GAMMA}, "need a vector of frequencies"),
        ({"gamma": GAMMA, "f": GHZ[:2]}, "does not fit the 2 frequencies"),
        ({"gamma": np.stack([GAMMA, GAMMA]), "f": GHZ}, "an axis besides"),
        ({"te": GAMMA, "tm": GAMMA, "f": GHZ}, ":response=te"),
        ({"bias": [1, 2]}, "no complex array"),
    ],
)
def test_ambiguous_arrays_are_refused(tmp_path, arrays, cause):
    np.savez(tmp_path / "s.npz", **arrays)
    assert cause in cli("states", tmp_path / "s.npz").complaint


TWO_PORTS = "\n5 0.5 0.1 0.2 0 0.2 0 0.3 -0.4\n"


@pytest.mark.parametrize(
    ("written", "ohms"),
    {"50 75": (50, 75), "+377": (377, 377), ".5": (0.5, 0.5), "3.77e+2": (377, 377), "376,7": (376.7, 376.7)}.items(),
)
def test_a_touchstone_files_resistances_are_read(tmp_path, written, ohms):
    (tmp_path / "a.s2p").write_text(f"# GHz S RI R {written}{TWO_PORTS}")
    network = skrf.Network(f=[5], f_unit="GHz", s=[[[0.5 + 0.1j, 0.2], [0.2, 0.3 - 0.4j]]], z0=[ohms])
    network.renormalize(100)
    assert read_curve(tmp_path / "a.s2p", "S22").ohms == ohms
    np.testing.assert_allclose(read_curve(tmp_path / "a.s2p", "S22", (100, 100)).values, network.s[:, 1, 1])


@pytest.mark.parametrize(("written", "cause"), [("50 60 70", "3 resistances"), ("-50", "above 0"), ("5.0.0", "above")])
def test_impossible_resistances_are_refused(tmp_path, written, cause):
    (tmp_path / "a.s2p").write_text(f"# GHz S RI R {written}{TWO_PORTS}")
    with pytest.raises(risemu.InputError, match=cause):
        read_curve(tmp_path / "a.s2p")
