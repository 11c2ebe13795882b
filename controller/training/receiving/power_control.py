"""Keeping one UE's pilots from drowning another's."""

import math
from collections.abc import Sequence

_NOISE_MARGIN = 10.0
"""A UE is never held below this multiple of the noise for the sake of one that can hardly be heard."""
_STATIONS_HEADROOM_DB = 10
"""In a joint frame, the error of the station's channel disturbs every user, so it may stand this much higher."""
_FINE_BITS = 8
"""With coarser converters, its distortion would then drown the weakest user."""


def backoffs_db(received: Sequence[float], noise_var: float, max_imbalance_db: float, adc_bits: int) -> tuple[int, ...]:
    """Whole decibels by which each UE lowers its pilots, given the power (noise included) of its probe."""
    weakest = max(min(received) - noise_var, _NOISE_MARGIN * noise_var)
    # Signs alone keep little of a UE that is any weaker than another.
    allowed_db = [0 if adc_bits == 1 else max_imbalance_db] * len(received)
    if len(received) > 2 and adc_bits >= _FINE_BITS:
        allowed_db[0] += _STATIONS_HEADROOM_DB
    excess = (power / (weakest * 10 ** (own_db / 10)) for power, own_db in zip(received, allowed_db, strict=True))
    return tuple(min(round(10 * math.log10(max(own, 1))), 200) for own in excess)


def amplitudes(backoff_db: tuple[int, ...], full: tuple[float, float]) -> tuple[float, ...]:
    """Of the UEs' pilots, given those of the first UE and of any other at `full` power."""
    return tuple(full[min(side, 1)] * 10 ** (-own_db / 20) for side, own_db in enumerate(backoff_db))
