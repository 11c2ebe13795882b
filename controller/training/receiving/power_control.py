"""Keeping one UE's pilots from drowning the other's."""

import math

_NOISE_MARGIN = 10.0
"""A UE is never held below this multiple of the noise for the sake of one that can hardly be heard."""


def backoffs_db(received: tuple[float, float], noise_var: float, max_imbalance_db: float) -> tuple[int, int]:
    """Whole decibels by which each UE lowers its pilots, given the power (noise included) of its probe."""
    weaker = max(min(received) - noise_var, _NOISE_MARGIN * noise_var)
    ceiling = weaker * 10 ** (max_imbalance_db / 10)
    first, second = (min(round(10 * math.log10(max(power / ceiling, 1))), 200) for power in received)
    return first, second


def amplitudes(backoff_db: tuple[int, int], full: tuple[float, float]) -> tuple[float, float]:
    """Of the UEs' pilots, given those at `full` power."""
    return full[0] * 10 ** (-backoff_db[0] / 20), full[1] * 10 ** (-backoff_db[1] / 20)
