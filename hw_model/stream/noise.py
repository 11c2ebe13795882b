"""Thermal noise at tens of megasamples a second, which is several times what NumPy's Gaussian generator gives."""

from collections.abc import Sequence

import numpy as np

from hw_model.compiler.jit import kernel

_TILE = 256
"""Samples that are drawn at once, each from two generators of its own. Part of what a seed means."""
_F = np.float32
_U = np.uint32
_BITS_OF_ROOT_HALF = int(_F(0.5**0.5).view(np.int32))


class ThermalNoise:
    """The samples depend on the seed alone, not on the portions in which they are taken."""

    def __init__(self, seed: Sequence[int], rms: float) -> None:
        self._states = np.random.SeedSequence(seed).generate_state(4 * 2 * _TILE).reshape(4, -1)
        self._rms = _F(rms)
        self._words = np.empty(2 * _TILE, np.int32)
        self._tile = np.empty(2 * _TILE, _F)
        self._used = len(self._tile)

    def add_to(self, samples: np.ndarray) -> None:
        self._used = _add_noise(self._states, self._rms, self._words, self._tile, self._used, samples.view(_F))


def warm_up() -> None:
    ThermalNoise([0], 1).add_to(np.zeros(1, np.complex64))


@kernel
def _add_noise(
    states: np.ndarray, rms: np.float32, words: np.ndarray, tile: np.ndarray, used: int, parts: np.ndarray
) -> int:
    """Goes on where `used` values of the `tile` are gone, and returns that count for the next call."""
    while len(parts):
        if used == len(tile):
            xoshiro(states[0], states[1], states[2], states[3], words)
            box_muller(words, rms, tile)
            used = 0
        fresh = tile[used:]
        count = min(len(parts), len(fresh))
        for n in range(count):
            parts[n] += fresh[n]
        parts = parts[count:]
        used += count
    return used


@kernel
def xoshiro(s0: np.ndarray, s1: np.ndarray, s2: np.ndarray, s3: np.ndarray, words: np.ndarray) -> None:
    """One step of Blackman and Vigna's xoshiro128++, for as many generators side by side as there are `words`."""
    for n in range(len(words)):
        a, b, c, d = s0[n], s1[n], s2[n], s3[n]
        total = _U(a + d)
        words[n] = np.int32(_U(_U(total << 7) | _U(total >> 25)) + a)
        c = _U(c ^ a)
        d = _U(d ^ b)
        s0[n] = a ^ d
        s1[n] = b ^ c
        s2[n] = c ^ _U(b << 9)
        s3[n] = _U(d << 11) | _U(d >> 21)


@kernel
def box_muller(words: np.ndarray, rms: np.float32, parts: np.ndarray) -> None:
    """A sample of CN(0, rms²) for each two random words, with its real and imaginary part side by side in `parts`.

    The first half of `words` gives the radii, √(−ln u), and the second the angles. Series stand in for the logarithm,
    sine and cosine, right to 1e-5, since the compiler has vector instructions for none of the three.
    """
    count = len(words) // 2
    angle_words = words[count:]
    for n in range(count):
        # u = 2^exponent · mantissa, with the mantissa between √½ and √2
        uniform = _F(np.int32((words[n] & 0x7FFFFFFF) | 1)) * _F(2.0**-31)
        bits = _F(uniform).view(np.int32)
        exponent = np.int32(np.int32(bits - _BITS_OF_ROOT_HALF) >> 23)
        mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
        ratio = (mantissa - _F(1)) / (mantissa + _F(1))
        square = ratio * ratio
        series = _F(2) + square * (_F(2 / 3) + square * (_F(2 / 5) + square * _F(2 / 7)))
        radius = rms * np.sqrt(abs(_F(exponent) * _F(np.log(2)) + ratio * series))
        # The angle covers half a circle, and the first word's sign picks the half.
        radius = -radius if words[n] < 0 else radius
        angle = _F(angle_words[n]) * _F(np.pi * 2.0**-32)
        square = angle * angle
        cosine = _F(1 / 40320) - square * _F(1 / 3628800)
        cosine = _F(1) + square * (_F(-1 / 2) + square * (_F(1 / 24) + square * (_F(-1 / 720) + square * cosine)))
        sine = _F(-1 / 5040) + square * _F(1 / 362880)
        sine = angle * (_F(1) + square * (_F(-1 / 6) + square * (_F(1 / 120) + square * sine)))
        parts[2 * n] = radius * cosine
        parts[2 * n + 1] = radius * sine
