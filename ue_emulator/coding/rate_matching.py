"""Which bits of the codewords are sent, and in what order (TS 38.212, 5.4.2 and 5.5): one layer, and a full buffer.

The standard walks round each codeword, leaving out the punctured bits and the fillers. Its interleaver makes the first
bits of that walk the first of each symbol. So a few *runs* describe it all: neighbours in a codeword, sent a symbol
apart.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hw_model.compiler.jit import kernel
from ue_emulator.coding.graphs import CORE_ROWS, MESSAGE_COLUMNS, PUNCTURED_COLUMNS
from ue_emulator.coding.segmentation import Shape

LLR_LIMIT = 1000
"""Of an LLR, however often it was heard. The decoder's sums then fit into 16 bits."""
_FIRST_COLUMN = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
"""Of each redundancy version, counted without the punctured ones (Table 5.4.2.1-2)."""


class Selection(NamedTuple):
    runs: np.ndarray
    """A row for each: its code block, its first place in the codeword and among the coded bits, and its length."""
    reach: int
    """The bits of a codeword that matter: whole columns, from the first, and at least the core's."""


@lru_cache(16)
def selection(shape: Shape, coded_bits: int, redundancy_version: int, bits_per_symbol: int) -> Selection:
    first_parity = MESSAGE_COLUMNS[shape.base_graph] * shape.lifting
    share, left_over = divmod(coded_bits // bits_per_symbol, shape.code_blocks)
    runs = []
    reach = first_parity + CORE_ROWS * shape.lifting
    begin = 0
    for block in range(shape.code_blocks):
        symbols = share + (block >= shape.code_blocks - left_over)
        place = (PUNCTURED_COLUMNS + _FIRST_COLUMN[shape.base_graph][redundancy_version]) * shape.lifting
        for bit in range(bits_per_symbol):
            symbol = 0
            while symbol < symbols:
                if place == shape.codeword_bits:
                    place = PUNCTURED_COLUMNS * shape.lifting
                if shape.bits <= place < first_parity:
                    place = first_parity
                stop = shape.bits if place < shape.bits else shape.codeword_bits
                length = min(stop - place, symbols - symbol)
                runs.append((block, place, begin + symbol * bits_per_symbol + bit, length))
                place += length
                symbol += length
                reach = max(reach, place)
        begin += symbols * bits_per_symbol
    return Selection(np.array(runs, np.int64).reshape(-1, 4), reach=-(-reach // shape.lifting) * shape.lifting)


@kernel
def select(codewords: np.ndarray, runs: np.ndarray, bits_per_symbol: int, coded: np.ndarray) -> None:
    for run in range(len(runs)):
        source = codewords[runs[run, 0], runs[run, 1] :]
        target = coded[runs[run, 2] :: bits_per_symbol]
        for index in range(runs[run, 3]):
            target[index] = source[index]


@kernel
def combine(llrs: np.ndarray, runs: np.ndarray, bits_per_symbol: int, heard: np.ndarray) -> None:
    """Add LLRs to what was `heard` of the codewords before."""
    for run in range(len(runs)):
        source = llrs[runs[run, 2] :: bits_per_symbol]
        target = heard[runs[run, 0], runs[run, 1] :]
        for index in range(runs[run, 3]):
            target[index] = min(max(target[index] + source[index], -LLR_LIMIT), LLR_LIMIT)
