"""The parity bits of a code block (TS 38.212, 5.3.2)."""

import numpy as np

from hw_model.compiler.jit import kernel, kernel_that_allocates
from ue_emulator.coding.graphs import CORE_ROWS, Graph


@kernel_that_allocates
def add_parity(graph: Graph, codewords: np.ndarray) -> None:
    """Fill in `codewords` (blocks, bits), whose parity is zero so far. They may end at any column after the core."""
    lifting = graph.lifting
    known = graph.message_columns
    total = np.empty(lifting, np.uint8)
    for codeword in codewords:
        # In the sum of the core's rows all parity cancels, but for one shifted copy of its first column.
        total[:] = 0
        for row in range(CORE_ROWS):
            _add_row(graph, row, codeword, known, total)
        back = (lifting - _unpaired_shift(graph)) % lifting
        _add_rotated(total, back, codeword[known * lifting : (known + 1) * lifting])
        # From here on, each row has one column that is not yet known, and that one is not shifted.
        for column in range(known + 1, len(codeword) // lifting):
            row = column - known - (column < known + CORE_ROWS)
            _add_row(graph, row, codeword, column, codeword[column * lifting : (column + 1) * lifting])


@kernel
def _unpaired_shift(graph: Graph) -> int:
    """The core has three entries in its first column of parity, and two of them are alike."""
    shift = 0
    for edge in range(graph.first_edges[CORE_ROWS]):
        if graph.columns[edge] == graph.message_columns:
            shift ^= graph.shifts[edge]
    return shift


@kernel
def _add_row(graph: Graph, row: int, codeword: np.ndarray, known_columns: int, total: np.ndarray) -> None:
    for edge in range(graph.first_edges[row], graph.first_edges[row + 1]):
        if graph.columns[edge] < known_columns:
            start = graph.columns[edge] * graph.lifting
            _add_rotated(codeword[start : start + graph.lifting], graph.shifts[edge], total)


@kernel
def _add_rotated(bits: np.ndarray, shift: int, total: np.ndarray) -> None:
    """total[z] ^= bits[(z + shift) mod Z]."""
    wrap = len(bits) - shift
    _add(bits[shift:], total[:wrap])
    _add(bits[:shift], total[wrap:])


@kernel
def _add(bits: np.ndarray, total: np.ndarray) -> None:
    for z in range(len(bits)):
        total[z] ^= bits[z]
