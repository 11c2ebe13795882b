import itertools

import cvxpy as cp
import numpy as np
import pytest

from controller.link_adaptation.bit_loading import load_bits
from controller.link_adaptation.interface import EffectiveChannel
from controller.reflection.choice import make_optimizer
from controller.reflection.gradient import Gradient
from controller.reflection.water_filling import water_fill
from hw_model.noise import gaussian
from risemu import Codebook, Link, OptimizerSettings
from tests.support import lorentzian

MEASURED = Codebook.measured([0.6, 0.5 * np.exp(2.2j), 0.3j - 0.4, 0.05])


def random_link(rng, elements, sending=3, receiving=2, snr=1.0, direct=0.5):
    return Link(
        gaussian(rng, elements, sending),
        gaussian(rng, elements, receiving),
        direct * gaussian(rng, receiving, sending),
        snr,
    )


def optimizer(name="discrete", codebook=3, **settings):
    book = codebook if isinstance(codebook, Codebook) else Codebook.from_bits(codebook)
    return make_optimizer(book, OptimizerSettings(name=name, **settings)), book


def rates(link, coefficients):
    g = link.direct + np.einsum("...n,ni,nk->...ik", coefficients, link.outgoing, link.incoming)
    return np.linalg.slogdet(np.eye(g.shape[-2]) + link.snr * g @ g.conj().swapaxes(-1, -2))[1] / np.log(2)


def achieved(link, name="discrete", codebook=3):
    solver, book = optimizer(name, codebook)
    return rates(link, book.coefficients(solver.optimize(link, None).states))


@pytest.mark.parametrize(("sending", "receiving"), [(3, 2), (1, 4), (3, 3)])
def test_the_gradient_matches_finite_differences(rng, sending, receiving):
    link, phases = random_link(rng, 10, sending, receiving, 3), rng.uniform(0, 2 * np.pi, 10)
    nudges = 1e-6 * np.eye(10)
    differences = (rates(link, lorentzian(phases + nudges)) - rates(link, lorentzian(phases - nudges))) / 2e-6
    np.testing.assert_allclose(
        Gradient(Codebook.from_bits(3), OptimizerSettings()).gradient(link, phases), differences, atol=1e-6
    )


@pytest.mark.parametrize(("codebook", "elements"), [(2, 12), (3, 7), (MEASURED, 7)])
@pytest.mark.parametrize("snr", [0.01, 100])
def test_discrete_is_within_a_percent_of_exhaustive_search(rng, codebook, elements, snr):
    every = np.array(list(itertools.product(optimizer(codebook=codebook)[1].values, repeat=elements)))
    links = [random_link(rng, elements, snr=snr) for _ in range(10)]
    assert np.mean([achieved(link, codebook=codebook) / rates(link, every).max() for link in links]) > 0.99


@pytest.mark.parametrize("name", ["discrete", "gradient"])
@pytest.mark.parametrize("snr", [1e-9, 1])
def test_one_antenna_each_reaches_the_closed_form(rng, name, snr):
    link = random_link(rng, 64, 1, 1, snr)
    terms = link.incoming * link.outgoing
    amplitude = abs(link.direct.item() + 0.5j * terms.sum()) + 0.5 * abs(terms).sum()
    assert achieved(link, name, "continuous") == pytest.approx(np.log2(1 + snr * amplitude**2), rel=0.01)


@pytest.mark.parametrize("codebook", [2, MEASURED])
def test_discrete_beats_rounding_which_beats_chance(rng, codebook):
    links, book = [random_link(rng, 100, 8, 2, 0.01) for _ in range(10)], optimizer(codebook=codebook)[1]
    discrete, gradient = (
        np.mean([achieved(link, name, codebook) for link in links]) for name in ("discrete", "gradient")
    )
    assert (
        discrete
        > gradient
        > 1.2 * np.mean([rates(link, book.coefficients(book.random_states(rng, 100))) for link in links])
    )


@pytest.mark.parametrize("name", ["discrete", "gradient"])
def test_scale_does_not_matter_and_no_channel_does_no_harm(rng, name):
    link = random_link(rng, 64)
    physical = Link(1e-9 * link.incoming, 1e-8 * link.outgoing, 1e-17 * link.direct, 1e34)
    assert achieved(physical, name) == pytest.approx(achieved(link, name), rel=1e-3)
    assert achieved(Link(0 * link.incoming, link.outgoing, 0 * link.direct, 1), name) == 0


@pytest.mark.parametrize("total_snr", [0.1, 30])
def test_water_filling_reaches_the_capacity_that_cvxpy_finds(rng, total_snr):
    channel = gaussian(rng, 2, 3)
    covariance = cp.Variable((3, 3), hermitian=True)
    capacity = cp.Maximize(cp.log_det(np.eye(2) + total_snr * channel @ covariance @ channel.conj().T))
    optimum = cp.Problem(capacity, [covariance >> 0, cp.real(cp.trace(covariance)) <= 1]).solve(solver=cp.SCS, eps=1e-7)
    precoder = water_fill(channel, total_snr)
    assert np.linalg.norm(precoder) == pytest.approx(1)
    assert np.linalg.slogdet(np.eye(2) + total_snr * channel @ precoder @ (channel @ precoder).conj().T)[
        1
    ] == pytest.approx(optimum, rel=1e-4)


def test_joint_water_filling_beats_filling_afterwards(rng):
    (joint, book), gains = optimizer(water_filling=True), []
    for link in (random_link(rng, 40, 4, 4, 0.001) for _ in range(10)):
        first, found = book.coefficients(optimizer()[0].optimize(link, None).states), joint.optimize(link, None)
        afterwards = link.rate(first, water_fill(link.end_to_end(first), 4 * link.snr))
        gains.append(link.rate(book.coefficients(found.states), found.precoder) / afterwards)
    assert min(gains) >= 1 - 1e-9 and np.mean(gains) > 1.01


@pytest.mark.parametrize(
    ("gains_db", "bits"), [((45, 45, 45), [8, 8, 8]), ((31, 25, -10), [6, 4]), ((-10, 0, -20), [2])]
)
def test_streams_and_modulation_suit_the_link(gains_db, bits):
    channel = EffectiveChannel(np.diag(10 ** (np.array(gains_db) / 20)), snr=1 / 3, sender=0, sinr_backoff=1)
    precoder, modulation, _ = load_bits(channel, np.full(3, 1.6))
    assert list(modulation) == bits
    assert np.linalg.norm(precoder) == pytest.approx(1)
    assert abs(precoder[np.argmax(gains_db)]).max() > 0.5
