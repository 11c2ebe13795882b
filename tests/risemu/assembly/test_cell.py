"""A base station and its users, on the in-memory link."""

from dataclasses import replace

import numpy as np
import pytest

import risemu
from protocol.roles.ue_role import UeRole
from protocol.tables import UeState
from protocol.transport.memory_link import MemoryLink
from risemu.assembly.controller import EmulatedController
from risemu.assembly.ue import make_terminals, make_ue
from risemu.scenario.medium import medium_of
from tests.risemu.assembly.test_coded import summary_of
from tests.support import mean, scenario

TIME_CORRELATED = {"ue__users": 4, "channel__evolution": "continuous"}
SHARED = TIME_CORRELATED | {"optimizer__shared": True}


class Cell:
    def __init__(self, one_way_s=lambda ue: 0.004, **changes):
        self.scenario, self.rows, self.roles = scenario(**changes).anchored(), [], {}
        self.link = MemoryLink(lambda ue, *_: [one_way_s(ue)])
        self.link.hub = EmulatedController(self.scenario).new_loop(lambda row, _: self.rows.append(row), None)
        self.link.hub.send = self.link.send

    def start(self, *ues):
        for ue in ues:
            for terminal in make_terminals(self.scenario, ue):
                self.roles[ue] = terminal.role
                self.link.join(terminal.role)

    def run(self, frames):
        count = len(self.rows)
        while len(self.rows) < count + frames:
            assert self.link.step()
        return self.rows[count:]


@pytest.mark.parametrize(
    "given", [scenario(**TIME_CORRELATED, channel__speed_m_s=3), risemu.load_scenario(preset="cell")]
)
def test_all_users_see_the_stations_one_hop(given):
    source = medium_of(given.anchored())
    hops = [[hop.at(0) for hop in source.draw((1, ue), (3, 3), 7 * ue, slot=9000).hops] for ue in (2, 3, 5)]
    for station, user in hops[1:]:
        np.testing.assert_array_equal(station, hops[0][0])
        assert np.linalg.norm(user - hops[0][1]) > 0.5 * np.linalg.norm(user)


def test_a_file_gives_its_first_users_and_too_few_are_refused(tmp_path, rng):
    h1, h2 = rng.standard_normal((16, 2)) + 1j, rng.standard_normal((3, 16, 1)) + 1j
    np.savez(tmp_path / "h.npz", H1=h1, H2=h2, ris_shape=(4, 4))
    keys = {"channel__file": str(tmp_path / "h.npz"), "channel_file__axes": {"H2": "users elements antennas"}}
    source = medium_of(scenario(**keys, ue__users=2))
    for user in (0, 1):
        np.testing.assert_array_equal(source.draw((1, 2 + user), (2, 1), 0, 0).hops[1].at(0), h2[user])
    assert [user["ue"] for user in summary_of(2, **keys, ue__users=2).users] == [2, 3]
    with pytest.raises(risemu.InputError, match="the channel file has 3"):
        scenario(**keys, ue__users=4)


def test_each_user_gets_its_rate_and_its_share():
    summary = summary_of(10, ue__users=3, ue__antennas=(4, 2), data__code="ldpc")
    assert sum(user["rate_bps_hz"]["delivered"] for user in summary.users) == pytest.approx(
        summary.rate_bps_hz["delivered"]
    )
    for user in summary.users:
        assert user["rate_bps_hz"]["achieved"] > 0.98 * user["rate_bps_hz"]["perfect_csi"]
        assert user["air_share"] == pytest.approx(1 / 3, abs=0.02)


def test_a_user_with_long_frames_gets_fewer():
    """One that cannot hold trains, and waits for the processor, in each of its frames."""
    cell = Cell(
        **TIME_CORRELATED | {"ue__users": 2}, tracking__hold=True, processing__fixed_us=10_000, surface__shape=(8, 8)
    )
    cell.start(1, 2)
    role, radio, _ = make_ue(cell.scenario, 3)
    cell.link.join(UeRole(replace(role.identity, holds=False), cell.scenario.timers, radio, None))
    rows = cell.run(80)
    short, long = ([row.air_slots for row in rows if row.ue2 == ue] for ue in (2, 3))
    assert len(short) > 2.5 * len(long) and abs(sum(short) - sum(long)) < 2 * max(long)


def test_a_user_that_hangs_in_its_frame_or_leaves_holds_nobody_up():
    cell = Cell(ue__users=3, surface__shape=(8, 8), timers__give_up_ms=1000, timers__lease_ms=600)
    cell.start(1, 2, 3, 4)
    cell.run(6)
    while cell.roles[2].state is not UeState.SOUNDING:
        cell.link.step()
    cell.link.kill(2)
    begun = cell.link.now
    assert [(row.ue2, row.status) for row in cell.run(1)] == [(2, "timeout")] and cell.link.now - begun < 0.4
    cell.link.kill(3)
    while cell.link.now < begun + 1.5:
        cell.run(1)
    cell.start(2)
    assert {row.ue2 for row in cell.run(10) if row.completed} == {2, 4}


def test_a_user_that_keeps_asking_but_sends_no_samples_leaves_the_others_most_of_the_time():
    cell = Cell(ue__users=2, surface__shape=(4, 4))
    cell.start(1, 2, 3)
    cell.run(6)
    frame_s = cell.link.now / 6
    cell.roles[3]._transmit = lambda *_: None
    begun = cell.link.now
    served = [row for row in cell.run(120) if row.completed]
    assert len(served) * frame_s > 0.6 * (cell.link.now - begun)
    del cell.roles[3]._transmit
    assert {row.ue2 for row in cell.run(60) if row.completed} == {2, 3}


def test_a_user_that_has_hung_for_long_is_soon_served_again():
    cell = Cell(lambda ue: 0.02, ue__users=2, surface__shape=(4, 4))
    cell.start(1, 2, 3)
    cell.run(6)
    cell.roles[3]._transmit = lambda *_: None
    while cell.link.now < 16:
        cell.run(1)
    del cell.roles[3]._transmit
    recovered = cell.link.now
    while not any(row.completed and row.ue2 == 3 for row in cell.run(1)):
        assert cell.link.now - recovered < 2


@pytest.mark.parametrize(("round_trip_s", "lost"), [(0.32, 3), (0.9, 6)])
def test_a_slow_user_is_served_beside_a_quick_one(round_trip_s, lost):
    """At 0.9 s it loses three long tries, and the three short ones between them."""
    cell = Cell(lambda ue: round_trip_s / 2 if ue == 3 else 0.004, ue__users=2, surface__shape=(4, 4))
    cell.start(1, 2, 3)
    while len(slow := [row.completed for row in cell.rows if row.ue2 == 3]) < lost + 7:
        cell.run(1)
    assert all(slow[lost:]) and all(row.completed for row in cell.rows if row.ue2 == 2)


@pytest.mark.parametrize(("snr_db", "share"), [(10, 0.83), (-10, 0.72)])
def test_shared_states_keep_most_of_what_own_ones_give(snr_db, share):
    own, shared = (
        np.mean([summary_of(15, **keys, radio__snr_db=snr_db, seed=seed).rate_bps_hz["achieved"] for seed in (1, 2)])
        for keys in (TIME_CORRELATED | {"tracking__hold": True}, SHARED)
    )
    assert share * own < shared < own


def test_only_own_states_pay_for_switching_between_users():
    for keys, switching in ((TIME_CORRELATED | {"tracking__hold": True}, 600), (SHARED, 0)):
        cell = Cell(**keys, processing__switch_us=5000, surface__shape=(8, 8))
        cell.start(1, 2, 3, 4, 5)
        assert np.median([row.air_slots for row in cell.run(40) if row.held]) == pytest.approx(522 + switching, abs=6)


def test_shared_states_follow_users_that_come_and_go():
    cell = Cell(**SHARED, timers__lease_ms=300)

    def share_of_first_user():
        rows = [row for row in cell.run(40)[20:] if row.ue2 == 2]
        return mean(rows, "rate_achieved") / mean(rows, "rate_perfect_csi")

    cell.start(1, 2)
    alone = share_of_first_user()
    cell.start(3, 4, 5)
    among_four = share_of_first_user()
    for ue in (3, 4, 5):
        cell.link.kill(ue)
    assert 0.75 < among_four < 0.95 and min(alone, share_of_first_user()) > 0.98


@pytest.mark.parametrize(
    "changes",
    [
        {"surface__rf_chains": 0, "passive__method": "sparse"},
        {"surface__rf_chains": 0, "passive__method": "cascaded", "ue__sender": 2, "ue__antennas": (2, 1)},
        {"radio__subcarriers": 4, "radio__bandwidth_hz": 1e6},
        {"optimizer__name": "gradient", "tracking__enabled": True},
    ],
)
def test_shared_states_and_the_code_go_with_the_other_features(changes):
    summary = summary_of(6, **SHARED | {"ue__users": 2}, data__code="ldpc", surface__shape=(8, 8), **changes)
    for user in summary.users:
        rates = user["rate_bps_hz"]
        assert rates["delivered"] > 0.3 and rates["achieved"] > rates["random"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"ue__users": 2, "ue__pairs": 2}, "ue.pairs must stay 1"),
        ({"ue__users": 33}, "32"),
        ({"ue__users": 2, "scene": {"ue_positions_m": [[1, 1, 0], [1, 0, 0]]}}, "2 positions for 3 UEs"),
        ({"ue__users": 2, "optimizer__shared": True}, "optimizer.shared cannot apply, as .* time-correlated"),
        (SHARED | {"surface__rf_chains": 0}, "a beam sweep learns no channel"),
        (SHARED | {"optimizer__water_filling": True}, "one precoder"),
    ],
)
def test_what_cannot_be_combined_is_refused_with_the_reason(changes, reason):
    with pytest.raises(risemu.InputError, match=reason):
        scenario(**changes)
