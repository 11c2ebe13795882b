"""Checksums, and the cutting of a transport block into code blocks (TS 38.212, 5.1 and 5.2.2)."""

import bisect
import math
from functools import lru_cache
from typing import NamedTuple

import anycrc
import numpy as np

from ue_emulator.coding.graphs import COLUMNS, LIFTING_SIZES, MESSAGE_COLUMNS, Graph, lifted

CRC_BITS = 24
_LONGEST_CODE_BLOCK = {1: 8448, 2: 3840}
_CRC_24A = anycrc.Model("CRC24-LTE-A")
_CRC_24B = anycrc.Model("CRC24-LTE-B")


class Shape(NamedTuple):
    """How a transport block of some size is coded."""

    base_graph: int
    code_blocks: int
    """The standard's C."""
    bits: int
    """In each, with the checksums: K′. Fillers make up the rest of the message's columns."""
    lifting: int
    """Z."""

    @property
    def graph(self) -> Graph:
        return lifted(self.base_graph, self.lifting)

    @property
    def codeword_bits(self) -> int:
        return COLUMNS[self.base_graph] * self.lifting


def choose_base_graph(size: int, code_rate: float) -> int:
    """For `size` bytes (7.2.2)."""
    bits = 8 * size
    return 2 if bits <= 292 or code_rate <= 0.25 or (bits <= 3824 and code_rate <= 0.67) else 1


def _code_blocks(size: int, base_graph: int) -> int:
    bits = 8 * size + CRC_BITS
    longest = _LONGEST_CODE_BLOCK[base_graph]
    return 1 if bits <= longest else math.ceil(bits / (longest - CRC_BITS))


def divides_evenly(size: int, base_graph: int) -> bool:
    """The standard knows only sizes that do."""
    return (8 * size + CRC_BITS) % _code_blocks(size, base_graph) == 0


@lru_cache(256)
def shape_of(size: int, base_graph: int) -> Shape:
    """For `size` bytes. Raises ValueError."""
    if not divides_evenly(size, base_graph):
        raise ValueError(f"{size} bytes do not divide evenly into code blocks")
    total = 8 * size + CRC_BITS
    count = _code_blocks(size, base_graph)
    bits = total if count == 1 else total // count + CRC_BITS
    columns = MESSAGE_COLUMNS[base_graph]
    if base_graph == 2 and total <= 640:
        columns = 9 if total > 560 else 8 if total > 192 else 6
    lifting = LIFTING_SIZES[bisect.bisect_left(LIFTING_SIZES, bits / columns)]
    return Shape(base_graph=base_graph, code_blocks=count, bits=bits, lifting=lifting)


def _bits_of(data: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(data, np.uint8))


def segment(payload: bytes, shape: Shape) -> np.ndarray:
    """The code blocks, with their checksums: (count, bits)."""
    parts = _bits_of(payload + _CRC_24A.calc(payload).to_bytes(3)).reshape(shape.code_blocks, -1)
    if shape.code_blocks == 1:
        return parts
    # Zeros in front fill the first byte, and change no CRC that starts from zero.
    whole_bytes = np.hstack([np.zeros((len(parts), -parts.shape[1] % 8), np.uint8), parts])
    checksums = b"".join(_CRC_24B.calc(part.tobytes()).to_bytes(3) for part in np.packbits(whole_bytes, axis=1))
    return np.hstack([parts, _bits_of(checksums).reshape(shape.code_blocks, CRC_BITS)])


def count_intact(code_blocks: np.ndarray, shape: Shape) -> int:
    """From the first on. A lone code block has no checksum but the transport block's."""
    if shape.code_blocks > 1:
        # The zeros that fill the last byte leave a checksum right or wrong.
        for index, packed in enumerate(np.packbits(code_blocks, axis=1)):
            if _CRC_24B.calc(packed.tobytes()):
                return index
    return len(code_blocks)


def join(code_blocks: np.ndarray, shape: Shape) -> bytes | None:
    """The payload, if its checksum is right."""
    parts = code_blocks if shape.code_blocks == 1 else code_blocks[:, :-CRC_BITS]
    checked = np.packbits(parts.ravel()).tobytes()
    return checked[:-3] if _CRC_24A.calc(checked) == 0 else None
