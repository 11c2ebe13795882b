"""Hadamard matrices, and the two states that they are written in."""

from itertools import count
from math import isqrt

import numpy as np

from hw_model.surface.codebook import Codebook


def state_pair(book: Codebook, alone: bool = False) -> np.ndarray:
    """The two states farthest apart, stronger first. An element alone on its chain only needs the strongest."""
    states = np.arange(4) * np.pi / 2 if book.values is None else np.arange(len(book.values))
    values = book.coefficients(states)
    if alone:
        return states[[abs(values).argmax()] * 2]
    # The small second term settles ties in favour of two states that both absorb.
    merit = abs(values[:, None] - values) + 1e-9 * np.minimum.outer(abs(values), abs(values))
    pair = np.array(np.unravel_index(merit.argmax(), merit.shape))
    return states[pair[np.argsort(-abs(values[pair]), kind="stable")]]


def hadamard_order(least: int) -> int:
    """The first order from `least` on that Sylvester's construction (2^k) or Paley's (a prime 4k − 1, plus 1) gives."""
    return next(
        n
        for n in count(least)
        if n.bit_count() == 1 or (n % 4 == 0 and all((n - 1) % factor for factor in range(3, isqrt(n) + 1)))
    )


def hadamard_is_negative(order: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Where the chosen entries of a Hadamard matrix are −1."""
    if order.bit_count() == 1:
        return np.bitwise_count(rows & columns) % 2 == 1
    prime = order - 1
    is_square = np.zeros(prime, bool)
    is_square[np.arange(prime) ** 2 % prime] = True
    return is_square[(rows - columns) % prime] & (rows < prime) & (columns < prime)
