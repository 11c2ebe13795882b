"""The planar products beside NumPy's. As a script, this checks them for the processor that the environment names."""

import os
import subprocess
import sys

import numpy as np
import pytest

from controller.estimation.linalg.products import Blocks, Separable, mix, multiply, transform
from controller.estimation.linalg.simd import LANES, aligned, joined, lanes_for, planar, row_products
from hw_model.noise import gaussian


def test_the_block_product(rng):
    x, blocks, out = gaussian(rng, 5, 21), gaussian(rng, 3, 7, 19), aligned(2, 5, 57)
    multiply(planar(x), 5, Blocks.pack(blocks), out)
    expected = np.einsum("rbd,bdw->rbw", x.reshape(5, 3, 7), blocks).reshape(5, -1)
    np.testing.assert_allclose(joined(out), expected, atol=1e-5)


def test_mixing_rows(rng):
    matrix, x, out = gaussian(rng, 4, 3), gaussian(rng, 3, 37), aligned(2, 4, 37)
    mix(planar(matrix), planar(x), out)
    np.testing.assert_allclose(joined(out), matrix @ x, atol=1e-5)


def test_the_separable_transform(rng):
    along_y, along_z, x, out = gaussian(rng, 7, 4), gaussian(rng, 18, 5), gaussian(rng, 2, 20), aligned(2, 2, 126)
    transform(Separable.pack(along_y, along_z), planar(x), 0, out)
    np.testing.assert_allclose(joined(out), x @ np.kron(along_y, along_z).T, atol=1e-4)


def test_row_products_renew_only_the_first_column_of_known_rows(rng):
    rows, out = aligned(14, 2, 1104), aligned(14, 17) + 7
    rows[:] = rng.standard_normal(rows.shape)
    row_products(rows, 4, 10, out)
    expected = np.tensordot(rows[:10], rows[:10], [(1, 2), (1, 2)])
    np.testing.assert_allclose(np.tril(out[:10, :10])[4:], np.tril(expected)[4:], atol=1e-2)
    np.testing.assert_allclose(out[:10, 0], expected[:, 0], atol=1e-2)
    assert out[3, 3] == 7


@pytest.mark.parametrize(("features", "lanes"), [("+avx,+avx512f", 16), ("+avx,+avx2,-avx512f", 8), ("+neon", 4)])
def test_a_tile_is_as_wide_as_a_register(features, lanes):
    assert lanes_for(features) == lanes


def test_the_products_are_right_on_a_generic_processor():
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CPU_FEATURES"}
    subprocess.run([sys.executable, __file__], env=environment | {"NUMBA_CPU_NAME": "generic"}, check=True)


if __name__ == "__main__":
    assert LANES == 4
    for check in (test_the_block_product, test_mixing_rows, test_the_separable_transform):
        check(np.random.default_rng(0))
    test_row_products_renew_only_the_first_column_of_known_rows(np.random.default_rng(0))
