"""The `paths` of `feedback`: a cascaded channel as a few waves, each in about five bytes."""

import math
from typing import NamedTuple

import numpy as np

Sizes = tuple[int, int, int, int]
"""The elements along y and z, the receiver's antennas, and the sender's."""

_FINE_BITS = 4
"""Beyond those that name a beam. Each axis then adds an error of −30 dB; with one bit less they would add up to more
than a good fit leaves."""
_PHASE_BITS = 5
_LEVEL_BITS = 5
_UNUSED = 2**_LEVEL_BITS - 1
"""The level of a place that holds no wave. The others are decibels below the strongest."""


class Waves(NamedTuple):
    """At the indices i, a wave is gain · exp(j2π · cycles · i)."""

    gains: np.ndarray
    cycles: np.ndarray
    """From one index to the next, along each axis of `Sizes`: (waves, 4)."""

    def cascade(self, sizes: Sizes) -> np.ndarray:
        """Their sum: (elements, the receiver's antennas, the sender's)."""
        y, z, r, t = (np.exp(2j * np.pi * np.outer(self.cycles[:, axis], range(n))) for axis, n in enumerate(sizes))
        total = np.einsum("w,wy,wz,wr,wt->yzrt", self.gains, y, z, r, t, optimize=True)
        return total.reshape(-1, *sizes[2:])


def size_bytes(places: int, sizes: Sizes) -> int:
    return math.ceil(places * sum(_widths(sizes)) / 8)


def encode(waves: Waves, places: int, sizes: Sizes) -> tuple[bytes, float]:
    """The strongest waves that there are places for, and the magnitude of the first."""
    kept = np.argsort(-abs(waves.gains))[: min(places, np.count_nonzero(waves.gains))]
    cycles = waves.cycles[kept]
    # About the middle, an error in the cycles shifts the ends least.
    gains = waves.gains[kept] * np.exp(2j * np.pi * cycles @ _middles(sizes))
    strongest = float(abs(gains).max(initial=0))
    widths = _widths(sizes)
    steps = 2 ** np.array(widths[:-1])
    phases = np.column_stack([cycles, np.angle(gains) / (2 * np.pi)])
    codes = np.zeros((places, len(widths)), int)
    codes[:, -1] = _UNUSED
    codes[: len(kept), :-1] = np.round(phases * steps) % steps
    codes[: len(kept), -1] = np.minimum(np.round(20 * np.log10(strongest / abs(gains))), _UNUSED)
    digits = [codes[:, [field]] >> np.arange(width)[::-1] & 1 for field, width in enumerate(widths)]
    return np.packbits(np.hstack(digits)).tobytes(), strongest


def decode(packed: bytes, strongest: float, places: int, sizes: Sizes) -> Waves:
    widths = _widths(sizes)
    digits = np.unpackbits(np.frombuffer(packed, np.uint8), count=places * sum(widths)).reshape(places, -1)
    fields = np.split(digits, np.cumsum(widths)[:-1], axis=1)
    codes = np.column_stack([field @ 2.0 ** np.arange(field.shape[1])[::-1] for field in fields])
    codes = codes[codes[:, -1] != _UNUSED]
    phases = codes[:, :-1] / 2 ** np.array(widths[:-1])
    cycles = phases[:, :-1]
    magnitudes = strongest * 10 ** (-codes[:, -1] / 20)
    return Waves(magnitudes * np.exp(2j * np.pi * (phases[:, -1] - cycles @ _middles(sizes))), cycles)


def _widths(sizes: Sizes) -> list[int]:
    """Of a wave's fields, in bits. An axis of one shows no direction."""
    return [*((n - 1).bit_length() + _FINE_BITS if n > 1 else 0 for n in sizes), _PHASE_BITS, _LEVEL_BITS]


def _middles(sizes: Sizes) -> np.ndarray:
    return np.array(sizes) // 2
