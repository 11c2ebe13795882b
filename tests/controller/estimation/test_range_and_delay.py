import dataclasses

import numpy as np
import pytest
from scipy.stats import chi2

from controller.estimation.fit.path_fit import Noise
from controller.estimation.fit.pursuit import Pursuit
from controller.estimation.interface import make_estimator
from controller.estimation.linear.sensing import Sensing, normalize
from controller.estimation.search.lobes import GratingLobes
from controller.estimation.search.peak_search import PeakSearch
from hw_model.noise import gaussian
from risemu import EstimatorSettings, Paths
from risemu.offline.bound import cramer_rao
from risemu.offline.noise import estimate_noise
from tests.controller.estimation.scenes import band_of, channel_of, draw_paths, error, observe, plan_with
from tests.support import db, plan_for

METRE = 93.4
"""In wavelengths."""


def estimator(plan, name="refined"):
    return make_estimator(plan, EstimatorSettings(name=name))


def trials(rng, plan, noise_var, range_wavelengths, count):
    refined = estimator(plan)
    for _ in range(count):
        paths = [draw_paths(rng, plan, range_wavelengths) for _ in range(2)]
        channel = channel_of(plan, paths)
        yield paths, channel, refined.estimate(observe(plan, channel, noise_var, rng), None).checked(plan)


def test_the_bound_with_range_and_delay_equals_one_from_finite_differences(rng):
    plan = plan_with(rng, 5, band_of(3, 4e9) + 1e9, 0.7, shape=(4, 3), rf_chains=2, antennas=(3, 2))
    paths = [draw_paths(rng, plan, 5, 2) for _ in range(2)]
    start = np.array([np.c_[p.cosines, p.gains.real, p.gains.imag, p.inverse_ranges, 1e9 * p.delays_s] for p in paths])

    def channel(values):
        return channel_of(plan, [Paths(v[:, :3], v[:, 3] + 1j * v[:, 4], v[:, 5], v[:, 6] / 1e9) for v in values])

    nudges = 1e-6 * np.eye(start.size).reshape(-1, *start.shape)
    slopes = np.array([(channel(start + nudge) - channel(start - nudge)) / 2e-6 for nudge in nudges])
    seen = np.array([plan.receive(slope).ravel() for slope in slopes])
    covariance = np.linalg.inv(2 / 0.1 * (seen.conj() @ seen.T).real)
    for bound, columns in zip(cramer_rao(plan, paths, 0.1), (slice(3), slice(3, 5)), strict=True):
        own, energy = slopes[..., columns].reshape(len(slopes), -1), np.sum(abs(channel(start)[..., columns]) ** 2)
        assert bound == pytest.approx(np.trace((own.conj() @ own.T).real @ covariance) / energy, rel=1e-3)


@pytest.mark.parametrize(
    ("range_wavelengths", "settings"),
    [
        (METRE, {"slots": 54}),
        (METRE, {"slots": 54, "shape": (32, 32)}),
        (METRE, {"slots": 54, "spacing": 0.7, "kind": "random"}),
        (None, {"slots": 54, "spacing": 0.25}),
        (None, {"slots": 54, "spacing": 1.0}),
        (None, {"slots": 6, "subcarrier_hz": band_of(64)}),
        (METRE / 2, {"slots": 12, "subcarrier_hz": band_of(32)}),
        (None, {"slots": 4, "subcarrier_hz": band_of(64, 2e9)}),
        (None, {"slots": 8, "subcarrier_hz": np.delete(band_of(32), [3, 15, 16, 17])[::-1] + 4e8}),
    ],
    ids=["near", "nearer", "sparse", "dense", "grating", "wide", "wide and near", "squint", "gaps"],
)
def test_the_error_is_at_the_bound_and_the_paths_give_the_channel(rng, range_wavelengths, settings):
    plan, errors, bounds, guesses = plan_with(rng, **settings), [], [], []
    for paths, channel, estimate in trials(rng, plan, 0.1, range_wavelengths, 12):
        errors.append(error(channel, estimate))
        bounds.append(cramer_rao(plan, paths, 0.1))
        guesses.append(estimate.nmse)
        assert db(error(channel_of(plan, estimate.paths), estimate)) < -80
        assert [own.inverse_ranges is not None for own in estimate.paths] == [bool(range_wavelengths)] * 2
    assert db(errors) == pytest.approx(db(bounds), abs=1.3)
    assert db(guesses) == pytest.approx(db(errors), abs=1.5)


def test_a_large_lossy_surface_tells_paths_from_their_grating_lobes_and_from_its_common_beam(rng):
    plan, lobes = plan_with(rng, 108, shape=(64, 64), kind="random"), np.array([[0.49, 0.65, 0.3], [0.6, -0.4, 0.1]])
    refined = estimator(plan)
    for _ in range(3):
        paths = [draw_paths(rng, plan, 2 * METRE) for _ in range(2)]
        paths[0].cosines[:2] = lobes + rng.uniform(-0.02, 0.02, (2, 3))
        channel = channel_of(plan, paths)
        assert db(error(channel, refined.estimate(observe(plan, channel, 0.1, rng), None))) < -33


@pytest.fixture(scope="module")
def large():
    plan = plan_with(np.random.default_rng(0), 108, shape=(64, 64), kind="random")
    return plan, estimator(plan)


@pytest.mark.parametrize(
    "hard",
    [
        [(0.49, 0.65, 0.3, 2, 0.6), (0.6, -0.4, 0.1, 2, 0.6)],
        [(0.59, 0.65, -0.8, 2, 0.06)],
        [(0.68, 0.01, 1, 2, 0.5), (0.56, 0.02, -0.6, 2, 0.35)],
        [(-0.7, -0.03, 0.9, 2.5, 0.05)],
    ],
    ids=["by the common beam", "weak in the common beam", "on each other's lobes", "faint"],
)
def test_paths_that_a_large_lossy_surface_hides_are_fitted_near_the_bound(rng, large, hard):
    (plan, refined), hard = large, np.array(hard)
    for _ in range(6):
        paths = [draw_paths(rng, plan, 2 * METRE) for _ in range(2)]
        own = slice(len(hard))
        paths[0].cosines[own] = hard[:, :3] + rng.uniform(-0.01, 0.01, (len(hard), 3))
        paths[0].inverse_ranges[own], paths[0].gains[own] = 1 / (METRE * hard[:, 3]), hard[:, 4]
        channel = channel_of(plan, paths)
        found = refined.estimate(observe(plan, channel, 0.1, rng), None)
        assert db(error(channel, found)) < db(cramer_rao(plan, paths, 0.1)) + 5


@pytest.mark.parametrize("signs", [(1, 1), (1, -1)])
def test_a_thorough_search_focuses_a_near_path_that_is_oblique_along_both_axes(rng, signs):
    plan = dataclasses.replace(plan_with(rng, 108, shape=(48, 32), kind="random"), waveguide=np.ones(48 * 32, complex))
    cosines = np.array([[-0.65 * signs[0], -0.65 * signs[1], 0.33]])
    paths = [Paths(cosines, np.array([gain]), np.array([1 / 50])) for gain in (1, 0)]
    sensing = Sensing.build(plan)
    pursuit, measured = Pursuit(plan, sensing, 6, 10), sensing.per_measurement()
    fit = pursuit.fit
    search = PeakSearch(plan, sensing, fit.model, GratingLobes(plan))
    normalize(sensing, observe(plan, channel_of(plan, paths), 0, rng), measured)
    fit.model.observe(measured)
    pursuit.run(Noise.white(1e6), [False, False])  # against such noise it takes no path, and leaves the whole energy
    plain, thorough = (
        search.peaks(0, unexplained, thorough)[0].copy()
        for unexplained, thorough in ((np.inf, False), (fit.energy, True))
    )
    assert thorough["score"] > 0.5 * fit.energy > 1.3 * plain["score"]
    assert (thorough["uy"], thorough["uz"]) == pytest.approx(cosines[0, :2], abs=0.02)


def test_the_covariances_are_honest_and_place_a_terminal_within_centimetres(rng):
    distances, misses = [], []
    for paths, _, estimate in trials(rng, plan_with(rng, 54, shape=(32, 32)), 0.1, METRE, 50):
        for true, found in zip(paths, estimate.paths, strict=True):
            same = np.linalg.norm(found.cosines - true.cosines[0], axis=1).argmin()
            miss = np.append(found.cosines[same, :2] - true.cosines[0, :2], found.inverse_ranges[same] - 1 / METRE)
            distances.append(miss @ np.linalg.solve(found.covariances[same], miss))
            misses.append(abs(1 / found.inverse_ranges[same] / METRE - 1))
    assert 0.8 <= np.mean(np.array(distances) < chi2.ppf(0.9, 3)) <= 0.97
    assert np.median(misses) < 0.03


def test_only_the_near_terminal_gets_ranges(rng):
    plan = plan_with(rng, 54)
    channel = channel_of(plan, [draw_paths(rng, plan, METRE / 2), draw_paths(rng, plan)])
    near, far = estimator(plan).estimate(observe(plan, channel, 0.1, rng), None).paths
    assert near.inverse_ranges is not None and near.covariances[:, 2, 2].all()
    assert far.inverse_ranges is None and not far.covariances[:, 2].any() and far.covariances[:, 0, 0].all()


def test_tracking_keeps_ranges_and_delays_where_a_search_would_fail(rng):
    short = plan_with(rng, 2, band_of(8), shape=(32, 32))
    paths = [draw_paths(rng, short, METRE) for _ in range(2)]
    prior = dataclasses.replace(next(trials(rng, short, 1, None, 1))[2], paths=paths)
    moved = [dataclasses.replace(own, cosines=own.cosines + 0.002, gains=1j * own.gains) for own in paths]
    observation, refined = observe(short, channel := channel_of(short, moved), 0.01, rng), estimator(short)
    assert db(error(channel, refined.estimate(observation, prior))) < -25
    assert db(error(channel, refined.estimate(observation, None))) > -10


@pytest.mark.parametrize("subcarrier_hz", [None, band_of(1), band_of(16)], ids=["narrow", "one", "wide"])
def test_calibration_factors_dead_elements_a_silent_terminal_and_physical_amplitudes(rng, subcarrier_hz):
    plan = plan_with(rng, 40, subcarrier_hz)
    factors = (1 + 0.5 * gaussian(rng, *plan.waveguide.shape)) * (rng.random(plan.elements) > 0.2)
    plan = dataclasses.replace(plan, waveguide=plan.waveguide * factors)
    plan.pilots[3:] = 0
    channel = 1e-4 * channel_of(plan, [draw_paths(rng, plan, METRE) for _ in range(2)])
    estimate = estimator(plan).estimate(observe(plan, channel, 1e-9, rng), None).checked(plan)
    assert not estimate.h2.any() and estimate.nmse[1] == 1
    assert db(abs(1e4 * (estimate.h1 - channel[..., :3])) ** 2) < -27


@pytest.mark.parametrize("name", ["refined", "admm", "ls"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (5, 2)])
def test_odd_little_wideband_plans_give_finite_estimates_also_of_nothing(rng, name, shape):
    plan = plan_with(rng, 1, band_of(3), 0.9, shape=shape, rf_chains=1, antennas=(1, 2))
    channel, own = channel_of(plan, [draw_paths(rng, plan, 9, 1) for _ in range(2)]), estimator(plan, name)
    assert np.isfinite(own.estimate(observe(plan, channel, 1e-4, rng), None).checked(plan).nmse).all()
    assert not own.estimate(observe(plan, 0 * channel, 0, rng), None).checked(plan).h1.any()


@pytest.mark.parametrize("name", ["admm", "ls"])
def test_admm_and_ls_treat_each_subcarrier_as_a_plan_of_its_own(rng, name):
    plan = plan_with(rng, 30, band_of(3, 2e9), shape=(4, 4))
    observation = observe(plan, gaussian(rng, 3, 16, 6), 0.1, rng)
    estimate = estimator(plan, name).estimate(observation, None)
    for f, narrow in enumerate(plan.subcarriers):
        alone = observe(narrow, np.zeros((16, 6)), 0.1, rng)
        alone.reset()
        alone.add(observation.samples[:, f])
        np.testing.assert_allclose(estimate.h2[f], estimator(narrow, name).estimate(alone, None).h2, atol=1e-4)


def test_the_noise_level_of_a_wideband_capture_is_found(rng):
    plan = plan_with(rng, 6, band_of(32))
    channel = channel_of(plan, [draw_paths(rng, plan) for _ in range(2)])
    assert estimate_noise(observe(plan, channel, 0.03, rng)) == pytest.approx(0.03, rel=0.3)


def test_a_narrowband_plug_in_is_refused_a_wideband_plan(rng):
    name = "controller.estimation.linear.least_squares:LeastSquares"
    assert estimator(plan_for(4), name)
    with pytest.raises(ValueError, match="wideband = True"):
        estimator(plan_with(rng, 4, band_of(2)), name)
