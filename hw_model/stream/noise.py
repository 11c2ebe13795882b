"""Thermal noise at tens of megasamples a second, which is several times what NumPy's Gaussian generator gives."""

from collections.abc import Sequence

import numpy as np

from hw_model.compiler.jit import kernel

_CHUNK = 2**14
"""Samples that are drawn at once. Part of what a seed means, and small enough to stay in the cache."""
_F = np.float32
_BITS_OF_ROOT_HALF = int(_F(0.5**0.5).view(np.int32))


class ThermalNoise:
    """The samples depend on the seed alone, not on the portions in which they are taken."""

    def __init__(self, seed: Sequence[int], rms: float) -> None:
        self._bits = np.random.SFC64(seed)
        self._rms = _F(rms)
        self._chunk = np.empty(_CHUNK, np.complex64)
        self._left = self._chunk[:0]

    def add_to(self, samples: np.ndarray) -> None:
        while len(samples):
            if not len(self._left):
                box_muller(self._bits.random_raw(_CHUNK).view(np.int32), self._rms, self._chunk.view(_F))
                self._left = self._chunk
            count = min(len(samples), len(self._left))
            samples[:count] += self._left[:count]
            samples = samples[count:]
            self._left = self._left[count:]


def warm_up() -> None:
    ThermalNoise([0], 1).add_to(np.zeros(1, np.complex64))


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
