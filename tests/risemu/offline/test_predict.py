"""`predict`, against closed forms, brute force and a measured panel."""

import itertools
import runpy

import numpy as np
import pytest

import risemu
from risemu.formats.patterns.pattern_files import read_pattern
from risemu.offline.set_up import SetUp
from risemu.results.summary import Tally
from tests.support import ROOT, cli, scenario

EXAMPLE = ROOT / "examples" / "measured_panel.toml"
PANEL = risemu.load_scenario(EXAMPLE)
AREA_M2 = 0.4 * 0.32


def at(distance_m, azimuth_deg):
    return [distance_m * np.cos(np.radians(azimuth_deg)), distance_m * np.sin(np.radians(azimuth_deg)), 0]


def test_the_measured_panel_and_its_plate():
    example = runpy.run_path(EXAMPLE.with_suffix(".py"))
    panel = example["errors_db"](example["panel_db"], example["BEST_STATES_DB"])
    plate = example["errors_db"](example["plate_db"], example["PLATE_DB"])
    assert len(panel) == 6 and np.sqrt(np.mean(panel**2)) < 1.5
    assert len(plate) == 3 and abs(plate).max() < 2


@pytest.mark.parametrize(("first_deg", "second_deg"), [(-30, 30), (0, 30)])
def test_a_far_plate_has_the_cross_section_of_physical_optics(first_deg, second_deg):
    far = PANEL.changed(
        {"scene.ue_positions_m": [at(200, first_deg), at(300, second_deg)], "scene.ue_gain_db": (20, 5)}
    )
    angles = np.radians([first_deg, second_deg])
    lobe = np.sinc(0.4 / far.radio.wavelength_m * np.sin(angles).sum())
    gain = 10**2.5 * (AREA_M2 * lobe / (4 * np.pi * 200 * 300)) ** 2 * np.cos(angles).prod()
    found = risemu.predict(far.changed({"radio.tx_power_dbm": 7}), state=1)
    assert found.plate_gain_db == pytest.approx(10 * np.log10(gain), abs=0.1)
    assert found.rx_power_dbm == pytest.approx(found.path_gain_db + 7)
    if first_deg == -second_deg:
        assert found.path_gain_db == pytest.approx(found.plate_gain_db - 11.5, abs=0.01)


@pytest.mark.parametrize(("antennas", "blocked", "sender"), [((1, 1), True, 1), ((3, 2), False, 2)])
def test_the_best_states_are_those_of_brute_force(antennas, blocked, sender):
    changes = {"surface.shape": (4, 3), "ue.antennas": antennas, "ue.sender": sender, "scene.direct_blocked": blocked}
    small = PANEL.changed(changes | {"scene.scatterers_m": [[1, -0.5, 0.3]], "scene.ue_gain_db": 6})
    first, second = (hop.at(0) for hop in small.scene_channels.draw((1, 2), antennas, 0, 0).hops)
    direct = small.scene_channels.draw((1, 2), antennas, 0, 0).direct.at(0)
    every = np.array(list(itertools.product(small.build_surface().reflection.values, repeat=12)))
    gains = (abs(direct + np.einsum("nr,pn,nt->prt", second, every, first)) ** 2).mean(axis=(1, 2))
    assert risemu.predict(small).path_gain_db == pytest.approx(10 * np.log10(gains.max()), abs=0.01)


@pytest.mark.parametrize("bits", [12, "continuous"])
def test_fine_states_bring_half_of_each_elements_share(bits):
    """The Lorentzian circle has a radius of ½, and its centre adds next to nothing away from the mirror direction."""
    fine = PANEL.changed({"surface.reflection_table": None, "surface.reflection_bits": bits})
    link = SetUp(fine.scene_channels, (1, 1), sender=0).link()
    shares = link.incoming * link.outgoing
    best = (abs(shares).sum() + abs(shares.sum())) / 2
    assert risemu.predict(fine).path_gain_db == pytest.approx(20 * np.log10(best), abs=0.01)


def test_the_folder_has_a_beam_at_the_receiver_and_patterns_that_load_again(tmp_path):
    best = cli("predict", EXAMPLE, "--out", tmp_path, "--json").json
    assert sorted(best.pop("files")) == sorted(map(str, tmp_path.iterdir())) and len(list(tmp_path.iterdir())) == 10
    for name in ("pattern.hex", "pattern.csv"):
        assert cli("predict", EXAMPLE, "--pattern", tmp_path / name, "--json").json == best | {"files": []}
    by_azimuth = np.genfromtxt(tmp_path / "azimuth.csv", delimiter=",", names=True)
    assert by_azimuth["azimuth_deg"][by_azimuth["path_gain_db"].argmax()] == pytest.approx(45, abs=1)
    assert by_azimuth["azimuth_deg"][by_azimuth["plate_gain_db"].argmax()] == 0
    by_frequency = np.genfromtxt(tmp_path / "frequency.csv", delimiter=",", names=True)
    assert by_frequency["rx_power_dbm"][by_frequency["frequency_hz"] == 5.375e9] == pytest.approx(
        [best["rx_power_dbm"]], abs=1e-3
    )
    assert "exists already" in cli("predict", EXAMPLE, "--out", tmp_path).complaint


def test_another_frequency_squints_the_beam_and_takes_its_own_states(tmp_path):
    rows = "0,5,0,0\n0,6,-6,0\n1,5,0,180\n1,6,-6,180\n"
    (tmp_path / "t.csv").write_text(f"state,f_GHz,magnitude_db,phase_deg\n{rows}")
    swept = PANEL.changed({"surface.reflection_table": tmp_path / "t.csv"})
    found = risemu.predict(swept)
    assert found.over_frequency().values[[0, -1]] == pytest.approx([5e9, 5.9125e9], rel=1e-3)
    spacing = np.array(PANEL.surface.spacing_wavelengths) * 5.8 / 5.375
    moved = swept.changed({"radio.carrier_hz": 5.8e9, "surface.spacing_wavelengths": spacing.tolist()})
    there = risemu.predict(moved, pattern=found.states)
    assert found.over_frequency([5.8e9]).path_gain_db == pytest.approx([there.path_gain_db])
    azimuths = np.arange(30, 60, 0.25)
    squinted_deg = np.degrees(np.arcsin(np.sin(np.pi / 4) * 5.375 / 5.8))
    assert azimuths[there.over_azimuth(azimuths).path_gain_db.argmax()] == pytest.approx(squinted_deg, abs=1)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv", ".hex"])
@pytest.mark.parametrize("order", ["z_fastest", "y_fastest"])
def test_it_takes_all_that_optimize_writes(tmp_path, rng, suffix, order):
    h1, h2 = np.exp(2j * np.pi * rng.random((2, 3, 256, 1)))
    channels = risemu.Channels(h1, h2, None, (16, 16), understood={"element_order": order})
    optimized = risemu.optimize(channels, 0, PANEL.build_surface().reflection)
    optimized.write(tmp_path / f"p{suffix}")
    np.testing.assert_array_equal(
        risemu.predict(PANEL, pattern=tmp_path / f"p{suffix}", draw=2).states, optimized.states[2]
    )
    with pytest.raises(risemu.InputError, match="holds 3 patterns"):
        read_pattern(tmp_path / f"p{suffix}", (16, 16), draw=3)
    with pytest.raises(risemu.InputError, match="for 16×16 elements"):
        read_pattern(tmp_path / f"p{suffix}", (32, 8))


def test_a_hex_pattern_starts_at_the_top_left(tmp_path):
    (tmp_path / "p.hex").write_text("#OK\r\n#0X40" + "0" * 62 + "\r\n")
    assert np.argwhere(read_pattern(tmp_path / "p.hex", (16, 16)).states.reshape(16, 16)).tolist() == [[1, 15]]


def test_mistakes_get_their_cause(tmp_path, caplog):
    assert "needs a scene" in cli("predict").complaint
    assert "from 0 to 1" in cli("predict", EXAMPLE, "--state", 2).complaint
    assert "not both" in cli("predict", EXAMPLE, "--state", 0, "--pattern", "p.hex").complaint
    (tmp_path / "p.hex").write_text("!0x" + "F" * 63)
    assert "line 1" in cli("predict", EXAMPLE, "--pattern", tmp_path / "p.hex").complaint
    rows = [f"{iy};{iz};1;0,5;0" for iy, iz in np.ndindex(16, 16)]
    for kept, cause in ((rows[:7] + rows[8:], "0 rows for the element at iy = 0, iz = 7"), (rows[16:], "from 0")):
        (tmp_path / "p.csv").write_text("\n".join(["iy;iz;State;real;imag", *kept]))
        assert cause in cli("predict", EXAMPLE, "--pattern", tmp_path / "p.csv").complaint
    (tmp_path / "p.csv").write_text("\n".join(["iy;iz;State;real;imag", *rows]))
    assert risemu.predict(PANEL, pattern=tmp_path / "p.csv").states.all() and "for other states" in caplog.text


def test_a_run_reaches_the_predicted_power_and_a_faulty_board_less():
    tally = Tally()
    for row in risemu.emulate(PANEL.changed({"training.slots": 100}), 3):
        tally.add(row)
    predicted = risemu.predict(PANEL).rx_power_dbm
    assert tally.summary().rx_power_dbm == pytest.approx(predicted, abs=0.2)
    half_dead = risemu.predict(PANEL.changed({"impairments.dead_share": 0.5}))
    assert half_dead.rx_power_dbm == pytest.approx(predicted - 6, abs=1)
    assert np.isnan(next(risemu.emulate(scenario(), 1)).rx_power_dbm)


def test_the_coverage_map_is_what_predict_gives_with_the_receiver_moved_there(tmp_path):
    panel = risemu.load_scenario(ROOT / "examples" / "measured_panel.toml")
    prediction = risemu.predict(panel)
    risemu.write_prediction(tmp_path, prediction)
    table = np.genfromtxt(tmp_path / "coverage.csv", delimiter=",", names=True)
    assert (table["best_path_gain_db"] >= table["path_gain_db"]).all() and (tmp_path / "coverage.png").exists()
    for place in table[50::400]:
        moved = panel.changed({"scene.ue_positions_m": [[2, 0, 0], [float(place["x_m"]), float(place["y_m"]), 0]]})
        given = risemu.predict(moved, pattern=prediction.states)
        assert place["rx_power_dbm"] == pytest.approx(given.rx_power_dbm, abs=0.01)
        assert place["best_rx_power_dbm"] == pytest.approx(risemu.predict(moved).rx_power_dbm, abs=0.2)
