"""Which bits of the codewords are sent, and in what order (TS 38.212, 5.4.2 and 5.5): one layer, and a full buffer."""

from typing import NamedTuple

import numpy as np

from hw_model.compiler.jit import kernel
from ue_emulator.coding.graphs import MESSAGE_COLUMNS, PUNCTURED_COLUMNS
from ue_emulator.coding.segmentation import Shape

LLR_LIMIT = 1000
"""Of an LLR, however often it was heard. The decoder's sums then fit into 16 bits."""
_FIRST_COLUMN = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
"""Of each redundancy version, counted without the punctured ones (Table 5.4.2.1-2)."""


class Selection(NamedTuple):
    """A walk round each codeword that leaves out the punctured bits and the fillers."""

    start: int
    first_sent: int
    first_filler: int
    first_parity: int
    bits_per_symbol: int


def selection(shape: Shape, redundancy_version: int, bits_per_symbol: int) -> Selection:
    return Selection(
        start=(PUNCTURED_COLUMNS + _FIRST_COLUMN[shape.base_graph][redundancy_version]) * shape.lifting,
        first_sent=PUNCTURED_COLUMNS * shape.lifting,
        first_filler=shape.bits,
        first_parity=MESSAGE_COLUMNS[shape.base_graph] * shape.lifting,
        bits_per_symbol=bits_per_symbol,
    )


@kernel
def find_places(walk: Selection, blocks: int, codeword_bits: int, places: np.ndarray) -> None:
    """For each bit that is sent, its place among the codewords, which lie end to end."""
    symbols = len(places) // walk.bits_per_symbol
    begin = 0
    for block in range(blocks):
        # The last blocks share what does not divide evenly.
        share = symbols // blocks + (block >= blocks - symbols % blocks)
        place = walk.start
        # The interleaver: the first bits of the walk are the first of each symbol.
        for bit in range(walk.bits_per_symbol):
            for symbol in range(share):
                if place == codeword_bits:
                    place = walk.first_sent
                if walk.first_filler <= place < walk.first_parity:
                    place = walk.first_parity
                places[begin + symbol * walk.bits_per_symbol + bit] = block * codeword_bits + place
                place += 1
        begin += share * walk.bits_per_symbol


@kernel
def combine(llrs: np.ndarray, places: np.ndarray, heard: np.ndarray) -> None:
    """Add LLRs to what was `heard` of the codewords before."""
    for index in range(len(places)):
        place = places[index]
        heard[place] = min(max(heard[place] + llrs[index], -LLR_LIMIT), LLR_LIMIT)
