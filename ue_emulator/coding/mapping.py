"""Coded bits to the modem's labels, and equalized symbols back to LLRs.

A *symbol* here is all streams together, on one subcarrier of one slot. It takes the next bits, stream after stream, and
each label's highest bit first. `places` says where in the frame each symbol goes.
"""

import math
from functools import lru_cache

import numpy as np

from hw_model.compiler.jit import ZERO, kernel, kernel_that_allocates
from protocol import sequences
from ue_emulator import modem
from ue_emulator.coding.decoder import LLR_UNIT

_STRONGEST = 20 * LLR_UNIT
"""No single hearing is trusted further, so that the checks can overrule one that the receiver's model got wrong."""
_BATCH = 256
"""Symbols that are demapped together: enough for vector instructions, and few enough for the nearest cache."""


@lru_cache(8)
def spread(symbols: int) -> np.ndarray:
    """Steps of about the golden ratio take every block all over the frame, so that all meet the same fades."""
    stride = symbols * 618 // 1000
    while math.gcd(stride, symbols) != 1:
        stride += 1
    return np.arange(symbols) * stride % symbols


def scrambling(seed: int, bits: int) -> np.ndarray:
    words = sequences.splitmix64(seed, np.arange(-(-bits // 64)))
    return np.unpackbits(words.astype(">u8").view(np.uint8), count=bits)


@kernel
def descramble(llrs: np.ndarray, scrambling_bits: np.ndarray) -> None:
    for index in range(len(llrs)):
        llrs[index] *= 1 - 2 * np.int16(scrambling_bits[index])


@kernel
def count_wrong(llrs: np.ndarray, scrambling_bits: np.ndarray, sent: np.ndarray) -> int:
    """The scrambled bits that were `sent` and heard otherwise. `llrs` are descrambled; a bit in the balance is a 0."""
    wrong = np.int32(0)  # which fits more sums into a vector
    for index in range(len(llrs)):
        as_heard = np.int16(llrs[index] * (1 - 2 * np.int16(scrambling_bits[index])))
        wrong = np.int32(wrong + ((as_heard < 0) != (sent[index] != 0)))
    return int(wrong)


def to_labels(bits: np.ndarray, modulation: tuple[int, ...], places: np.ndarray) -> np.ndarray:
    """(symbols, streams)."""
    labels = np.empty((len(places), len(modulation)), np.int64)
    _cut_labels(_packed(bits), np.array(modulation), places, labels)
    return labels


def squared_error(bits: np.ndarray, modulation: tuple[int, ...], symbols: np.ndarray) -> float:
    """Of the `symbols` (symbols, streams) against the points that carry `bits`, summed."""
    return _sum_squared_errors(_packed(bits), np.array(modulation), _points(modulation), symbols)


def _packed(bits: np.ndarray) -> np.ndarray:
    """With room for `_label_at` to read past the end."""
    return np.concatenate([np.packbits(bits), np.zeros(2, np.uint8)])


@lru_cache(16)
def _points(modulation: tuple[int, ...]) -> np.ndarray:
    """(labels, streams). A smaller constellation repeats."""
    labels = np.arange(2 ** max(modulation))[:, None] % 2 ** np.array(modulation)
    return modem.modulate(labels, modulation)


@kernel
def _cut_labels(packed: np.ndarray, modulation: np.ndarray, places: np.ndarray, labels: np.ndarray) -> None:
    at = ZERO
    for place in places:
        for stream in range(len(modulation)):
            labels[place, stream] = _label_at(packed, at, modulation[stream])
            at += modulation[stream]


@kernel
def _sum_squared_errors(packed: np.ndarray, modulation: np.ndarray, points: np.ndarray, symbols: np.ndarray) -> float:
    total = 0.0
    at = ZERO
    for index in range(len(symbols)):
        for stream in range(len(modulation)):
            error = symbols[index, stream] - points[_label_at(packed, at, modulation[stream]), stream]
            total += error.real * error.real + error.imag * error.imag
            at += modulation[stream]
    return total


@kernel
def _label_at(packed: np.ndarray, at: int, bits: int) -> int:
    """It lies within three bytes."""
    first = np.uint64(at >> 3)  # unsigned, or each look-up would allow for an index from the end
    window = packed[first] << 16 | packed[1:][first] << 8 | packed[2:][first]
    return window >> (24 - (at & 7) - bits) & ((1 << bits) - 1)


@kernel_that_allocates
def to_llrs(symbols: np.ndarray, sinrs: np.ndarray, modulation: np.ndarray, llrs: np.ndarray) -> None:
    """By the nearest point with each value of the bit (max-log).

    `symbols` and `sinrs` are (symbols, streams), and `llrs` is (symbols, bits of all streams).
    """
    levels = np.empty((2, _BATCH))
    weights = np.empty(_BATCH)
    of_bit = np.empty(_BATCH, np.int32)
    for start in range(0, len(symbols), _BATCH):
        batch = symbols[start : start + _BATCH]
        of_batch = llrs[start : start + _BATCH]
        column = 0
        for stream in range(len(modulation)):
            half = modulation[stream] // 2
            unit = math.sqrt(1.5 / ((1 << 2 * half) - 1))
            for index in range(len(batch)):
                symbol = batch[index, stream]
                levels[0, index] = symbol.real / unit
                levels[1, index] = symbol.imag / unit
                weights[index] = LLR_UNIT * unit * unit * sinrs[start + index, stream]
            for rail in range(2):
                for bit in range(half):
                    _demap_bit(levels[rail], weights, float(1 << half - bit), of_bit[: len(batch)])
                    _put_column(of_bit, of_batch[:, column])
                    column += 1


@kernel
def _demap_bit(levels: np.ndarray, weights: np.ndarray, reach: float, llrs: np.ndarray) -> None:
    """The highest bit of a rail whose points are the odd integers within `reach`.

    Folding the `levels` at its boundary leaves the same problem at half the size, for the next bit.
    """
    for index in range(len(llrs)):
        level = levels[index]
        distance = abs(level)
        nearest = min(2 * np.floor(distance / 2) + 1, reach - 1)
        strength = min(weights[index] * (nearest + 1) * (2 * distance + 1 - nearest), _STRONGEST)
        llrs[index] = np.rint(math.copysign(strength, -level))
        levels[index] = reach / 2 - distance


@kernel
def _put_column(values: np.ndarray, column: np.ndarray) -> None:
    for index in range(len(column)):
        column[index] = values[index]
