"""A transport block: from bytes to coded bits, and from the LLRs of any number of transmissions back to bytes."""

from functools import lru_cache

import numpy as np

from ue_emulator.coding import rate_matching, segmentation
from ue_emulator.coding.decoder import LLR_UNIT, decode
from ue_emulator.coding.encoder import add_parity
from ue_emulator.coding.rate_matching import LLR_LIMIT
from ue_emulator.coding.segmentation import Shape, shape_of

_P_ERROR = 1 / (1 + np.exp(np.arange(LLR_LIMIT + 1) / LLR_UNIT))
_INFORMATION = 1 + _P_ERROR * np.log2(_P_ERROR) + (1 - _P_ERROR) * np.log2(1 - _P_ERROR)
"""In an LLR of each magnitude."""


@lru_cache(4)
def _places(shape: Shape, coded_bits: int, redundancy_version: int, bits_per_symbol: int) -> np.ndarray:
    places = np.empty(coded_bits, np.int64)
    walk = rate_matching.selection(shape, redundancy_version, bits_per_symbol)
    rate_matching.find_places(walk, shape.code_blocks, shape.codeword_bits, places)
    return places


def encode(
    payload: bytes, base_graph: int, coded_bits: int, redundancy_version: int = 0, bits_per_symbol: int = 2
) -> np.ndarray:
    """`coded_bits` is a multiple of `bits_per_symbol`."""
    shape = shape_of(len(payload), base_graph)
    codewords = np.zeros((shape.code_blocks, shape.codeword_bits), np.uint8)
    codewords[:, : shape.bits] = segmentation.segment(payload, shape)
    add_parity(shape.graph, codewords)
    return codewords.take(_places(shape, coded_bits, redundancy_version, bits_per_symbol))


class HarqBuffer:
    """All that was heard of one transport block of `size` bytes. Raises ValueError for a size that cannot be."""

    def __init__(self, size: int, base_graph: int) -> None:
        shape = shape_of(size, base_graph)
        self.size = size
        self.shape = shape
        self._heard = np.zeros((shape.code_blocks, shape.codeword_bits), np.int16)
        self._heard[:, shape.bits : shape.graph.message_columns * shape.lifting] = LLR_LIMIT  # the fillers are zeros
        self._code_blocks = np.empty((shape.code_blocks, shape.bits), np.uint8)
        self._decoded = 0
        """So many code blocks, from the first, have passed their checksums."""

    def add(self, llrs: np.ndarray, redundancy_version: int = 0, bits_per_symbol: int = 2) -> None:
        places = _places(self.shape, len(llrs), redundancy_version, bits_per_symbol)
        rate_matching.combine(llrs, places, self._heard.reshape(-1))

    def decode(self) -> bytes | None:
        """The payload, or None. One code block that fails loses the whole, so the later ones wait for the next try."""
        shape = self.shape
        while self._decoded < shape.code_blocks:
            bits = self._code_blocks[self._decoded]
            if not (decode(shape.graph, self._heard[self._decoded], bits) and segmentation.is_intact(bits, shape)):
                return None
            self._decoded += 1
        self._decoded = 0  # if the last checksum fails, nobody knows which of them is wrong
        return segmentation.join(self._code_blocks, shape)

    def information(self) -> float:
        """What the LLRs say of themselves, over the bits to be found, in the code block that failed."""
        shape = self.shape
        fillers = shape.graph.message_columns * shape.lifting - shape.bits
        return float(_INFORMATION.take(abs(self._heard[self._decoded])).sum() - fillers) / shape.bits
