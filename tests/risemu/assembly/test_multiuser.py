"""A base station that trains and serves its users at once, on the in-memory link."""

from dataclasses import replace

import numpy as np
import pytest

import risemu
from hw_model.noise import gaussian
from protocol.roles.ue_role import UeRole
from protocol.tables import UeState
from risemu.assembly.ue import make_ue
from tests.risemu.assembly.test_cell import Cell
from tests.risemu.assembly.test_coded import summary_of
from tests.support import cli, mean, scenario

PRESET = {"ue__users": 4, "ue__antennas": (8, 1), "ue__multiplexing": "space", "data__code": "ldpc"}
SMALL = PRESET | {"ue__users": 3, "ue__antennas": (4, 1), "surface__shape": (8, 8), "data__code": "none"}
LASTING = {"channel__evolution": "continuous"}


def rows_of(frames, **changes):
    return list(risemu.emulate(scenario(**changes), frames))


def test_the_preset_is_the_case_that_is_tested_here():
    assert risemu.load_scenario(preset="multiuser") == scenario(**PRESET)


@pytest.mark.parametrize(("snr_db", "gain"), [(10, 1.8), (-10, 1.3)])
def test_users_at_once_get_more_than_in_turns(snr_db, gain):
    at_once, in_turns = (
        summary_of(16, **PRESET | {"ue__multiplexing": way}, radio__snr_db=snr_db).rate_bps_hz
        for way in ("space", "time")
    )
    assert at_once["delivered"] > gain * in_turns["delivered"]
    assert at_once["delivered"] < at_once["effective"] < at_once["achieved"] < at_once["perfect_csi"]


def test_a_frame_has_a_row_for_each_user_and_its_air_time_counts_once():
    rows = rows_of(3, **SMALL)
    frames = [rows[first : first + 3] for first in (0, 3, 6)]
    for frame in frames:
        assert [(row.ue2, row.place, row.users) for row in frame] == [(2, 0, 3), (3, 1, 3), (4, 2, 3)]
        assert len({(row.frame, row.start_ms) for row in frame}) == 1
        assert sum(row.air_slots for row in frame) == frame[0].frame_slots
    slot_ms = 1000 / risemu.Scenario().radio.slot_rate_hz
    assert frames[1][0].start_ms - frames[0][0].start_ms == pytest.approx(frames[0][0].frame_slots * slot_ms)


def test_users_hear_each_others_streams():
    """With almost no noise and a short training, it is what the precoder fails to null that limits each user."""
    keys = SMALL | {"radio__snr_db": 50, "training__slots": 10}
    at_once, in_turns = (rows_of(4, **keys | {"ue__multiplexing": way}) for way in ("space", "time"))
    shared = [
        row
        for row in at_once
        if row.modulation and sum(bool(r.modulation) for r in at_once if r.frame == row.frame) > 1
    ]
    assert mean(shared, "evm") > 10 * mean(in_turns, "evm")


def test_a_weight_shifts_the_rate_to_its_user():
    def rates(**changes):
        summary = summary_of(8, **SMALL, radio__snr_db=-5, **changes)
        return np.array([user["rate_bps_hz"]["achieved"] for user in summary.users])

    equal, tilted = rates(), rates(ue__weights=(1, 1, 6))
    assert tilted[2] > 1.2 * equal[2] and tilted[:2].sum() < equal[:2].sum()


def far_users_rows(folder, frames, **changes):
    """Three users behind a surface that passes one stream. The last is 40 dB weaker than the others."""
    h2 = np.exp(2j * np.outer([0.1, 0.2, 0.3], np.arange(64))) * np.array([[1], [1], [0.01]])
    np.savez(folder / "h.npz", H1=np.full((64, 4), 1j), H2=h2[..., None], ris_shape=(8, 8))
    keys = {"channel__file": str(folder / "h.npz"), "channel_file__axes": {"H2": "users elements antennas"}}
    return [row for row in rows_of(frames, **SMALL | keys | changes, radio__snr_db=40) if row.ue2 == 4]


@pytest.mark.parametrize("holds", [False, True])
def test_a_far_user_is_not_starved(holds, tmp_path):
    rows = far_users_rows(tmp_path, 20, tracking__hold=holds)
    assert sum(row.rate_delivered > 0 for row in rows) >= 2


def test_power_control_keeps_a_far_user_audible(tmp_path):
    controlled, free = (
        mean(far_users_rows(tmp_path, 3, surface__adc_bits=5, **keys), "nmse")
        for keys in ({}, {"training__max_imbalance_db": 100})
    )
    assert controlled < 0.05 and free > 0.3


def test_more_users_than_fit_a_frame_are_served_in_groups():
    rows = rows_of(2, **SMALL | {"ue__users": 10})
    assert {row.ue2 for row in rows if row.completed and row.users == 5} == set(range(2, 12))


@pytest.mark.parametrize("state", [UeState.SOUNDING, UeState.TRAINING, UeState.DATA])
def test_a_user_that_dies_in_a_frame_costs_the_others_no_second_one(state):
    cell = Cell(**SMALL, timers__lease_ms=600)
    cell.start(1, 2, 3, 4)
    cell.run(6)
    while cell.roles[2].state is not state:
        cell.link.step()
    cell.link.kill(2)
    others = [row for row in cell.run(24) if row.ue2 != 2]
    assert len({row.frame for row in others if not row.completed}) <= 1
    assert [row.users for row in others[-4:]] == [2] * 4


def test_a_user_that_keeps_asking_but_sends_nothing_spoils_one_frame_and_is_let_back_in():
    cell = Cell(**SMALL)
    cell.start(1, 2, 3, 4)
    cell.run(6)
    cell.roles[3]._transmit = lambda *_: None
    assert len({row.frame for row in cell.run(40) if row.ue2 != 3 and not row.completed}) == 1
    del cell.roles[3]._transmit
    for _ in range(300):
        if any(row.completed and row.users == 3 for row in cell.run(1)):
            return
    pytest.fail("the three never shared a frame again")


def test_a_user_that_does_not_offer_it_gets_frames_of_its_own():
    cell = Cell(**SMALL)
    cell.start(1, 2, 3)
    role, radio, _ = make_ue(cell.scenario, 4)
    cell.link.join(UeRole(replace(role.identity, multiplexes=False), cell.scenario.timers, radio, None))
    rows = cell.run(24)
    assert all(row.completed for row in rows)
    assert {(row.ue2, row.users) for row in rows} == {(2, 2), (3, 2), (4, 1)}


def test_the_uplink_stays_in_turns():
    assert {(row.users, row.completed) for row in rows_of(2, **SMALL, ue__sender=2)} == {(1, True)}


def test_held_states_serve_all_users_without_pilots():
    rows = rows_of(8, **SMALL | LASTING | {"data__code": "ldpc"}, tracking__hold=True)
    held = [row for row in rows if row.held]
    assert len(held) > len(rows) / 2 and {(row.users, row.pilot_slots) for row in held} >= {(3, 0)}
    assert mean(held, "rate_delivered") > mean([row for row in rows if not row.held], "rate_delivered")


def test_a_stepper_gives_the_rows_of_emulate_and_one_action_is_for_all_users():
    with risemu.Stepper(scenario(**SMALL | LASTING)) as stepper:
        assert [other.ues for other in stepper.upcoming.others] == [(1, 3), (1, 4)]
        stepped = [stepper.step()[1] for _ in range(6)]
        held = [stepper.step(action)[1].held for action in ("hold", "train", "train")]
    figures = [
        [(row.ue2, row.rate_achieved, row.evm) for row in rows] for rows in (stepped, rows_of(2, **SMALL | LASTING))
    ]
    assert figures[0] == figures[1] and held == [True] * 3


@pytest.mark.parametrize(
    "changes",
    [
        {"radio__subcarriers": 4, "radio__bandwidth_hz": 1e6, "data__code": "ldpc"},
        {"ue__antennas": (4, 2), "channel__direct_gain_db": -10},
        {"ue__antennas": (32, 1)},
        {"estimator__name": "ls", "surface__shape": (4, 4), "training__slots": 64},
        LASTING | {"optimizer__shared": True, "ue__weights": (1, 2, 1)},
    ],
)
def test_it_goes_with_the_other_features(changes):
    summary = summary_of(4, **SMALL | changes)
    assert not summary.frames_failed and summary.rate_bps_hz["achieved"] > summary.rate_bps_hz["random"]
    assert sum(user["rate_bps_hz"]["delivered"] > 0.3 for user in summary.users) >= 2


@pytest.mark.parametrize("has_time_axis", [False, True])
def test_a_files_draws_or_moments_are_served_at_once(has_time_axis, tmp_path, rng):
    beams = np.exp(2j * np.pi * rng.random((2, 3, 1)) * np.arange(64))
    h1 = np.einsum("dpn,dpt->dnt", beams[::-1], gaussian(rng, 2, 3, 4))
    np.savez(tmp_path / "h.npz", H1=h1, H2=beams, ris_shape=(8, 8), **({"time_s": [0, 10]} if has_time_axis else {}))
    keys = {"channel__file": str(tmp_path / "h.npz"), "channel_file__axes": {"H2": "draws users elements"}}
    rows = rows_of(2, **SMALL, **keys)
    assert {(row.users, row.completed) for row in rows} == {(3, True)}
    assert mean(rows, "rate_achieved") > 0.7 * mean(rows, "rate_perfect_csi")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"ue__users": None}, "set ue.users"),
        ({"surface__rf_chains": 0}, "passive"),
        ({"surface__baseline": "none"}, "baseline"),
        ({"optimizer__name": "gradient"}, "serves one link"),
        ({"adaptation__modulation": (2, 2)}, "how many streams"),
        ({"ue__weights": (1, 2)}, "one for each of the 3 users"),
        ({"ue__weights": (1, -2, 1)}, "ue.weights"),
    ],
)
def test_what_cannot_be_combined_is_refused_with_the_reason(changes, reason):
    with pytest.raises(risemu.InputError, match=reason):
        scenario(**SMALL | changes)


def test_optimize_reports_the_weighted_sum_rate_of_what_it_writes(tmp_path, rng):
    h1, h2, weights = gaussian(rng, 5, 16, 4), gaussian(rng, 5, 3, 16), [0.5, 0.2, 0.3]
    np.savez(tmp_path / "h.npz", H1=h1, H2=h2, ris_shape=(4, 4))
    keys = ["ue.multiplexing=space", f"ue.weights={weights}", 'channel_file.axes={H2="draws users elements"}']
    options = [word for key in keys for word in ("--set", key)]
    printed = cli("optimize", tmp_path / "h.npz", "--snr-db", 0, "--out", tmp_path / "o.npz", "--json", *options).json
    written = np.load(tmp_path / "o.npz")
    snr = 4  # --snr-db is for each sending antenna
    powers = snr * np.abs(np.einsum("dun,dn,dnt,dts->dus", h2, written["reflection"], h1, written["precoder"])) ** 2
    wanted = np.einsum("duu->du", powers)
    rates = np.log2(1 + wanted / (1 + powers.sum(axis=2) - wanted))
    np.testing.assert_allclose(np.linalg.norm(written["precoder"], axis=(1, 2)), 1)
    assert printed["mean_rate_bps_hz"] == pytest.approx(np.mean(rates @ weights))
