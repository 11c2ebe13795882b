"""exp(j2π·x) in single precision, by polynomials: a loop that calls sin and cos would not vectorize."""

import math

import numpy as np

from hw_model.compiler.jit import kernel

# The Taylor series of sin(πx) / x and cos(πx) in x², as far as single precision needs them for |x| ≤ ½.
_SINE = tuple(np.float32((-1) ** (n // 2) * math.pi**n / math.factorial(n)) for n in range(1, 13, 2))
_COSINE = tuple(np.float32((-1) ** (n // 2) * math.pi**n / math.factorial(n)) for n in range(0, 14, 2))


@kernel
def phasor(cycles: float) -> tuple[np.float32, np.float32]:
    """The cosine and sine of 2π·cycles."""
    return small_phasor(fraction(cycles))


@kernel
def fraction(cycles: float) -> np.float32:
    """The distance from the nearest whole number, which single precision can hold however many cycles there are."""
    return np.float32(cycles - np.floor(cycles + 0.5))


@kernel
def small_phasor(x: np.float32) -> tuple[np.float32, np.float32]:
    """`phasor` for |x| ≤ ½: the square of half the angle's."""
    t = x * x
    s = _SINE
    c = _COSINE
    sine = x * (s[0] + t * (s[1] + t * (s[2] + t * (s[3] + t * (s[4] + t * s[5])))))
    cosine = c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * (c[5] + t * c[6])))))
    return cosine * cosine - sine * sine, (sine + sine) * cosine
