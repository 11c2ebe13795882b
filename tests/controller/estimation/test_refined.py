import dataclasses

import numpy as np
import pytest

from controller.estimation.linear.admm import Admm
from controller.estimation.linear.least_squares import LeastSquares
from controller.estimation.observation import Observation
from controller.estimation.refined import MAX_PATHS, Refined
from hw_model.noise import gaussian
from risemu import EstimatorSettings, Paths
from risemu.offline.bound import cramer_rao
from risemu.offline.noise import estimate_noise
from tests.controller.estimation.scenes import channel_of, error
from tests.support import db, dense, emulated, mean, observe, plan_for


def random_paths(rng, count=3):
    return tuple(Paths(rng.uniform(-0.9, 0.9, (count, 3)), gaussian(rng, count) / count**0.5) for _ in range(2))


def refined(plan):
    return Refined(plan, EstimatorSettings())


def test_the_bound_equals_one_from_finite_differences(rng):
    plan, paths = plan_for(30, shape=(4, 3), rf_chains=2, antennas=(3, 2)), random_paths(rng, 2)
    start = np.array([np.column_stack([own.cosines, own.gains.real, own.gains.imag]) for own in paths])

    def channel(values):
        return channel_of(plan, [Paths(own[:, :3], own[:, 3] + 1j * own[:, 4]) for own in values])

    nudges = 1e-6 * np.eye(start.size).reshape(-1, *start.shape)
    slopes = np.array([(channel(start + nudge) - channel(start - nudge)) / 2e-6 for nudge in nudges])
    seen = slopes.reshape(len(slopes), -1) @ dense(plan).T
    covariance = np.linalg.inv(2 / 0.1 * (seen.conj() @ seen.T).real)
    for bound, columns in zip(cramer_rao(plan, paths, 0.1), (slice(3), slice(3, 5)), strict=True):
        own = slopes[:, :, columns].reshape(len(slopes), -1)
        assert bound == pytest.approx(
            np.trace((own.conj() @ own.T).real @ covariance) / np.linalg.norm(channel(start)[:, columns]) ** 2, rel=1e-4
        )


@pytest.mark.parametrize(
    ("noise_var", "settings"),
    [
        (0.1, {"slots": 50}),
        (0.001, {"slots": 500}),
        (0.1, {"slots": 50, "kind": "designed"}),
        (0.1, {"slots": 200, "rf_chains": 1}),
        (0.1, {"slots": 60, "connection": "full", "shape": (9, 7), "rf_chains": 3, "absorption_bits": 2}),
        (0.01, {"slots": 12, "shape": (8, 8), "rf_chains": 64, "kind": "designed"}),
        (0.01, {"slots": 100, "shape": (1, 50), "rf_chains": 2, "antennas": (1, 1)}),
        (0.1, {"slots": 150, "shape": (20, 18), "antennas": (8, 2), "absorption_bits": 5}),
    ],
    ids=str,
)
def test_the_error_is_at_the_bound_and_the_estimator_knows_it(rng, noise_var, settings):
    plan = plan_for(**settings)
    estimator, errors, bounds, guesses = refined(plan), [], [], []
    for _ in range(40):
        paths = random_paths(rng)
        channel = channel_of(plan, paths)
        estimate = estimator.estimate(observe(plan, channel, noise_var, rng))
        errors.append(error(channel, estimate))
        bounds.append(cramer_rao(plan, paths, noise_var))
        guesses.append(estimate.nmse)
    assert db(errors) == pytest.approx(db(bounds), abs=1.3)
    assert db(guesses) == pytest.approx(db(errors), abs=1.5)


def test_the_paths_are_the_true_ones(rng):
    plan, paths = plan_for(60), random_paths(rng)
    estimate = refined(plan).estimate(observe(plan, channel_of(plan, paths), 1e-4, rng))
    for true, found in zip(paths, estimate.paths, strict=True):
        own, theirs = true.cosines[:, 0].argsort(), found.cosines[:, 0].argsort()
        np.testing.assert_allclose(found.cosines[theirs], true.cosines[own], atol=2e-3)
        np.testing.assert_allclose(found.gains[theirs], true.gains[own], atol=1e-2)


def test_what_no_path_explains_is_kept_and_the_work_is_bounded(rng):
    plan = plan_for(500)
    clusters = [np.repeat(rng.uniform(-0.8, 0.8, (8, 3)), 20, axis=0) + rng.normal(0, 0.08, (160, 3)) for _ in range(2)]
    channel = channel_of(plan, [Paths(cosines, gaussian(rng, 160) / 160**0.5) for cosines in clusters])
    observation = observe(plan, channel, 0.1, rng)
    estimate = refined(plan).estimate(observation)
    paths_alone = dataclasses.replace(
        estimate, h1=estimate.paths[0].channel((16, 16), 3), h2=estimate.paths[1].channel((16, 16), 3)
    )
    assert db(error(channel, estimate)) < db(error(channel, Admm(plan, EstimatorSettings()).estimate(observation))) - 2
    assert db(error(channel, estimate)) < db(error(channel, paths_alone)) - 5
    assert sum(len(own.gains) for own in estimate.paths) <= MAX_PATHS


@pytest.mark.parametrize("silence", ["channel", "pilots"])
def test_a_silent_terminal_is_estimated_as_nothing_and_spares_the_other(rng, silence):
    plan = plan_for(50)
    channel = channel_of(plan, random_paths(rng))
    (channel.T if silence == "channel" else plan.pilots)[3:] = 0
    estimate = refined(plan).estimate(observe(plan, channel, 0.1, rng))
    assert not estimate.h2.any()
    assert db(abs(estimate.h1 - channel[:, :3]) ** 2) < -28


@pytest.mark.parametrize("kind", [Refined, Admm, LeastSquares])
def test_physical_amplitudes_and_no_signal_at_all(rng, kind):
    plan = plan_for(50)
    channel, estimator = channel_of(plan, random_paths(rng)), kind(plan, EstimatorSettings())
    unit, tiny = (
        estimator.estimate(observe(plan, a * channel, 0.1 * a**2, np.random.default_rng(0))) for a in (1, 1e-12)
    )
    np.testing.assert_allclose(1e12 * tiny.h1, unit.h1, atol=1e-3)
    assert not estimator.estimate(observe(plan, 0 * channel, 0, rng)).h1.any()


@pytest.mark.parametrize(
    "settings",
    [{"shape": (1, 1), "rf_chains": 1}, {"shape": (2, 1), "rf_chains": 2}, {"shape": (17, 3), "rf_chains": 3}],
)
@pytest.mark.parametrize("slots", [1, 40])
def test_odd_little_surfaces_give_finite_estimates(rng, settings, slots):
    plan = plan_for(slots, "designed", (1, 2), **settings)
    channel = channel_of(plan, random_paths(rng, 1))
    assert error(channel, refined(plan).estimate(observe(plan, channel, 1e-4, rng))) < (1e-3 if slots > 1 else 1e3)


def test_the_result_does_not_depend_on_earlier_frames(rng):
    plan = plan_for(18, "designed")
    observations = [
        observe(plan, gaussian(rng, 256, 6), 0.1, rng),
        observe(plan, channel_of(plan, random_paths(rng)), 0.1, rng),
    ]
    used = refined(plan)
    for observation in 2 * observations:
        np.testing.assert_array_equal(used.estimate(observation).h1, refined(plan).estimate(observation).h1)


@pytest.mark.parametrize("slots", [30, 800])
def test_the_noise_level_is_found_when_it_is_not_given(rng, slots):
    plan = plan_for(slots)
    assert estimate_noise(observe(plan, channel_of(plan, random_paths(rng)), 0.03, rng)) == pytest.approx(0.03, rel=0.3)


@pytest.mark.parametrize(("bits", "limit_db"), [(1, -8), (3, -20)])
@pytest.mark.parametrize("slots", [200, 1000])
def test_coarse_converters_leave_less_error_than_one_samples_distortion(bits, limit_db, slots):
    """That is −2.4 dB at 1 bit and −14 dB at 3."""
    assert db(mean(emulated(10, surface__adc_bits=bits, training__slots=slots), "nmse")) < limit_db


def test_designed_training_is_better_conditioned_than_random(rng):
    channel, errors = gaussian(rng, 256, 6), {}
    for kind in ("designed", "random"):
        plan = plan_for(384, kind)
        errors[kind] = db(
            error(channel, LeastSquares(plan, EstimatorSettings()).estimate(observe(plan, channel, 0.1, rng)))
        )
    assert errors["designed"] < -19 and errors["random"] > -8


def rich_channel(rng, plan):
    clusters = [np.repeat(rng.uniform(-0.8, 0.8, (6, 3)), 15, axis=0) + rng.normal(0, 0.06, (90, 3)) for _ in range(2)]
    return channel_of(plan, [Paths(cosines, gaussian(rng, 90) / 90**0.5) for cosines in clusters])


@pytest.mark.parametrize(
    ("kind", "slots", "snr_db", "rich"),
    [
        (Refined, 18, -10, False),
        (Refined, 100, -20, False),
        (Refined, 900, -30, False),
        (Refined, 150, 20, True),
        (Refined, 500, 10, True),
        (Admm, 200, 10, False),
        (Admm, 500, 0, True),
        (LeastSquares, 200, 10, False),
        (LeastSquares, 500, 0, True),
    ],
)
def test_the_predicted_error_is_right_on_average(rng, kind, slots, snr_db, rich):
    plan = plan_for(slots, "designed")
    estimator, errors, guesses = kind(plan, EstimatorSettings()), [], []
    for _ in range(8 if rich else 60):
        channel = rich_channel(rng, plan) if rich else channel_of(plan, random_paths(rng))
        estimate = estimator.estimate(observe(plan, channel, 10 ** (-snr_db / 10), rng))
        errors.append(error(channel, estimate))
        guesses.append(estimate.nmse)
    assert db(guesses) == pytest.approx(db(errors), abs=1.5)


def test_the_prediction_counts_distortion_that_follows_the_signal(rng):
    plan = plan_for(200, "designed")
    estimator, errors, guesses = refined(plan), [], []
    for _ in range(40):
        channel, observation = channel_of(plan, random_paths(rng)), Observation(plan)
        samples = observe(plan, channel, 0.1, rng).samples
        power = np.mean(abs(samples) ** 2)
        observation.add((np.sign(samples.real) + 1j * np.sign(samples.imag)) * np.sqrt(np.pi * power) / 2)
        observation.distortion_var = (np.pi / 2 - 1) * power
        observation.noise_var = 0.1 + observation.distortion_var
        errors.append(error(channel, estimate := estimator.estimate(observation)))
        guesses.append(estimate.nmse)
    assert db(guesses) == pytest.approx(db(errors), abs=1.5)
