"""Keeping one UE's pilots from drowning another's."""

import math
from collections.abc import Sequence

_NOISE_MARGIN = 10.0
"""A UE is never held below this multiple of the noise for the sake of one that can hardly be heard."""


def backoffs_db(received: Sequence[float], noise_var: float, max_imbalance_db: float) -> tuple[int, ...]:
    """Whole decibels by which each UE lowers its pilots, given the power (noise included) of its probe."""
    weakest = max(min(received) - noise_var, _NOISE_MARGIN * noise_var)
    ceiling = weakest * 10 ** (max_imbalance_db / 10)
    return tuple(min(round(10 * math.log10(max(power / ceiling, 1))), 200) for power in received)


def amplitudes(backoff_db: tuple[int, ...], full: tuple[float, float]) -> tuple[float, ...]:
    """Of the UEs' pilots, given those of the first UE and of any other at `full` power."""
    return tuple(full[min(side, 1)] * 10 ** (-own_db / 20) for side, own_db in enumerate(backoff_db))
