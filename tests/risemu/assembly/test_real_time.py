"""The model's error, deadlines, and what the firmware is told."""

import itertools
import math

import numpy as np
import pytest

import risemu
from controller.estimation.observation import NO_ERROR, ModelError
from controller.estimation.refined import Refined
from controller.estimation.search.peak_search import PeakSearch
from controller.processor.deadline import NEVER, Deadline, Pace
from controller.reflection.discrete import Discrete
from controller.reflection.thinning import representatives
from controller.training.receiving.model_error import ModelErrorLearner
from controller.training.receiving.noise_level import NoiseLevel, ProbeNoise
from hw_model.geometry import wavefront
from hw_model.noise import gaussian
from risemu import Codebook, EstimatorSettings, InputError, Link, OptimizerSettings
from risemu.assembly.controller import EmulatedController
from risemu.results.summary import Tally
from tests.controller.estimation.scenes import band_of, channel_of, draw_paths, observe, plan_with
from tests.controller.reflection.test_reflection import optimizer
from tests.risemu.assembly.test_emulation import share, untimed
from tests.support import emulated, mean, scenario

SMALL_ROOM = ["surface.shape=[24,24]", "radio.subcarriers=32", "radio.cyclic_prefix=0.25"]


def db(ratio):
    return 10 * math.log10(ratio)


def summary_of(chosen, frames):
    tally = Tally()
    for row, _ in EmulatedController(chosen).emulate(frames):
        tally.add(row)
    return tally.summary(chosen)


@pytest.fixture
def searches(monkeypatch):
    """For each estimate, how often it started afresh."""
    counts = []
    estimate, start = Refined.estimate, Refined._start_afresh

    def counted_estimate(*arguments):
        counts.append(0)
        return estimate(*arguments)

    def counted_start(*arguments, **options):
        counts[-1] += 1
        start(*arguments, **options)

    monkeypatch.setattr(Refined, "estimate", counted_estimate)
    monkeypatch.setattr(Refined, "_start_afresh", counted_start)
    return counts


@pytest.mark.parametrize("subcarrier_hz", [None, band_of(16)], ids=["narrow", "wide"])
def test_a_known_error_of_the_elements_is_measured_and_not_fitted(rng, subcarrier_hz):
    plan = plan_with(rng, 24, subcarrier_hz)
    refined, seen, allowing, blind = Refined(plan, EstimatorSettings()), [], [], []
    for _ in range(8):
        errors = 1 + gaussian(rng, plan.elements, 1, variance=0.003)
        observation = observe(
            plan, errors * channel_of(plan, [draw_paths(rng, plan, count=2) for _ in range(2)]), 1e-5, rng
        )
        blind.append(sum(len(own.gains) for own in refined.estimate(observation).paths))
        observation.model_error = ModelError(spread=0.003, focused=0.001)
        estimate = refined.estimate(observation)
        allowing.append(sum(len(own.gains) for own in estimate.paths))
        seen.append(estimate.model_error.spread)
    assert min(allowing) == 4 and np.median(allowing) <= 5 and min(blind) >= 8
    assert db(np.median(seen) / 0.003) == pytest.approx(0, abs=2)


def test_a_room_is_fitted_with_few_paths_and_no_retry_and_knows_its_error(searches):
    rows = list(risemu.emulate(risemu.load_scenario(overrides=SMALL_ROOM, preset="room"), frames=10))
    assert max(row.paths for row in rows) <= 6 and set(searches) == {1} and share(rows) > 0.98
    assert db(mean(rows, "predicted_nmse") / mean(rows, "nmse")) == pytest.approx(0, abs=3)
    assert np.mean([fix["error_m"] <= fix["radius_m"] for row in rows for fix in row.fixes]) >= 0.7
    assert all(row.latency_us[task] > 0 for row in rows for task in ("listen", "learn", "drift"))


def test_an_uncalibrated_board_is_reported_and_soon_stops_retrying(searches):
    keys = ["surface.shape=[24,24]", "radio.subcarriers=1", "calibration.mode=off", "training.slots=36"]
    summary = summary_of(risemu.load_scenario(overrides=keys, preset="room").anchored(), 8)
    assert searches[0] == 2 and searches[2:] == [1] * 6
    assert any("calibration is needed" in warning for warning in summary.warnings)


def test_an_ideal_board_learns_no_error_and_scattering_is_not_put_down_to_the_board():
    controller = EmulatedController(scenario())
    learnt = (link for _ in controller.emulate(30) for link in controller._trainer._links.values())
    assert {link.model_error.expected for link in learnt} == {NO_ERROR}
    learner = ModelErrorLearner(calibration=None)
    for _ in range(9):
        learner.learn(ModelError(spread=0.1))
    assert learner.usual_spread == 0.1 and learner.expected == pytest.approx((0.001, 0))


def delayed_link(rng, delay_spread):
    """64 subcarriers; the delays are in units of 1 / bandwidth."""

    def hop():
        phasors = np.exp(-2j * np.pi * np.outer(np.arange(64) / 64, delay_spread * rng.standard_normal(3)))
        return (gaussian(rng, 64, 3) * phasors[:, None]) @ gaussian(rng, 3, 2)

    return Link(hop(), hop(), np.zeros((64, 2, 2)), 0.01)


def test_a_few_subcarriers_chosen_by_the_delay_spread_do_as_well_as_all(rng):
    (thinned, book), counts = optimizer(), []
    whole = Discrete(Codebook.from_bits(3), OptimizerSettings())
    for delay_spread in (0, 0.3, 2):
        links = [delayed_link(rng, delay_spread) for _ in range(6)]
        few, every = (
            sum(x.rate(book.coefficients(own.optimize(x, None).states)) for x in links) for own in (thinned, whole)
        )
        assert few > 0.99 * every
        counts.append(max(len(representatives(link)) for link in links))
    assert 3 == counts[0] < counts[1] < counts[2] < 40


def test_a_direct_link_asks_for_more_subcarriers_unless_it_is_lost_in_the_noise(rng):
    flat = delayed_link(rng, delay_spread=0)
    uneven = gaussian(rng, 64, 2, 2) / math.sqrt(flat.snr)
    assert len(representatives(Link(flat.incoming, flat.outgoing, 0.02 * uneven, flat.snr))) == 3
    assert len(representatives(Link(flat.incoming, flat.outgoing, uneven, flat.snr))) > 32


def test_waves_over_even_subcarriers_are_those_of_each_alone():
    ratios, arguments = 1 + np.linspace(-0.1, 0.1, 256), ((8, 6), np.array([0.7]), np.array([-0.4]), 0.5, 0.05)
    each = [wavefront(*arguments, ratio) for ratio in ratios]
    np.testing.assert_allclose(wavefront(*arguments, ratios), each, atol=1e-11)


@pytest.fixture
def work_clock(monkeypatch):
    """A clock that only the work moves: 1 µs for each reading, 200 for a search, 10 a path for a step of the fit."""

    now, peaks = [0], PeakSearch.peaks

    def read():
        now[0] += 1000
        return now[0]

    def timed_peaks(*arguments):
        now[0] += 200_000
        return peaks(*arguments)

    def timed_kernel(kernel):
        def call(*arguments):
            result = kernel(*arguments)
            _, paths, steps = result
            now[0] += 10_000 * paths * (1 + steps)
            return result

        return call

    for module in (
        "protocol.timing",
        "controller.runtime.frame_loop",
        "controller.processor.deadline",
        "controller.estimation.refined",
    ):
        monkeypatch.setattr(f"{module}.monotonic_ns", read)
    monkeypatch.setattr(PeakSearch, "peaks", timed_peaks)
    monkeypatch.setattr("controller.estimation.fit.path_fit.with_fixed_types", timed_kernel)


def test_half_the_time_is_kept_to_and_keeps_most_of_the_rate(work_clock):
    keys = {"channel__paths": 20, "training__slots": 120}
    unbounded = emulated(12, **keys)
    deadline_us = np.median([row.latency_us["turnaround"] for row in unbounded]) / 2
    bounded = emulated(12, **keys, processing__deadline_us=deadline_us)
    assert np.quantile([row.latency_us["turnaround"] for row in bounded], 0.9) < 1.2 * deadline_us
    assert mean(bounded, "rate_achieved") > 0.9 * mean(unbounded, "rate_achieved")


def test_the_shortest_deadline_that_a_warning_names_can_be_met(work_clock):
    hopeless = summary_of(scenario(processing__deadline_us=10), 20)
    assert hopeless.deadline == {"us": 10, "frames": 20, "misses": 20} and hopeless.frames_completed == 20
    assert hopeless.rate_bps_hz["achieved"] > 1.2 * hopeless.rate_bps_hz["random"]
    (warning,) = hopeless.warnings
    named = summary_of(scenario(processing__deadline_us=float(warning.split()[-2])), 20)
    assert named.deadline["misses"] <= 4 and not named.warnings


@pytest.mark.parametrize(
    "keys",
    [
        {"estimator__name": "admm", "optimizer__name": "gradient", "training__slots": 200},
        {"optimizer__water_filling": True},
        {"radio__subcarriers": 8, "radio__cyclic_prefix": 0.25},
        {"tracking__enabled": True, "tracking__hold": True, "channel__evolution": "continuous"},
        {"surface__rf_chains": 0, "surface__shape": (4, 4), "passive__method": "cascaded"},
    ],
    ids=["chapter", "water-filling", "wideband", "hold", "passive"],
)
def test_no_time_at_all_still_gives_states_and_ample_time_changes_nothing(keys):
    hurried = emulated(3, **keys, processing__deadline_us=0.001)
    assert all(row.completed and row.rate_achieved > 0 and row.late != row.held for row in hurried)
    assert untimed(emulated(3, **keys, processing__deadline_us=1e9)) == untimed(emulated(3, **keys))


def test_work_that_was_held_up_once_is_tried_again(monkeypatch):
    times = itertools.chain([0, 10**6], itertools.repeat(0))
    monkeypatch.setattr("controller.processor.deadline.monotonic_ns", times.__next__)
    pace = Pace()
    pace.begin()
    pace.end(steps=1)
    assert pace.affordable(NEVER, most=7) == 7 and pace.affordable(Deadline(3.5e6), most=7) == 3
    allowed = [pace.allows(Deadline(5e5), steps=1) for _ in range(60)]
    assert not allowed[0] and allowed[-1]


@pytest.mark.parametrize("error_db", [-3, 3])
@pytest.mark.parametrize("snr_db", [10, -10])
def test_a_wrong_noise_level_is_found_out_and_costs_no_rate(error_db, snr_db):
    keys = {"radio__snr_db": snr_db, "training__slots": 36}
    wrong = scenario(**keys, impairments__noise_error_db=error_db)
    frames = list(EmulatedController(wrong).emulate(30))
    told_db = [db(detail.noise_var / wrong.anchored().noise_var) for _, detail in frames]
    assert told_db[0] == pytest.approx(error_db, abs=0.1) and abs(told_db[-1]) < 1
    assert mean([row for row, _ in frames], "rate_achieved") > 0.99 * mean(emulated(30, **keys), "rate_achieved")


@pytest.mark.parametrize(
    ("left", "signal", "doppler", "believed"),
    [(1.1, 10, 0, 1), (2, 10, 0, 1.99), (0.5, 10, 0, 0.5), (2, 1e4, 0, 1), (2, 10, 0.01, 1), (2, 10, None, 1)],
)
def test_only_what_cannot_be_signal_or_motion_corrects_the_noise_level(left, signal, doppler, believed):
    level = NoiseLevel(told=1)
    level.learn(ProbeNoise(left=left, signal=signal, distortion=0, freedom=200, slots=32), doppler)
    assert level.variance == pytest.approx(believed)


def test_the_expected_paths_set_the_first_training():
    assert emulated(1, channel__paths=9, training__expected_paths=3)[0].pilot_slots == emulated(1)[0].pilot_slots
    assert emulated(1, training__expected_paths=9)[0].pilot_slots == emulated(1, channel__paths=9)[0].pilot_slots


def test_a_misplaced_beacon_shifts_every_direction_by_its_error():
    def sines(error_deg):
        keys = ["surface.shape=[16,16]", "calibration.mode=beacon", f"impairments.beacon_error_deg={error_deg}"]
        (row,) = risemu.emulate(risemu.load_scenario(overrides=keys, preset="near-field"), frames=1)
        return np.array(
            [
                math.sin(math.radians(fix["azimuth_deg"])) * math.cos(math.radians(fix["elevation_deg"]))
                for fix in row.fixes
            ]
        )

    assert sines(2) - sines(0) == pytest.approx(-math.sin(math.radians(2)), abs=0.003)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"impairments__beacon_error_deg": 1}, "needs a beacon"),
        ({"processing__deadline_us": 500, "firmware__command": "firmware"}, "cannot tell your firmware"),
        ({"training__expected_paths": 3, "surface__rf_chains": 0}, "no paths for training.expected_paths"),
    ],
)
def test_what_could_have_no_effect_is_refused(keys, reason):
    with pytest.raises(InputError, match=reason):
        scenario(**keys)
