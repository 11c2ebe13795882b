import numpy as np
import pytest

from ue_emulator.coding import rate_matching
from ue_emulator.coding.segmentation import shape_of


def plain_places(shape, coded_bits, first_column, bits_per_symbol):
    """The kernels' NumPy twin: each coded bit's place among the codewords, which lie end to end."""
    walk = np.roll(np.arange(2 * shape.lifting, shape.codeword_bits), -first_column * shape.lifting)
    walk = walk[(walk < shape.bits) | (walk >= shape.graph.message_columns * shape.lifting)]
    shares = [len(own) for own in np.array_split(range(coded_bits // bits_per_symbol), shape.code_blocks)][::-1]
    by_block = (np.resize(walk, (bits_per_symbol, share)).T.ravel() for share in shares)
    return np.concatenate([block * shape.codeword_bits + own for block, own in enumerate(by_block)])


@pytest.mark.parametrize(("redundancy_version", "first_column"), [(0, 0), (1, 17), (3, 56)])
@pytest.mark.parametrize(("coded_bits", "bits_per_symbol"), [(4, 2), (26_002, 2), (150_006, 6)])
def test_bits_are_taken_and_put_back_by_the_walk(rng, coded_bits, bits_per_symbol, redundancy_version, first_column):
    shape = shape_of(3000, 1)
    places = plain_places(shape, coded_bits, first_column, bits_per_symbol)
    runs, reach = rate_matching.selection(shape, coded_bits, redundancy_version, bits_per_symbol)
    assert (places % shape.codeword_bits).max() < reach

    codewords, coded = rng.integers(256, size=(3, shape.codeword_bits), dtype=np.uint8), np.empty(coded_bits, np.uint8)
    rate_matching.select(codewords, runs, bits_per_symbol, coded)
    np.testing.assert_array_equal(coded, codewords.take(places))

    llrs, heard = rng.integers(-320, 321, coded_bits, np.int16), np.zeros(codewords.shape, np.int16)
    rate_matching.combine(llrs, runs, bits_per_symbol, heard)
    np.testing.assert_array_equal(heard.ravel(), np.bincount(places, llrs, heard.size))
