import numpy as np
import pytest

from controller.link_adaptation.mcs import information
from hw_model.noise import gaussian
from ue_emulator import modem
from ue_emulator.coding import mapping
from ue_emulator.coding.decoder import LLR_UNIT


def distances(symbols, bits):
    """From each symbol to the points whose bit is 0, and is 1: (2, symbols, bits, points)."""
    labels = np.arange(2**bits)
    squares = abs(symbols[:, None] - modem.modulate(labels[:, None], (bits,))[:, 0]) ** 2
    is_one = (labels >> np.arange(bits)[::-1, None]) & 1 == 1
    return np.array([np.where(is_one == value, squares[:, None], np.inf) for value in (False, True)])


def test_llrs_are_those_of_a_search_over_all_points(rng):
    modulation, count = (10, 8, 6, 4, 2), 277
    symbols, sinrs = gaussian(rng, 5, count), 2.0 ** np.array(modulation)[:, None] * rng.random((5, count))
    llrs = np.empty((count, sum(modulation)), np.int16)
    mapping.to_llrs(symbols.T.copy(), sinrs.T.copy(), np.array(modulation), llrs)
    nearest = [distances(own, bits).min(axis=-1) for own, bits in zip(symbols, modulation, strict=True)]
    expected = np.hstack([(one - zero) * sinr[:, None] for (zero, one), sinr in zip(nearest, sinrs, strict=True)])
    np.testing.assert_allclose(llrs, LLR_UNIT * expected.clip(-20, 20), atol=0.51)


def test_descrambling_turns_signs_and_leaves_the_count_of_wrong_bits(rng):
    as_heard, flips, sent = rng.integers(-3, 4, 333, np.int16), mapping.scrambling(3, 333), mapping.scrambling(4, 333)
    llrs = as_heard.copy()
    mapping.descramble(llrs, flips)
    np.testing.assert_array_equal(llrs, np.where(flips, -as_heard, as_heard))
    assert mapping.count_wrong(llrs, flips, sent) == np.count_nonzero((as_heard < 0) != sent)


def test_labels_take_the_bits_in_order_and_every_place_once(rng):
    bits, places = rng.integers(2, size=(499, 14), dtype=np.uint8), mapping.spread(499)
    labels = mapping.to_labels(bits.ravel(), (10, 4), places)
    assert sorted(places) == list(range(499))
    np.testing.assert_array_equal(labels[places] @ [16, 1], bits @ 2 ** np.arange(14)[::-1])


def test_the_squared_error_is_that_of_the_modems_points(rng):
    bits, errors = rng.integers(2, size=(99, 16), dtype=np.uint8), gaussian(rng, 99, 2)
    labels = np.transpose(np.divmod(bits @ 2 ** np.arange(16)[::-1], 2**10))
    found = mapping.squared_error(bits.ravel(), (6, 10), modem.modulate(labels, (6, 10)) + errors)
    assert found == pytest.approx(np.sum(abs(errors) ** 2))


@pytest.mark.parametrize(("bits", "snr_db"), [(2, 0), (6, 12), (10, 24)])
def test_the_firmwares_table_of_information_matches_a_simulation(rng, bits, snr_db):
    snr, labels = 10 ** (snr_db / 10), rng.integers(2**bits, size=1500)
    heard = modem.modulate(labels[:, None], (bits,))[:, 0] + gaussian(rng, len(labels), variance=1 / snr)
    zero, one = np.exp(-snr * distances(heard, bits)).sum(axis=-1)
    right = np.where((labels[:, None] >> np.arange(bits)[::-1]) & 1, one, zero)
    assert information(bits, snr_db) == pytest.approx(bits + np.log2(right / (zero + one)).sum(axis=1).mean(), abs=0.1)
