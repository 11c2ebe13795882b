import numba
import numpy as np

from ue_emulator.coding.lanes import LANES, load, splat, store, where_equal


def test_vectors_compute_as_numpy_does_at_any_address(rng):
    @numba.njit
    def compute(left, right, results):
        a = load(left, 3)
        b = load(right, 0)
        smaller = min(a, b)
        vectors = a + b, a - b, a ^ b, a >> splat(3), smaller, max(a, b), abs(a), where_equal(a, smaller, b, splat(-7))
        for row, vector in enumerate(vectors):
            store(results, row * LANES + 1, vector)

    left, right = rng.integers(-(2**15), 2**15, (2, LANES + 3), np.int16)
    results = np.zeros(8 * LANES + 2, np.int16)
    compute(left, right, results)
    a, b = left[3:], right[:LANES]
    expected = a + b, a - b, a ^ b, a >> 3, np.minimum(a, b), np.maximum(a, b), abs(a), np.where(a <= b, b, -7)
    np.testing.assert_array_equal(results, np.pad(np.concatenate(expected), 1))
