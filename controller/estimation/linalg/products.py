"""Matrix products on planar arrays (see `simd`). A channel is held transposed: a row per antenna."""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.simd import LANES, TILE_ROWS, aligned, padded, planar, tile
from hw_model.compiler.jit import ZERO, kernel

Place = tuple[int, int]
"""Within a plane: the offset of a matrix's first entry, and the distance between its rows."""
Size = tuple[int, int, int]
"""Of a product: its rows, its depth (the terms in each sum), and its columns."""


class Blocks(NamedTuple):
    """A block-diagonal matrix, cut into panels of LANES columns in the order that `multiply` reads them."""

    panels: np.ndarray
    blocks: int
    depth: int
    width: int
    """The rows and the columns of one block."""

    @classmethod
    def pack(cls, blocks: np.ndarray) -> Self:
        count, depth, width = blocks.shape
        wide = np.zeros((count, depth, padded(width)), np.complex64)
        wide[..., :width] = blocks
        panels = wide.reshape(count, depth, -1, LANES).swapaxes(1, 2)
        return cls(planar(panels.reshape(-1, LANES)), blocks=count, depth=depth, width=width)


class Separable(NamedTuple):
    """The Kronecker product of a matrix for each axis of the surface."""

    along_y: np.ndarray
    """Planar (outputs, inputs)."""
    along_z: np.ndarray
    """Planar (inputs, outputs)."""
    halfway: np.ndarray
    """Room for a map that has been transformed along z alone."""

    @classmethod
    def pack(cls, along_y: np.ndarray, along_z: np.ndarray) -> Self:
        """Each matrix is (outputs, inputs)."""
        halfway = aligned(2, along_y.shape[1], padded(len(along_z)))
        return cls(along_y=planar(along_y), along_z=planar(along_z.T), halfway=halfway)


@kernel
def product(a: np.ndarray, a_at: Place, b: np.ndarray, b_at: Place, out: np.ndarray, out_at: Place, size: Size) -> None:
    """out = a · b for matrices that lie within planar arrays."""
    a_offset, a_stride = a_at
    b_offset, b_stride = b_at
    out_offset, out_stride = out_at
    rows, depth, columns = size
    for column in range(0, columns, LANES):
        for row in range(0, rows, TILE_ROWS):
            a_tile = (a_offset + row * a_stride, a_stride)
            b_tile = (b_offset + column, b_stride)
            out_tile = (out_offset + row * out_stride + column, out_stride)
            tile(a, a_tile, b, b_tile, out, out_tile, (rows - row, depth, columns - column))


@kernel
def multiply(x: np.ndarray, rows: int, matrix: Blocks, out: np.ndarray) -> None:
    """out[:rows] = x[:rows] · matrix."""
    panel_offset = ZERO
    for block in range(matrix.blocks):
        for column in range(0, matrix.width, LANES):
            product(
                a=x,
                a_at=(block * matrix.depth, x.shape[2]),
                b=matrix.panels,
                b_at=(panel_offset, matrix.panels.shape[2]),
                out=out,
                out_at=(block * matrix.width + column, out.shape[2]),
                size=(rows, matrix.depth, min(matrix.width - column, LANES)),
            )
            panel_offset += matrix.depth * LANES


@kernel
def mix(matrix: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out = matrix · x, for a small matrix and long rows."""
    _, rows, depth = matrix.shape
    width = x.shape[2]
    product(matrix, (ZERO, depth), x, (ZERO, width), out, (ZERO, width), size=(rows, depth, width))


@kernel
def transform(matrix: Separable, x: np.ndarray, first_row: int, out: np.ndarray) -> None:
    """out[k] = along_y · x[first_row + k] · along_zᵀ, where each row is read as a map of the surface."""
    _, out_y, in_y = matrix.along_y.shape
    _, in_z, out_z = matrix.along_z.shape
    halfway_width = matrix.halfway.shape[2]
    for k in range(out.shape[1]):
        product(
            a=x,
            a_at=((first_row + k) * x.shape[2], in_z),
            b=matrix.along_z,
            b_at=(ZERO, out_z),
            out=matrix.halfway,
            out_at=(ZERO, halfway_width),
            size=(in_y, in_z, halfway_width),
        )
        product(
            a=matrix.along_y,
            a_at=(ZERO, in_y),
            b=matrix.halfway,
            b_at=(ZERO, halfway_width),
            out=out,
            out_at=(k * out.shape[2], out_z),
            size=(out_y, in_y, out_z),
        )


@kernel
def add_scaled(x: np.ndarray, factor: float, y: np.ndarray, out: np.ndarray) -> float:
    """out = x + factor · y, entry by entry. Returns ‖y‖²."""
    single = np.float32(factor)
    energy = np.float32(0)
    for part in range(2):
        for row in range(out.shape[1]):
            for i in range(out.shape[2]):
                energy += y[part, row, i] * y[part, row, i]
                out[part, row, i] = x[part, row, i] + single * y[part, row, i]
    return np.float64(energy)
