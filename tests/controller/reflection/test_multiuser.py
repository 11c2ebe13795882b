"""The precoder and the states for users that are served at once, against closed forms and brute force."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from controller.reflection.interface import Link
from controller.reflection.multiuser import wmmse
from controller.reflection.multiuser.precoding import precode, rates_of, receivers_for
from controller.reflection.multiuser.sum_rate import OFFLINE, SumRate
from controller.reflection.multiuser.users import Audience, Users, links_of
from hw_model.noise import gaussian
from hw_model.settings import SurfaceSettings
from hw_model.surface.design import Surface


def audience(*weights, antennas=None, **others):
    return Audience(antennas or (1,) * len(weights), np.array(weights, float), np.zeros(len(weights)), **others)


def textbook_rates(gains, precoder):
    """Of users with one antenna."""
    powers = np.abs(gains @ precoder) ** 2
    wanted = np.diag(powers)
    return np.log2(1 + wanted / (1 + powers.sum(axis=1) - wanted))


def test_users_that_do_not_hear_each_other_get_weighted_water_filling():
    gains, weights = np.array([40.0, 10.0, 0.1]), np.array([1.0, 2.0, 1.0])
    level = (1 + (1 / gains[:2]).sum()) / weights[:2].sum()
    powers = [*(level * weights[:2] - 1 / gains[:2]), 0]
    found = precode(np.diag(gains**0.5).astype(complex), audience(*weights))
    np.testing.assert_allclose(np.linalg.norm(found.precoder, axis=0) ** 2, powers, atol=0.01)
    assert found.rate == pytest.approx(weights @ np.log2(1 + gains * powers), rel=1e-4)


@pytest.mark.parametrize("snr", [1, 30, 1e4])
def test_the_precoder_is_as_good_as_a_general_solvers(snr, rng):
    weights = np.array([1.0, 0.7, 1.3])
    ours, theirs = [], []
    for _ in range(4):
        gains = snr**0.5 * gaussian(rng, 3, 4)

        def loss(parts, gains=gains):
            return -weights @ textbook_rates(gains, parts.view(complex).reshape(4, 3) / np.linalg.norm(parts))

        zero_forcing = np.ascontiguousarray(np.linalg.pinv(gains))
        theirs.append(-minimize(loss, (zero_forcing / np.linalg.norm(zero_forcing)).ravel().view(float)).fun)
        found = precode(gains, audience(*weights))
        assert np.linalg.norm(found.precoder) == pytest.approx(1)
        assert found.rate == pytest.approx(weights @ textbook_rates(gains, found.precoder))
        ours.append(found.rate)
    assert np.mean(ours) > 0.985 * np.mean(theirs)


def test_of_two_users_in_one_direction_only_the_worthier_is_served(rng):
    gains = 30 * np.outer([1, 0.8], gaussian(rng, 4))
    for weights, served in (((1, 1), 0), ((1, 2), 1)):
        rates = rates_of(gains, audience(*weights), precode(gains, audience(*weights)).precoder)
        assert rates[served] == pytest.approx(np.log2(1 + np.linalg.norm(gains[served]) ** 2))
        assert rates[1 - served] == 0


def test_no_more_streams_are_sent_than_are_allowed(rng):
    precoder = precode(100 * gaussian(rng, 6, 8), audience(1, 1, 1, antennas=(2, 2, 2), most_streams=4)).precoder
    assert precoder.any(axis=0).sum() == 4 and np.linalg.norm(precoder) == pytest.approx(1)


def test_a_user_with_two_antennas_gets_the_determinants_rate(rng):
    gains, precoder = 3 * gaussian(rng, 3, 4), gaussian(rng, 4, 3) / 3
    own, other = gains[:2] @ precoder[:, :2], gains[:2] @ precoder[:, 2:]
    noise = np.eye(2) + other @ other.conj().T
    expected = np.log2(np.linalg.det(np.eye(2) + np.linalg.solve(noise, own @ own.conj().T)).real)
    assert rates_of(gains, audience(1, 1, antennas=(2, 1)), precoder, (2, 1))[0] == pytest.approx(expected)


def test_the_slopes_are_those_of_finite_differences(rng):
    channels, columns, change = 3 * gaussian(rng, 4, 2, 3), gaussian(rng, 4, 3) / 3, 1e-6 * gaussian(rng, 4, 2, 3)
    receivers = receivers_for(channels.shape, audience(1, 2, antennas=(2, 2)))
    gained = wmmse.receive(channels + change, columns, receivers) - wmmse.receive(channels, columns, receivers)
    wmmse.differentiate(channels, columns, receivers)
    assert gained == pytest.approx(2 * np.sum(channels * change).real, rel=1e-3)


def test_the_states_of_a_small_surface_come_close_to_brute_force(rng):
    codebook = Surface.build(SurfaceSettings(shape=(2, 4), reflection_bits=1, element="ideal", rf_chains=2)).reflection
    solver, two = SumRate(codebook, OFFLINE), audience(1, 1.5)
    ours, best = [], []
    for _ in range(6):
        joint = Link(incoming=gaussian(rng, 8, 3), outgoing=gaussian(rng, 8, 2), direct=gaussian(rng, 2, 3), snr=1.0)
        users = Users(links_of(joint, two.antennas), two)

        def rate(states, users=users):
            return precode(users.end_to_end(codebook.coefficients(np.array(states))), two).rate

        ours.append(rate(solver.optimize(users).states))
        best.append(max(map(rate, itertools.product((0, 1), repeat=8))))
    assert 0.97 * np.mean(best) < np.mean(ours) <= np.mean(best)
