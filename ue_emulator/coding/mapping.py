"""Coded bits to the modem's labels, and equalized symbols back to LLRs.

A *symbol* here is all streams together, on one subcarrier of one slot. It takes the next bits, stream after stream, and
each label's highest bit first. `places` says where in the frame each symbol goes.
"""

import math
from functools import lru_cache

import numpy as np

from hw_model.compiler.jit import kernel
from protocol import sequences
from ue_emulator.coding.decoder import LLR_UNIT

_STRONGEST = 20 * LLR_UNIT
"""No single hearing is trusted further, so that the checks can overrule one that the receiver's model got wrong."""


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
def to_labels(bits: np.ndarray, modulation: np.ndarray, places: np.ndarray, labels: np.ndarray) -> None:
    """`labels` is (symbols, streams)."""
    at = 0
    for place in places:
        for stream in range(len(modulation)):
            label = 0
            for _ in range(modulation[stream]):
                label = 2 * label + bits[at]
                at += 1
            labels[place, stream] = label


@kernel
def to_llrs(
    symbols: np.ndarray, sinrs: np.ndarray, modulation: np.ndarray, places: np.ndarray, llrs: np.ndarray
) -> None:
    """By the nearest point with each value of the bit (max-log). `symbols` and `sinrs` are (streams, symbols)."""
    bits_per_symbol = len(llrs) // len(places)
    first = 0
    for stream in range(len(modulation)):
        half = modulation[stream] // 2
        unit = math.sqrt(1.5 / (4**half - 1))
        for index in range(len(places)):
            symbol = symbols[stream, places[index]]
            weight = LLR_UNIT * unit * unit * sinrs[stream, places[index]]
            at = index * bits_per_symbol + first
            _demap_rail(symbol.real / unit, weight, llrs[at : at + half])
            _demap_rail(symbol.imag / unit, weight, llrs[at + half : at + 2 * half])
        first += 2 * half


@kernel
def _demap_rail(level: float, weight: float, llrs: np.ndarray) -> None:
    """The points lie on the odd integers. Folding at each bit's boundary leaves the same problem at half the size."""
    reach = float(1 << len(llrs))
    for bit in range(len(llrs)):
        distance = abs(level)
        nearest = min(2 * np.floor(distance / 2) + 1, reach - 1)
        strength = min(weight * (nearest + 1) * (2 * distance + 1 - nearest), _STRONGEST)
        llrs[bit] = np.rint(math.copysign(strength, -level))
        reach /= 2
        level = reach - distance
