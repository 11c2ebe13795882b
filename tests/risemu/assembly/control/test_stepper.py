"""Steering the surface from outside, frame by frame."""

import numpy as np
import pytest

import risemu
from hw_model.channel.hop import Hop
from hw_model.noise import gaussian
from tests.risemu.assembly.channel.test_time_axis import saved, walk_as_paths
from tests.risemu.assembly.test_blindness import reachable
from tests.risemu.assembly.test_emulation import untimed
from tests.support import mean, scenario

STILL = {"surface__shape": (8, 8), "channel__evolution": "continuous"}
MOVING = STILL | {"channel__speed_m_s": 5, "tracking__hold": True, "processing__fixed_us": 6000}
KINDS = {
    "default": {},
    "holding": MOVING,
    "coded users": MOVING | {"data__code": "ldpc", "ue__users": 3},
    "passive": MOVING | {"surface__rf_chains": 0},
    "faults": STILL | {"faults__loss": 0.3},
}


def stepped(given, actions):
    with risemu.Stepper(given) as stepper:
        return [stepper.step(action) for action in actions]


@pytest.mark.parametrize("changes", KINDS.values(), ids=KINDS)
def test_without_an_action_and_with_our_policys_actions_the_rows_are_those_of_emulate(changes):
    ours = list(risemu.emulate(scenario(**changes), 14))[:14]
    for actions in ([None] * 14, ["hold" if row.held else "train" for row in ours]):
        steps = stepped(scenario(**changes), actions)
        assert untimed([row for _, row in steps]) == untimed(ours)
        assert [seen.ues for seen, _ in steps] == [(row.ue1, row.ue2) for row in ours]


@pytest.fixture
def one_draw(rng, tmp_path):
    channels = risemu.Channels(gaussian(rng, 1, 64, 1), gaussian(rng, 1, 64, 1), None, (8, 8))
    risemu.write_channels(tmp_path / "one.npz", channels)
    return channels, scenario(channel__file=str(tmp_path / "one.npz"), radio__snr_db=-8, data__code="ldpc")


@pytest.mark.parametrize("first", ["train", None], ids=["after a training", "with no estimate"])
def test_states_are_set_without_pilots_and_give_the_rate_and_the_power_of_the_formula(first, one_draw):
    channels, given = one_draw
    best = risemu.optimize(channels, snr_db=-8)
    (*_, (seen, row)) = steps = stepped(given, [first] * bool(first) + [best.states[0]] + ["hold"] * 5)
    snr = 10**-0.8 * abs(np.sum(channels.h1[0, :, 0] * channels.h2[0, :, 0] * best.reflection[0])) ** 2
    assert all(row.held and not row.pilot_slots for _, row in steps[bool(first) :])
    assert row.rate_achieved == pytest.approx(np.log2(1 + snr))
    assert row.rate_delivered > 0.7 * row.rate_achieved
    assert seen.report.rx_power_dbm == pytest.approx(23 + 8 + 10 * np.log10(1 + snr), abs=0.5)
    assert seen.report.sinr_db == pytest.approx(10 * np.log10(snr), abs=1.5)
    assert seen.report.delivered_bits == 8 * row.packet_bytes
    assert (seen.states == best.states[0]).all() and (seen.estimate is None) == (first is None)
    assert seen.age_s == pytest.approx(sum(row.air_slots for _, row in steps[bool(first) :]) / 120e3)


def test_only_other_states_cost_the_switching_time():
    one, other = np.zeros(64, int), np.ones((8, 8))
    steps = stepped(scenario(**STILL, processing__switch_us=1000, adaptation__enabled=False), [one, one, other, "hold"])
    assert [row.air_slots - 524 for _, row in steps] == [120, 0, 120, 0]


def test_holding_before_any_states_trains_and_a_slow_processor_cannot_be_outrun():
    steps = stepped(scenario(**MOVING | {"processing__fixed_us": 50_000}), ["hold"] + ["train"] * 6)
    assert not any(row.held for _, row in steps)
    assert steps[-1][0].age_s < 0.12 and steps[-1][0].time_s > 5 * 0.05


@pytest.mark.parametrize(
    ("action", "reason"),
    [
        ("rest", "train"),
        (3, "array"),
        (np.zeros(63), r"\(63,\), not \(64,\) or \(8, 8\)"),
        (np.where(np.arange(64) == 17, 4, 0), r"states\[17\] is 4, and must be a whole number from 0 to 3"),
        (np.where(np.arange(64) == 17, 0.5, 0).reshape(8, 8), r"states\[2, 1\] is 0.5"),
        (np.ones(64, complex), "real"),
    ],
)
def test_a_wrong_action_is_refused_with_its_place_and_costs_no_frame(action, reason):
    with risemu.Stepper(scenario(**STILL)) as stepper:
        with pytest.raises(risemu.InputError, match=reason):
            stepper.step(action)
        assert stepper.step()[1].frame == 0


def test_it_says_whose_frame_comes_next_and_each_user_has_states_of_its_own():
    with risemu.Stepper(scenario(**STILL, ue__users=3)) as stepper:
        for _ in range(6):
            ues = stepper.upcoming.ues
            seen, row = stepper.step(np.full(64, ues[1] - 2) if stepper.upcoming.states is None else "hold")
            assert seen.ues == ues == (row.ue1, row.ue2) and set(seen.states) == {ues[1] - 2}


def test_it_follows_a_walk_with_states_from_its_own_use_of_the_estimate(tmp_path):
    with risemu.Stepper(saved(tmp_path, walk_as_paths(), surface__rf_chains=0, passive__method="cascaded")) as stepper:
        seen, trained = stepper.step("train")
        _, row = stepper.step(seen.states[::-1])
        assert row.held and row.completed and row.start_ms == pytest.approx(1000 * seen.time_s)
        assert seen.estimate.h1.shape == (64, 2) and trained.rate_achieved > 0


def test_what_it_sees_cannot_reach_the_true_channel():
    steps = stepped(scenario(**MOVING), ["train", "hold"])
    assert not any(isinstance(one, Hop | risemu.FrameRow) for one in reachable([seen for seen, _ in steps]))


def test_a_reset_repeats_a_seed_and_a_closed_stepper_says_so():
    with risemu.Stepper(scenario(**MOVING)) as stepper:
        runs = []
        for seed in (5, 6, 5):
            assert stepper.reset(seed).time_s == 0
            runs.append(mean([stepper.step()[1] for _ in range(3)], "rate_achieved"))
    assert runs[0] == runs[2] != runs[1]
    with pytest.raises(risemu.InputError, match="closed"):
        stepper.step()
