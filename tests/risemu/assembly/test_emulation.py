"""The whole loop, on the in-memory link."""

import dataclasses
import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.special import erfc

import risemu
from hw_model.noise import gaussian
from risemu.assembly.controller import EmulatedController
from tests.support import ROOT, STREET, db, emulated, mean, scenario

WALKING = {"channel__evolution": "continuous", "channel__speed_m_s": 1.4}


def untimed(rows):
    return [repr(dataclasses.replace(row, latency_us={})) for row in rows]


def share(rows):
    return mean(rows, "rate_achieved") / mean(rows, "rate_perfect_csi")


def test_the_defaults_keep_99_percent_of_the_rate_with_perfect_knowledge():
    rows = emulated(100)
    assert share(rows) > 0.99 and mean(rows, "rate_achieved") > 1.5 * mean(rows, "rate_random")
    assert np.median([row.bit_errors / row.bits for row in rows]) < 1e-3


def test_the_seed_decides_everything_but_timings():
    assert untimed(emulated(3, seed=5)) == untimed(emulated(3, seed=5)) != untimed(emulated(3, seed=6))


@pytest.mark.parametrize(
    "changes",
    [
        {"estimator__name": "admm", "optimizer__name": "gradient", "training__kind": "random", "training__slots": 2000},
        {"estimator__name": "ls", "training__slots": 768},
        {"ue__sender": 2, "ue__antennas": (4, 2), "channel__direct_gain_db": 30},
        {"ue__antennas": (1, 1), "surface__reflection_bits": "continuous"},
        {"channel__reciprocity": "hermitian", "ue__sender": 2, "channel__direct_gain_db": 20},
        {"surface__shape": (5, 9), "surface__connection": "full", "surface__rf_chains": 2, "training__slots": 80},
        {
            "surface__reflection_table": ROOT / "examples/two_states.csv",
            "surface__absorption_table": ROOT / "examples/two_states.csv",
        },
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_other_set_ups_carry_data_near_the_best_rate(changes):
    rows = emulated(6, **changes)
    assert share(rows) > 0.97
    assert np.median([row.bit_errors / row.bits for row in rows]) < 3e-3


@pytest.mark.parametrize(
    ("changes", "slots"),
    [({}, 18), ({"surface__rf_chains": 1}, 72), ({"channel__paths": 8}, 48), ({"estimator__name": "admm"}, 384)],
)
def test_the_training_length_follows_the_scenario(changes, slots):
    rows = emulated(6, **changes)
    assert rows[0].pilot_slots == slots and share(rows) > 0.95


def test_water_filling_reaches_the_sender_and_raises_what_is_carried():
    plain, filled = (
        emulated(10, ue__antennas=(8, 2), radio__snr_db=-5, training__slots=300, optimizer__water_filling=on)
        for on in (False, True)
    )
    assert mean(filled, "rate_achieved") > mean(plain, "rate_achieved") + 2
    assert mean(filled, "bits") > mean(plain, "bits") and sum(row.bit_errors for row in filled) < 1e-3 * sum(
        row.bits for row in filled
    )


def test_ber_through_the_whole_loop_matches_theory(tmp_path):
    nothing = np.zeros((1, 4, 1))
    risemu.write_channels(tmp_path / "direct.npz", risemu.Channels(nothing, nothing, np.ones((1, 1, 1)), (2, 2)))
    rows = emulated(
        8,
        channel__file=tmp_path / "direct.npz",
        radio__snr_db=5,
        frame__segment_slots=255,
        frame__reference_slots=32,
        frame__segments=30,
    )
    assert {row.modulation for row in rows} == {"2"}
    assert mean(rows, "bit_errors") / mean(rows, "bits") == pytest.approx(
        erfc((10**0.5 / 1.02 / 2) ** 0.5) / 2, rel=0.08
    )


def test_power_control_saves_the_weak_ue_from_one_60_db_stronger():
    far = {
        "channel__distance_m": (1, 1000),
        "channel__path_loss_exponent": 2,
        "radio__snr_db": 70,
        "surface__adc_bits": 8,
        "training__slots": 60,
    }
    controlled, drowned = (emulated(8, **far, training__power_control=on) for on in (True, False))
    assert db(mean(controlled, "nmse")) < -25 and db(mean(drowned, "nmse")) > -10
    assert all(row.backoff1_db > 35 and row.backoff2_db == 0 for row in controlled)


def test_a_file_is_never_rescaled(tmp_path, rng):
    assert scenario(channel__file=STREET).resolved().radio.snr_db == "link_budget"
    h1, h2 = gaussian(rng, 2, 1, 16, 2)
    assert not risemu.Channels(h1, 0 * h2, None, (4, 4)).physical
    rates = []
    for scale in (1e-4, 1e-5):
        risemu.write_channels(tmp_path / f"{scale}.npz", risemu.Channels(scale * h1, h2, None, (4, 4)))
        rates.append(
            emulated(1, channel__file=tmp_path / f"{scale}.npz", radio__snr_db="link_budget")[0].rate_perfect_csi
        )
    assert rates[0] - rates[1] == pytest.approx(2 * np.log2(100), abs=0.05)


def test_32_pairs_share_the_surface_by_tdma():
    rows = emulated(2, ue__pairs=32, frame__segments=1)
    assert Counter(row.ue1 for row in rows[:32]) == Counter(row.ue1 for row in rows[32:]) == Counter(range(1, 64, 2))


def test_control_faults_change_no_result():
    faulty = emulated(8, faults={"loss": 0.3, "duplication": 0.3, "reordering": 0.3, "delay_ms": 5})
    assert [row.rate_achieved for row in faulty if row.completed] == [row.rate_achieved for row in emulated(8)]


def test_a_ue_that_is_a_slot_late_is_detected():
    rows = []
    with pytest.raises(risemu.RunError, match="misaligned"):
        rows.extend(risemu.emulate(scenario(ue__timing_offset_slots=(0, 1), timers__give_up_frames=3), 1))
    assert {row.status for row in rows} == {"misaligned"}


@pytest.mark.parametrize("offset", [{"ue__timing_offset_slots": (0.2, 0)}, {"ue__frequency_offset_hz": (500, 0)}])
def test_small_offsets_cost_accuracy_unless_corrected(offset):
    assert (
        db(mean(emulated(10, training__slots=60, adaptation__sync=False, **offset), "nmse"))
        > db(mean(emulated(10, training__slots=60), "nmse")) + 6
    )


def test_the_effective_rate_counts_every_slot():
    (row,) = emulated(1, processing__fixed_us=990)
    probes, pilots, processing, data, exchanges = 2 * 32, 18, 120, 8 * 64 + 8, 3 * 4
    assert row.rate_effective == pytest.approx(
        row.rate_achieved * 8 * 56 / (probes + pilots + processing + data + exchanges)
    )


def test_processing_time_costs_rate_only_while_the_channel_ages():
    def loss(speed):
        quick, slow = (
            mean(emulated(15, channel__speed_m_s=speed, processing__fixed_us=us), "rate_achieved") for us in (0, 20_000)
        )
        return quick - slow

    assert loss(0) == 0 and loss(1) > 0.2


def test_a_slower_processor_takes_more_air_time():
    rows = emulated(3, processing__factor=100)
    for row, following in itertools.pairwise(rows):
        assert (
            following.start_ms - row.start_ms > 100 * (row.latency_us["estimate"] + row.latency_us["optimize"]) / 1000
        )


def test_tracking_halves_the_training_and_gains_rate_at_walking_speed():
    cold, tracked = (
        [row for seed in range(4) for row in emulated(25, seed=seed, **WALKING, tracking__enabled=on)]
        for on in (False, True)
    )
    assert mean(tracked, "pilot_slots") < 0.65 * mean(cold, "pilot_slots")
    assert mean(tracked, "rate_effective") > mean(cold, "rate_effective")


def test_tracking_recovers_from_a_blockage():
    for seed in range(4):
        rows = emulated(16, seed=seed, **WALKING, tracking__enabled=True, channel__blockage_frame=10)
        assert any(row.tracked for row in rows[:10]) and any(row.tracked for row in rows[12:])
        assert db(mean(rows[12:], "nmse")) < -15


def test_tracking_retrains_when_the_paths_do_not_hold():
    rows = emulated(12, tracking__enabled=True)
    assert not rows[0].tracked and sum(row.tracked for row in rows) <= 8


def test_a_users_own_estimator_and_optimizer(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    rows = emulated(
        3, estimator__name="own_estimator:Ridge", optimizer__name="own_estimator:CoPhase", training__slots=384
    )
    assert db(mean(rows, "nmse")) < -15 and mean(rows, "rate_achieved") > mean(rows, "rate_random")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("raise KeyError('oops')", "oops"),
        ("return E(*np.full((2, 256, 3), np.nan))", "NaN"),
        ("return E(*np.ones((2, 9, 3)))", "shaped"),
    ],
)
def test_a_broken_estimator_is_named_before_the_first_frame(tmp_path, monkeypatch, body, cause):
    monkeypatch.chdir(tmp_path)
    header = "import numpy as np\nfrom risemu import ChannelEstimate as E\n"
    header += "class B:\n def __init__(s, *_): pass\n def estimate(s, *_): "
    (tmp_path / f"broken_{cause}.py").write_text(header + body)
    with pytest.raises(risemu.RunError, match=cause):
        EmulatedController(scenario(estimator__name=f"broken_{cause}:B")).warm_up()


@pytest.mark.parametrize("antennas", [(9, 1), (1, 9)])
def test_a_short_designed_training_does_not_cripple_the_admm(antennas):
    rows = emulated(8, estimator__name="admm", training__slots=60, ue__antennas=antennas)
    assert mean(rows, "rate_achieved") > 0.87 * mean(rows, "rate_perfect_csi")
