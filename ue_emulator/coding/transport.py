"""A transport block: from bytes to coded bits, and from the LLRs of any number of transmissions back to bytes."""

import numpy as np

from ue_emulator.coding import rate_matching, segmentation
from ue_emulator.coding.decoder import LLR_UNIT, decode_each
from ue_emulator.coding.encoder import add_parity
from ue_emulator.coding.rate_matching import LLR_LIMIT
from ue_emulator.coding.second_core import in_parts
from ue_emulator.coding.segmentation import Shape, shape_of

_P_ERROR = 1 / (1 + np.exp(np.arange(LLR_LIMIT + 1) / LLR_UNIT))
_INFORMATION = 1 + _P_ERROR * np.log2(_P_ERROR) + (1 - _P_ERROR) * np.log2(1 - _P_ERROR)
"""In an LLR of each magnitude."""


def encode(
    payload: bytes, base_graph: int, coded_bits: int, redundancy_version: int = 0, bits_per_symbol: int = 2
) -> np.ndarray:
    """`coded_bits` is a multiple of `bits_per_symbol`."""
    shape = shape_of(len(payload), base_graph)
    return _coded(segmentation.segment(payload, shape), shape, coded_bits, redundancy_version, bits_per_symbol)


def _coded(
    code_blocks: np.ndarray, shape: Shape, coded_bits: int, redundancy_version: int, bits_per_symbol: int
) -> np.ndarray:
    runs, reach = rate_matching.selection(shape, coded_bits, redundancy_version, bits_per_symbol)
    codewords = np.zeros((shape.code_blocks, reach), np.uint8)
    coded = np.empty(coded_bits, np.uint8)
    graph = shape.graph

    def code_part(part: slice) -> None:
        codewords[part, : shape.bits] = code_blocks[part]
        add_parity(graph, codewords[part])
        first, stop = runs[:, 0].searchsorted((part.start, part.stop))
        rate_matching.select(codewords, runs[first:stop], bits_per_symbol, coded)

    in_parts(code_part, len(codewords), code_blocks.size)
    return coded


class HarqBuffer:
    """All that was heard of one transport block of `size` bytes. Raises ValueError for a size that cannot be."""

    def __init__(self, size: int, base_graph: int) -> None:
        shape = shape_of(size, base_graph)
        self.size = size
        self.shape = shape
        self._heard = np.zeros((shape.code_blocks, 0), np.int16)
        """Each codeword as far as any transmission has reached. At a high rate that is less than half of it."""
        self._code_blocks = np.empty((shape.code_blocks, shape.bits), np.uint8)
        self._decoded = 0
        """So many code blocks, from the first, have passed their checksums."""

    def add(self, llrs: np.ndarray, redundancy_version: int = 0, bits_per_symbol: int = 2) -> None:
        shape = self.shape
        runs, reach = rate_matching.selection(shape, len(llrs), redundancy_version, bits_per_symbol)
        earlier = self._heard
        if reach > earlier.shape[1]:
            self._heard = np.zeros((shape.code_blocks, reach), np.int16)
            self._heard[:, shape.bits : shape.graph.message_columns * shape.lifting] = LLR_LIMIT  # fillers are zeros
            self._heard[:, : earlier.shape[1]] = earlier
        rate_matching.combine(llrs, runs, bits_per_symbol, self._heard)

    def decode(self) -> bytes | None:
        """The payload, or None. One code block that fails loses the whole, so the later ones wait for the next try."""
        shape = self.shape
        graph = shape.graph
        heard = self._heard[self._decoded :]
        bits = self._code_blocks[self._decoded :]

        def decode_part(part: slice) -> tuple[int, int]:
            return part.start + decode_each(graph, heard[part], bits[part]), part.stop

        reached = in_parts(decode_part, len(bits), bits.size)
        found = min((end for end, stop in reached if end < stop), default=len(bits))
        self._decoded += segmentation.count_intact(bits[:found], shape)
        if self._decoded < shape.code_blocks:
            return None
        self._decoded = 0  # if the last checksum fails, nobody knows which of them is wrong
        return segmentation.join(self._code_blocks, shape)

    def as_sent(self, coded_bits: int, redundancy_version: int = 0, bits_per_symbol: int = 2) -> np.ndarray:
        """What `encode` gives for the payload that `decode` has found."""
        return _coded(self._code_blocks, self.shape, coded_bits, redundancy_version, bits_per_symbol)

    def information(self) -> float:
        """What the LLRs say of themselves, over the bits to be found, in the code block that failed."""
        shape = self.shape
        fillers = shape.graph.message_columns * shape.lifting - shape.bits
        return float(_INFORMATION.take(abs(self._heard[self._decoded])).sum() - fillers) / shape.bits
