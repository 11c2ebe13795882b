import csv
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from risemu import InputError
from risemu.assembly.controller import EmulatedController
from risemu.assembly.ue import make_ue
from risemu.results.summary import Tally
from tests.support import STREET, cli, emulated, mean, replace_ues, scenario

SMALL = {"surface__shape": (8, 8), "channel__evolution": "continuous"}
HOLD = SMALL | {"tracking__hold": True}
CONTROL_SLOTS = 4


def delivered(rows):
    return np.average([row.rate_delivered for row in rows], weights=[row.air_slots for row in rows])


def watched(frames, **changes):
    """Each frame's row, its times, the states that it found, and those that the board held during its data."""
    station = EmulatedController(scenario(**changes))
    score, seen = station._scorer.score, []

    def noting(ending):
        ((row, detail),) = score(ending)
        found = detail.coefficients if detail else None
        seen.append((row, ending.frame, found, station._board.metasurface.responses))
        return [(row, detail)]

    station._scorer.score = noting
    list(station.emulate(frames))
    return seen


@pytest.mark.parametrize("pairs", [1, 3])
def test_states_are_the_pairs_own_and_wait_for_the_one_processor(pairs):
    seen = watched(45 // pairs, **HOLD, ue__pairs=pairs, channel__speed_m_s=20, processing__fixed_us=10_000)
    free_slot, finished, used = 0, [], set()
    for row, frame, found, reflecting in seen:
        if found is not None:
            free_slot = max(free_slot, frame.pilot_slots.stop) + 1200
            finished.append((row.ue1, found, free_slot))
        known = [n for n, (ue, _, slot) in enumerate(finished) if ue == row.ue1 and slot <= frame.data_slots.start]
        matching = [n for n in known[-2:] if (finished[n][1] == reflecting).all()]
        assert matching
        used.add(matching[-1])
    trainings = [sum(finished[n][0] == ue for n in used) for ue in range(1, 2 * pairs, 2)]
    assert min(trainings) >= 2


@pytest.mark.parametrize(("pairs", "switch_slots"), [(1, 0), (2, 12)])
def test_a_held_frame_costs_its_data_one_exchange_and_any_switching(pairs, switch_slots):
    seen = watched(12, **HOLD, ue__pairs=pairs, processing__switch_us=100)
    assert all(one[1].end_slot == other[1].slot for one, other in itertools.pairwise(seen))
    steady = [now for before, now in zip(seen, seen[pairs:], strict=False) if before[0].held and now[0].held]
    assert steady
    for row, frame, _, _ in steady:
        assert row.air_slots == len(frame.data_slots) + CONTROL_SLOTS + switch_slots
        assert (row.pilot_slots, row.latency_us) == (0, {}) and math.isnan(row.nmse)


def test_slow_processing_costs_little():
    slow = {"channel__speed_m_s": 1.4, "processing__fixed_us": 20_000}
    at_once = delivered(emulated(10, **SMALL, channel__speed_m_s=1.4, processing__fixed_us=0))
    assert delivered(emulated(10, **SMALL, **slow)) < 0.25 * at_once
    assert delivered(emulated(50, **HOLD, **slow)) > 0.8 * at_once


@pytest.mark.parametrize("tracked", [False, True])
def test_it_recovers_from_a_blockage(tracked):
    rows = emulated(30, **HOLD, channel__paths=1, channel__blockage_frame=24, tracking__enabled=tracked)
    shares = [row.rate_achieved / row.rate_perfect_csi for row in rows]
    assert rows[24].held and shares[24] < 0.8
    assert not rows[25].held and not rows[25].tracked
    assert min(shares[26:]) > 0.97


def test_it_also_recovers_where_the_link_had_room_to_spare():
    rows = emulated(26, **HOLD, channel__paths=1, channel__blockage_frame=22, radio__snr_db=60)
    assert rows[22].held and rows[22].bit_errors == 0
    assert rows[25].rate_achieved > 0.99 * rows[25].rate_perfect_csi


def test_a_pair_with_one_ue_that_does_not_offer_it_is_served_as_without(monkeypatch):
    def older(scenario, ue):
        role, radio, _ = make_ue(scenario, ue)
        role.__init__(replace(role.identity, holds=ue == 1), scenario.timers, radio, None)
        return role, radio, None

    without = emulated(4, **SMALL)
    replace_ues(monkeypatch, older)
    figures = [[(row.air_slots, row.evm) for row in rows] for rows in (without, emulated(4, **HOLD))]
    assert figures[0] == figures[1]


def test_held_frames_keep_the_clocks_in_step_on_subcarriers_and_under_faults():
    rows = emulated(
        10,
        **HOLD,
        radio={"subcarriers": 4, "bandwidth_hz": 480e3},
        ue={"frequency_offset_hz": (900, -700), "timing_offset_slots": (0.2, -0.15)},
        faults={"loss": 0.2, "reordering": 0.2},
    )
    held = [row for row in rows if row.held]
    assert len(held) > 4 and mean(held, "evm") < 1.5 * rows[0].evm


def test_a_channel_that_does_not_live_on_is_refused():
    with pytest.raises(InputError, match="continuous"):
        scenario(tracking__hold=True)
    with pytest.raises(InputError, match="draws"):
        scenario(tracking__hold=True, channel__file=str(STREET))


def test_the_summary_sets_the_assumed_time_beside_the_measured_one():
    def summary(**changes):
        tally = Tally()
        for row in emulated(3, **HOLD, processing__delay_us={"estimate": 5000}, **changes):
            tally.add(row)
        return tally.summary(scenario(**HOLD, **changes))

    hasty = summary(processing__fixed_us=400)
    assert hasty.processing_us["assumed"] == 400 and hasty.processing_us["measured"] > 5000
    assert "assume 400 µs" in hasty.warnings[-1]
    assert not summary(processing__fixed_us=1e6).warnings
    scaled = summary(processing__factor=2)
    assert scaled.processing_us["assumed"] == 2 * scaled.processing_us["measured"] and not scaled.warnings


def test_real_processes_give_the_same_frames_and_a_report(tmp_path):
    keys = [f"--set={key.replace('__', '.')}={value}" for key, value in HOLD.items() if key != "surface__shape"]
    keys = [key.lower() for key in keys] + ["--set=surface.shape=[8,8]"]
    summary = cli("profile", "--frames", 12, "--budget-us", 1e7, "--out", tmp_path, "--json", *keys).json
    rows = emulated(12, **HOLD)
    assert summary["rate_bps_hz"]["delivered"] == pytest.approx(delivered(rows))
    assert summary["frames_held"] == sum(row.held for row in rows) > 6
    with (tmp_path / "frames.csv").open() as file:
        assert [row["held"] for row in csv.DictReader(file)] == [str(row.held) for row in rows]
    assert (tmp_path / "report.html").exists()
