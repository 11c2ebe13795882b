"""Each kernel of the optimizers beside its equation in plain NumPy, and the wideband optimum beside brute force."""

import itertools

import numpy as np
import pytest

from controller.reflection import ascent, determinant, screening
from hw_model.noise import gaussian
from risemu import Link
from tests.controller.reflection.test_reflection import optimizer
from tests.support import lorentzian


def wide_link(rng, subcarriers, elements, snr=1.0):
    shapes = (elements, 3), (elements, 2), (2, 3)
    return Link(*(gaussian(rng, subcarriers, *shape) for shape in shapes), snr)


def nats(terms, coefficients):
    """Each subcarrier's log det(I + G Gᴴ)."""
    u, v, direct = terms
    g = direct + np.einsum("...n,fni,fnk->...fik", coefficients, u, v)
    return np.linalg.slogdet(np.eye(g.shape[-2]) + g @ g.conj().mT)[1]


def whitened(terms, coefficients):
    small = determinant.room_for(terms)
    determinant.assemble(*terms, coefficients, small[0])
    return small, determinant.whiten_all(small)


def test_whitening_and_the_rank_one_change_give_the_determinant(rng):
    terms, coefficients = determinant.scaled(wide_link(rng, 3, 6)), gaussian(rng, 6)
    (g, t, x, _), rate = small, _ = whitened(terms, coefficients)
    assert rate == pytest.approx(nats(terms, coefficients).mean())
    assert np.allclose(t.conj().mT @ t, np.linalg.inv(np.eye(2) + g @ g.conj().mT)) and np.allclose(x, t @ g)
    ascent.determinant_change(*terms[:2], 4, small, bands := ascent.Change(np.empty(3, complex), np.empty(3)))
    change = 0.7 - 1.1j
    factors = np.exp(nats(terms, coefficients + change * np.eye(6)[4]) - nats(terms, coefficients))
    assert np.allclose(1 + 2 * (change * bands.c).real + abs(change) ** 2 * bands.d, factors)


def test_screening_takes_the_steps_of_frank_and_wolfe(rng):
    terms, corners = determinant.scaled(wide_link(rng, 2, 40)), lorentzian(np.arange(4) * np.pi / 2)
    expected = start = rng.choice(corners, 40)
    for step in range(3):
        nudged = expected + 1e-6 * (corners[:, None, None] * np.eye(40))
        expected = expected + 3 / (step + 4) * (corners[nats(terms, nudged).sum(axis=-1).argmax(axis=0)] - expected)
    found = np.array([start.real, start.imag], np.float32)
    screen = screening.tabulate(terms, np.column_stack([corners.real, corners.imag]).astype(np.float32))
    rate = screening.improve(screen, found, 0, 3, determinant.room_for(terms))
    assert np.allclose(found[0] + 1j * found[1], expected, atol=1e-5)
    assert rate == pytest.approx(nats(terms, expected).mean(), rel=1e-5)


@pytest.mark.parametrize("snr", [0.01, 10])
def test_the_wideband_optimum_is_within_a_percent_of_exhaustive_search(rng, snr):
    solver, book = optimizer("discrete", 2)
    every = book.values[np.array(list(itertools.product((0, 1), repeat=10)))]
    for _ in range(8):
        link = wide_link(rng, 8, 10, snr)
        best = nats(determinant.scaled(link), every).mean(axis=1).max() / np.log(2)
        assert 0.99 * best < link.rate(book.coefficients(solver.optimize(link, None).states)) <= best * (1 + 1e-9)


@pytest.mark.parametrize(("name", "filled"), [("discrete", False), ("gradient", False), ("discrete", True)])
def test_the_whole_band_beats_its_centre(rng, name, filled):
    (solver, book), link = optimizer(name, water_filling=filled), wide_link(rng, 8, 64)
    whole, centre = (solver.optimize(each, None) for each in (link, link.subcarrier(4)))
    assert link.rate(book.coefficients(whole.states), whole.precoder) > 1.05 * link.rate(
        book.coefficients(centre.states), centre.precoder
    )
