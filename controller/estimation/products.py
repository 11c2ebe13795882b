"""Matrix products on planar arrays (see `simd`). A channel is held transposed: a row per antenna."""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.simd import LANES, TILE_ROWS, aligned, padded, planar, tile
from hw_model.jit import kernel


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
def multiply(x: np.ndarray, rows: int, matrix: Blocks, out: np.ndarray) -> None:
    """out[:rows] = x[:rows] · matrix."""
    panels, depth, width = matrix.panels, matrix.depth, matrix.width
    x_step, out_step, panel = x.shape[2], out.shape[2], 0
    for block in range(matrix.blocks):
        for column in range(0, width, LANES):
            for row in range(0, rows, TILE_ROWS):
                source, target = row * x_step + block * depth, row * out_step + block * width + column
                size = (rows - row, depth, width - column)
                tile(x, (source, x_step), panels, (panel, LANES), out, (target, out_step), size)
            panel += depth * LANES


@kernel
def mix(matrix: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out = matrix · x, for a small matrix and long rows."""
    _, rows, depth = matrix.shape
    width = x.shape[2]
    for row in range(0, rows, TILE_ROWS):
        for column in range(0, width, LANES):
            size = (rows - row, depth, width - column)
            tile(matrix, (row * depth, depth), x, (column, width), out, (row * width + column, width), size)


@kernel
def transform(matrix: Separable, x: np.ndarray, out: np.ndarray) -> None:
    """Apply `matrix` to each row of x, read as a map of the surface."""
    along_y, along_z, halfway = matrix
    (_, out_y, in_y), (_, in_z, out_z), step = along_y.shape, along_z.shape, halfway.shape[2]
    for antenna in range(x.shape[1]):
        for column in range(0, out_z, LANES):
            for row in range(0, in_y, TILE_ROWS):
                source, size = antenna * x.shape[2] + row * in_z, (in_y - row, in_z, LANES)
                tile(x, (source, in_z), along_z, (column, out_z), halfway, (row * step + column, step), size)
            for row in range(0, out_y, TILE_ROWS):
                target, size = antenna * out.shape[2] + row * out_z + column, (out_y - row, in_y, out_z - column)
                tile(along_y, (row * in_y, in_y), halfway, (column, step), out, (target, out_z), size)


@kernel
def add_scaled(x: np.ndarray, factor: float, y: np.ndarray, out: np.ndarray) -> None:
    """out = x + factor · y, entry by entry."""
    first, second, result, single = x.reshape(-1), y.reshape(-1), out.reshape(-1), np.float32(factor)
    for i in range(len(result)):
        result[i] = first[i] + single * second[i]


@kernel
def dot(x: np.ndarray, y: np.ndarray) -> float:
    """Re Σ conj(x) · y."""
    first, second, total = x.reshape(-1), y.reshape(-1), np.float32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return np.float64(total)
