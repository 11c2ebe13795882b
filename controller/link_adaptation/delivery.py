"""What a receiver's count of bits and errors is worth."""

import math


def delivered_bits(bits: int, errors: int) -> float:
    """The capacity of a binary symmetric channel with this error ratio, over that many bits."""
    ratio = min(errors / bits, 0.5) if bits else 0
    return bits * (1 + sum(p * math.log2(p) for p in (ratio, 1 - ratio) if p))
