import math
from dataclasses import replace

import numpy as np
import pytest

from controller.training.passive.beam_sweep import BeamSweep
from controller.training.passive.cascaded import Cascaded
from controller.training.passive.method import Measured
from hw_model.board import Board
from hw_model.channel.geometric import GeometricMedium
from hw_model.noise import gaussian
from hw_model.surface.codebook import Codebook
from protocol import feedback
from risemu import InputError, RunError
from risemu.assembly.ue import make_ue
from tests.support import ROOT, STREET, cli, emulated, mean, replace_ues, scenario

PASSIVE = {"surface__rf_chains": 0}
SMALL = PASSIVE | {"surface__shape": (4, 4)}
METHODS = pytest.mark.parametrize("method", ["sweep", "cascaded", "sparse"])


def share(rows):
    return mean(rows, "rate_achieved") / mean(rows, "rate_perfect_csi")


@pytest.mark.parametrize(
    ("method", "snr_db", "least"),
    [("sweep", 10, 0.72), ("sweep", -10, 0.65), ("cascaded", 10, 0.97), ("cascaded", -10, 0.88)],
)
def test_the_share_of_the_rate_with_perfect_knowledge(method, snr_db, least):
    assert least < share(emulated(20, **PASSIVE, passive__method=method, radio__snr_db=snr_db)) < 1


def test_the_cascaded_estimate_is_as_good_as_least_squares_can_be():
    """20 patterns of ±0.5 leave a fifth of the noise in each entry, of which rank one keeps 5 parts in 9."""
    rows = emulated(30, **SMALL, passive={"method": "cascaded", "feedback_bits": 8, "pattern_slots": 3})
    assert 1 / np.mean([1 / row.nmse for row in rows]) == pytest.approx(0.1 / 5 * 5 / 9, rel=0.3)


def test_codes_are_as_the_specification_says():
    assert feedback.encode(np.array([3 - 1j, -3 + 1j]), bits=2, step=2) == bytes([0b11_01_00_10])
    assert feedback.decode(bytes([0b111_000_00]), bits=3, step=1, shape=(1,)) == [3.5 - 3.5j]
    values = np.random.default_rng(0).uniform(-1, 1, (7, 6)).view(complex)
    for bits in range(1, 9):
        step = 2 / 2**bits
        decoded = feedback.decode(feedback.encode(values, bits, step), bits, step, values.shape)
        assert abs((decoded - values).view(float)).max() <= step / 2


@pytest.mark.parametrize("elements", [1, 7, 12, 64])
@pytest.mark.parametrize("book", [Codebook.from_bits(3), Codebook(None), Codebook.measured([0.9, -0.3 + 0.1j])])
def test_without_noise_least_squares_finds_the_link_under_any_states(elements, book):
    rng = np.random.default_rng(1)
    ways = gaussian(rng, elements, 2, 1) * gaussian(rng, elements, 1, 3)
    direct = gaussian(rng, 2, 3)
    method = Cascaded(elements, book, seed=0)
    gains = direct + np.einsum("pn,nrt->prt", book.coefficients(method.patterns), ways)
    link = method.estimate(Measured(gains[0], None, gains - gains[0], error_var=1e-12)).link
    other = gaussian(rng, elements)
    assert link.end_to_end(other) == pytest.approx(direct + np.einsum("n,nrt->rt", other, ways), abs=1e-4)


def test_each_beam_of_the_sweep_points_at_a_direction_of_its_own():
    book = Codebook.from_bits(3)
    patterns = book.coefficients(BeamSweep((4, 8), (4, 8), book, water_filling=False).patterns) - 0.5j
    peaks = abs(np.fft.fft2(patterns.reshape(-1, 4, 8))).reshape(32, 32).argmax(axis=1)
    assert peaks.tolist() == list(range(32))


@pytest.mark.parametrize("paths", [3, 9])
def test_a_pattern_meets_the_channel_of_its_own_time(paths):
    """Against the board's ordinary reflection, slot by slot."""
    moving = scenario(**SMALL, channel__paths=paths, channel__speed_m_s=30, channel__direct_gain_db=0).anchored()
    surface = moving.build_surface()
    source = GeometricMedium(moving.channel, moving.radio, surface.shape, 0)
    board = Board(surface, source, noise_var=1e-16, seed=0, hermitian=False)
    rng = np.random.default_rng(0)
    states, sent = surface.reflection.random_states(rng, (5, 16)), gaussian(rng, 15, 3)
    board.draw((1, 2), (3, 3), 1, 0, 100)
    board.step_through(states, first_slot=100, pattern_slots=3, pause_slots=7.5)
    heard = np.concatenate([board.deliver(100, sent[:4]), board.deliver(104, sent[4:])])
    for pattern, start in enumerate([108, 118, 129, 139, 150]):
        board.reflect(states[pattern])
        own = slice(3 * pattern, 3 * pattern + 3)
        assert heard[own] == pytest.approx(board.deliver(start, sent[own]), rel=1e-5)


@pytest.mark.parametrize(
    ("method", "patterns", "feedback_bits", "processing_slots"),
    [("sweep", 16, 18 * 8 + 16, 0), ("cascaded", 20, 18 * 8 + 20 * 18 * 4, 120)],
)
def test_air_time_counts_pilots_switching_and_feedback_and_nothing_else(
    method, patterns, feedback_bits, processing_slots
):
    passive = {"method": method, "feedback_bits": 4, "feedback_bps_hz": 0.5}
    (row,) = emulated(1, **SMALL, passive=passive, processing__switch_us=37.5)
    assert row.feedback_slots == 2 * feedback_bits
    assert row.pilot_slots == patterns * (3 + 4.5) + row.feedback_slots
    assert row.air_slots == row.pilot_slots + 4 + processing_slots + 5 + 520 + 4


def test_the_channel_ages_during_the_scan():
    moving = PASSIVE | {"surface__shape": (8, 8), "passive__method": "cascaded", "channel__speed_m_s": 1.4}
    quick = {"processing__switch_us": 0, "passive__feedback_bps_hz": 1e6, "processing__fixed_us": 0}
    best = share(emulated(8, **moving, **quick))
    assert share(emulated(8, **moving, **quick | {"processing__switch_us": 500})) < best - 0.1


def test_a_weak_link_gets_longer_pilots_and_fewer_bits():
    rows = emulated(8, **SMALL, passive__method="cascaded", radio__snr_db=-10)
    assert rows[-1].feedback_slots < 0.7 * rows[0].feedback_slots
    assert rows[-1].pilot_slots - rows[-1].feedback_slots > rows[0].pilot_slots - rows[0].feedback_slots


@METHODS
@pytest.mark.parametrize(
    "changes",
    [
        {"scene__ue_positions_m": [[1, -1, 0], [1, 0.5, 0.2]], "radio__snr_db": 60},
        {
            "surface__reflection_table": str(ROOT / "examples" / "two_states.csv"),
            "ue__sender": 2,
            "ue__antennas": (1, 2),
        },
        {"impairments": {"reflection_phase_deg": 30, "dead_share": 0.1, "coupling_db": -20}, "ue__pairs": 2},
        {"surface__reflection_bits": "continuous", "optimizer__water_filling": True, "channel__direct_gain_db": 20},
        {"radio": {"subcarriers": 4, "bandwidth_hz": 1e6}, "faults": {"loss": 0.2, "duplication": 0.2}},
        {"channel__file": str(STREET), "channel__reciprocity": "hermitian"},
    ],
    ids=["scene", "measured states", "errors", "direct link", "subcarriers and faults", "file"],
)
def test_it_works_with(method, changes):
    rows = [row for row in emulated(3, **SMALL, passive__method=method, **changes) if row.completed]
    assert share(rows) > {"sweep": 0.6, "cascaded": 0.9, "sparse": 0.85}[method]
    assert mean(rows, "rate_achieved") > mean(rows, "rate_random")
    assert mean(rows, "bit_errors") < 0.15 * mean(rows, "bits")


@METHODS
def test_holding_spares_the_scans_until_a_blockage(method):
    keys = {"channel": {"evolution": "continuous", "paths": 1, "blockage_frame": 10}, "tracking__hold": True}
    rows = emulated(20, **SMALL, passive__method=method, radio__snr_db=0, **keys)
    assert sum(row.held for row in rows[:11]) >= 8
    assert share(rows[10:11]) < 0.6 < 0.8 < share(rows[-2:])


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"calibration__mode": "beacon"}, "nothing to calibrate"),
        ({"estimator__name": "ls"}, "estimator.name"),
        ({"tracking__enabled": True}, "tracking.enabled"),
        ({"firmware__command": "mine"}, "board link"),
        ({"ue__frequency_offset_hz": (100, 0)}, "clocks"),
        ({"impairments__chain_phase_deg": 5}, "impairments.chain_phase_deg"),
        ({"surface__shape": (128, 128)}, "fewer passive.beams"),
        ({"passive__patterns": 32}, 'needs passive.method = "sparse"'),
        ({"passive": {"method": "sparse", "patterns": 1024}, "radio__subcarriers": 128}, "the report|pilot slots"),
        ({"passive__pattern_slots": 1000}, "pilot slots"),
        ({"passive__method": "cascaded", "radio__subcarriers": 128}, "the report"),
    ],
)
def test_what_cannot_be_combined_is_refused(changes, reason):
    with pytest.raises(InputError, match=reason):
        scenario(**PASSIVE, **changes)


@pytest.mark.parametrize(("offer", "reason"), [({"scans": False}, "passive.*scans"), ({"antennas": 16}, "the report")])
def test_a_ue_that_cannot_be_served_is_told_why(monkeypatch, offer, reason):
    def other(scenario, ue):
        role, radio, _ = make_ue(scenario, ue)
        role.__init__(
            replace(role.identity, **offer), scenario.timers.model_copy(update={"give_up_ms": 500}), radio, None
        )
        return role, radio, None

    replace_ues(monkeypatch, other)
    with pytest.raises(RunError, match=reason):
        emulated(1, **PASSIVE, passive__method="cascaded", radio__subcarriers=4)


@pytest.mark.parametrize("step", [0.0, 1e-300, 1e15])
@METHODS
def test_a_senseless_report_leaves_the_controller_serving(monkeypatch, method, step):
    from ue_emulator import scanning

    report = "report_paths" if method == "sparse" else "feed_back"
    honest = getattr(scanning, report)

    def senseless(scan, *heard):
        return honest(scan, *heard).model_copy(update={} if scan.frame else {"mean_step": step, "step": step})

    monkeypatch.setattr(scanning, report, senseless)
    rows = emulated(3, **SMALL, passive__method=method)
    assert share(rows[-1:]) > 0.7 and rows[-1].rate_delivered > 0


def test_the_preset_runs_in_real_processes(tmp_path):
    summary = cli("run", "--preset", "passive", "--frames", 3, "--captures", "--out", tmp_path, "--json").json
    rows = emulated(3, **PASSIVE)
    assert summary["rate_bps_hz"]["achieved"] == pytest.approx(mean(rows, "rate_achieved"))
    assert (summary["nmse_db"], summary["processing_us"]["assumed"], summary["warnings"]) == (None, 0, [])
    assert math.isnan(rows[0].nmse) and len(list(tmp_path.glob("states/*.csv"))) == 3
    assert "a sweep of 256 beams" in (tmp_path / "report.html").read_text()
    assert "rf_chains = 0" in (tmp_path / "scenario.toml").read_text()
