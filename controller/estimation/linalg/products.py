"""Matrix products on planar arrays (see `simd`). A channel is held transposed: a row per antenna."""

from typing import NamedTuple, Self, cast

import numpy as np

from controller.estimation.linalg.simd import LANES, TILE_ROWS, aligned, padded, planar, tile
from hw_model.jit import kernel

Place = tuple[int, int]
"""Within a plane: the offset of a matrix's first entry, and the distance between its rows."""
ZERO = cast(int, np.int64(0))
"""For a literal 0, numba would compile the callee once more."""


class Blocks(NamedTuple):
    """A block-diagonal matrix, cut into panels of LANES columns in the order that `multiply` reads them."""

    panels: np.ndarray
    blocks: int
    depth: int
    width: int

    @classmethod
    def pack(cls, blocks: np.ndarray) -> Self:
        count, depth, width = blocks.shape
        wide = np.zeros((count, depth, padded(width)), np.complex64)
        wide[..., :width] = blocks
        return cls(planar(wide.reshape(count, depth, -1, LANES).swapaxes(1, 2).reshape(-1, LANES)), count, depth, width)


class Separable(NamedTuple):
    """The Kronecker product of a matrix for each axis of the surface."""

    along_y: np.ndarray
    along_z: np.ndarray
    halfway: np.ndarray

    @classmethod
    def pack(cls, along_y: np.ndarray, along_z: np.ndarray) -> Self:
        """Each matrix is (outputs, inputs)."""
        return cls(planar(along_y), planar(along_z.T), aligned(2, along_y.shape[1], padded(len(along_z))))


@kernel
def product(
    a: np.ndarray, a_at: Place, b: np.ndarray, b_at: Place, c: np.ndarray, c_at: Place, size: tuple[int, int, int]
) -> None:
    """c = a · b for matrices that lie within planar arrays. `size` is (rows, depth, columns)."""
    rows, depth, columns = size
    for column in range(0, columns, LANES):
        for row in range(0, rows, TILE_ROWS):
            left, right = (a_at[0] + row * a_at[1], a_at[1]), (b_at[0] + column, b_at[1])
            tile(
                a, left, b, right, c, (c_at[0] + row * c_at[1] + column, c_at[1]), (rows - row, depth, columns - column)
            )


@kernel
def multiply(x: np.ndarray, rows: int, matrix: Blocks, out: np.ndarray) -> None:
    """out[:rows] = x[:rows] · matrix."""
    panels, depth, width, panel = matrix.panels, matrix.depth, matrix.width, ZERO
    for block in range(matrix.blocks):
        for column in range(0, width, LANES):
            source, target = (block * depth, x.shape[2]), (block * width + column, out.shape[2])
            product(x, source, panels, (panel, panels.shape[2]), out, target, (rows, depth, min(width - column, LANES)))
            panel += depth * LANES


@kernel
def mix(matrix: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out = matrix · x, for a small matrix and long rows."""
    (_, rows, depth), width = matrix.shape, x.shape[2]
    product(matrix, (ZERO, depth), x, (ZERO, width), out, (ZERO, width), (rows, depth, width))


@kernel
def transform(matrix: Separable, x: np.ndarray, first: int, out: np.ndarray) -> None:
    """out[k] = along_y · x[first + k] · along_zᵀ, where each row is read as a map of the surface."""
    along_y, along_z, halfway = matrix
    (_, out_y, in_y), (_, in_z, out_z), step = along_y.shape, along_z.shape, halfway.shape[2]
    for k in range(out.shape[1]):
        product(x, ((first + k) * x.shape[2], in_z), along_z, (ZERO, out_z), halfway, (ZERO, step), (in_y, in_z, step))
        product(along_y, (ZERO, in_y), halfway, (ZERO, step), out, (k * out.shape[2], out_z), (out_y, in_y, out_z))


@kernel
def add_scaled(x: np.ndarray, factor: float, y: np.ndarray, out: np.ndarray) -> float:
    """out = x + factor · y, entry by entry. Returns ‖y‖²."""
    single, energy = np.float32(factor), np.float32(0)
    for part in range(2):
        for row in range(out.shape[1]):
            for i in range(out.shape[2]):
                energy += y[part, row, i] * y[part, row, i]
                out[part, row, i] = x[part, row, i] + single * y[part, row, i]
    return np.float64(energy)
