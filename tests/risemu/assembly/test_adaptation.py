"""The adaptive firmware in the whole loop."""

import dataclasses
import tomllib

import numpy as np
import pytest
from scipy.stats import entropy

import risemu
from risemu.assembly import ue
from risemu.results.summary import Tally
from tests.support import about_the_link, db, emulated, mean, replace_ues, scenario

FIXED_FRAME = {"probe_slots": 4, "control_slots": 4, "segments": 8, "segment_slots": 64, "reference_slots": 8}


def summary_of(frames, **changes):
    tally = Tally()
    for row in emulated(frames, **changes):
        tally.add(row)
    return tally.summary(scenario(**changes))


def delivered(frames=30, **changes):
    return summary_of(frames, **changes).rate_bps_hz["delivered"]


def test_the_delivered_rate_counts_errors_and_all_air_time_failed_frames_included():
    lossy = {"radio__snr_db": -10, "faults": {"loss": 0.4}, "timers__phase_ms": 250}
    rows, summary = emulated(13, **lossy), summary_of(12, **lossy)
    counted = rows[: summary.frames_completed + summary.frames_failed]
    ratios = [(row.bits, row.bit_errors / row.bits) for row in counted if row.bits]
    good = sum(bits * (1 - entropy([p, 1 - p], base=2)) for bits, p in ratios)
    assert summary.frames_failed and summary.ber > 1e-3
    assert summary.rate_bps_hz["delivered"] == pytest.approx(good / (120 * rows[len(counted)].start_ms))


@pytest.mark.parametrize(
    ("changes", "least"),
    [
        ({}, 1.05),
        ({"radio__snr_db": -20}, 3),
        ({"channel__speed_m_s": 20}, 1.5),
        ({"ue__timing_offset_slots": (0.2, 0)}, 2),
    ],
)
def test_adapting_beats_the_fixed_frame(changes, least):
    assert delivered(**changes) > least * delivered(**changes, frame=FIXED_FRAME)


def test_the_worst_clocks_are_found_and_cost_little():
    clocks = {"ue__frequency_offset_hz": (3000, -2000), "ue__timing_offset_slots": (-0.4, 0.3)}
    rows = emulated(20, **clocks)
    assert (rows[-1].frequency1_hz, rows[-1].frequency2_hz) == pytest.approx((3000, -2000), abs=20)
    assert (rows[-1].timing1_slots, rows[-1].timing2_slots) == pytest.approx((-0.4, 0.3), abs=0.02)
    assert db(mean(rows[3:], "nmse")) < -20 and delivered(**clocks) > 0.9 * delivered()


def test_what_the_user_set_stays_fixed():
    keys = {
        "training__slots": 30,
        "frame__segment_slots": 20,
        "frame__probe_slots": 5,
        "adaptation__modulation": (4, 2),
    }
    rows = emulated(8, **keys, radio__snr_db=-20, channel__speed_m_s=1)
    assert {(row.pilot_slots, row.segment_slots, row.probe_slots, row.modulation) for row in rows} == {
        (30, 20, 5, "4 2")
    }


def test_a_stored_scenario_keeps_what_was_left_open_and_names_its_version(tmp_path):
    for changes, version in (({}, 1), ({"frame__segments": 8}, 1), ({"adaptation__sync": False}, 2)):
        (tmp_path / "s.toml").write_text(text := scenario(**changes).to_toml())
        assert tomllib.loads(text)["format_version"] == version and ("[adaptation]" in text) == (version == 2)
        assert risemu.load_scenario(tmp_path / "s.toml") == scenario(**changes, format_version=version)
    assert scenario(frame__segments=8) != scenario() == scenario(frame__segments="auto")


def test_ues_that_cannot_sync_get_plain_probes_and_still_a_receiver_that_follows(monkeypatch):
    def without_sync(*arguments):
        role, radio, _ = ue.make_ue(*arguments)
        return type(role)(dataclasses.replace(role.identity, syncs=False), role._timers, radio, None), radio

    replace_ues(monkeypatch, without_sync)
    rows = emulated(10, ue__frequency_offset_hz=(150, -150))
    assert {(row.probe_slots, row.frequency1_hz) for row in rows} == {(4, 0)}
    assert np.median([row.bit_errors / row.bits for row in rows]) < 0.01


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"radio__snr_db": -60}, "noise"),
        ({"channel__speed_m_s": 60, "frame": FIXED_FRAME}, "motion"),
        ({"ue__frequency_offset_hz": (9000, -9000), "frame": FIXED_FRAME}, "frequency offset"),
    ],
)
def test_a_dead_link_is_called_so_with_its_cause(changes, cause):
    (warning,) = about_the_link(summary_of(5, **changes))
    assert "next to nothing" in warning and cause in warning
    assert about_the_link(summary_of(5)) == []


def test_the_shortest_training_follows_the_surfaces_size():
    lengths = [scenario(surface__shape=(n, n), surface__rf_chains=1).shortest_training((3, 3)) for n in (8, 32, 64)]
    assert lengths[0] == 72 and lengths[2] > 2 * lengths[1] > 4 * lengths[0]


def test_a_surface_that_is_heard_at_one_end_only_is_still_estimated_and_says_how_well():
    rows = emulated(10, surface={"shape": (48, 16), "rf_chains": 1, "waveguide_attenuation_np_m": 2})
    assert db(mean(rows, "nmse")) < -10 and db(mean(rows, "predicted_nmse")) == pytest.approx(
        db(mean(rows, "nmse")), abs=3
    )
