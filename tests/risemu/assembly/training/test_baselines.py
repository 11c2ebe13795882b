"""Nothing, a metal plate or random states in the surface's place."""

import numpy as np
import pytest

import risemu
from hw_model.noise import gaussian
from tests.support import cli, emulated, mean, scenario

BASELINES = ["absent", "plate", "random"]


@pytest.mark.parametrize(("baseline", "response"), [("absent", 0), ("plate", -1)])
def test_the_ues_precode_for_the_link_that_is_left(baseline, response, rng, tmp_path):
    h1, h2, hd = gaussian(rng, 16, 8), gaussian(rng, 16, 1), 3 * gaussian(rng, 1, 8)
    np.savez(tmp_path / "one.npz", H1=h1, H2=h2, Hd=hd, ris_shape=[4, 4])
    rows = emulated(
        12, channel__file=str(tmp_path / "one.npz"), data__code="ldpc", radio__snr_db=0, surface__baseline=baseline
    )
    capacity = np.log2(1 + np.linalg.norm(hd + response * h2.T @ h1) ** 2)
    assert 0.95 * capacity < mean(rows, "rate_achieved") <= capacity
    assert mean(rows[2:], "rate_delivered") > 0.6 * capacity


def test_random_states_reach_the_bound_for_random_states():
    rows = emulated(60, surface__baseline="random", surface__shape=(8, 8))
    assert mean(rows, "rate_achieved") == pytest.approx(mean(rows, "rate_random"), rel=0.05)


@pytest.mark.parametrize("baseline", BASELINES)
def test_it_pays_for_the_probe_but_for_no_pilots_and_no_processing(baseline):
    slow = {"processing__fixed_us": 1e6, "processing__switch_us": 0, "channel__direct_gain_db": 20}
    (row,) = emulated(1, surface__baseline=baseline, **slow)
    assert (row.pilot_slots, row.probe_slots) == (0, 3)
    assert row.air_slots == 3 + 520 + 2 * 4
    assert (row.surface_mj == 0) == (baseline != "random")


def test_a_plate_receives_what_predict_gives_for_one():
    mirrored = scenario(scene__ue_positions_m=[[2, -1, 0], [2, 1, 0]], ue__antennas=(1, 1))
    (row,) = risemu.emulate(mirrored.changed({"surface.baseline": "plate"}), 1)
    assert row.rx_power_dbm - mirrored.radio.tx_power_dbm == pytest.approx(
        risemu.predict(mirrored).plate_gain_db, abs=0.5
    )


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("preset", ["room", "cell", "passive", "network"])
def test_it_takes_the_place_of_any_presets_surface(preset, baseline):
    small = {"surface.shape": (8, 8), "surface.baseline": baseline}
    rows = list(risemu.emulate(risemu.load_scenario(preset=preset).changed(small), 3))
    assert all(row.completed and not row.pilot_slots for row in rows)


def test_no_surface_and_no_direct_link_gets_a_report_and_a_warning_that_says_so(tmp_path):
    summary = cli(
        "run", "--preset=corner", "--set=surface.baseline=absent", "--frames=3", "--out", tmp_path, "--json"
    ).json
    assert summary["rate_bps_hz"]["delivered"] < 0.01 and "surface.baseline" in summary["warnings"][0]
    assert "No surface" in (tmp_path / "report.html").read_text()
    assert "format_version = 5" in (tmp_path / "scenario.toml").read_text()


def test_it_has_no_use_for_a_users_firmware():
    with pytest.raises(risemu.InputError, match="sets no states"):
        scenario(surface__baseline="plate", firmware__command="./firmware")
