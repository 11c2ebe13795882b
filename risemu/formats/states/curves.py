"""Responses over frequency, each on a grid of its own, and putting them on one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hw_model.surface.state_sweep import in_ghz, interpolate
from risemu.errors import InputError
from risemu.formats.notes import note

_SAME_WITHIN = 1e-9
"""Relative. The same frequency differs by rounding when files write it in other units."""


class Curve(NamedTuple):
    name: str
    hertz: np.ndarray
    """Rising."""
    values: np.ndarray
    ohms: tuple[float, ...] | None = None
    """The ports' reference impedances, if the file states them for all frequencies."""


def rising(curve: Curve, question: str) -> Curve:
    """From one that was swept up or down. Raises InputError, with the `question`, for one that goes both ways."""
    steps = np.diff(curve.hertz)
    if curve.hertz.min() < 0 or ((steps < 0).any() and (steps > 0).any()):
        raise InputError(f"{curve.name}: the frequencies do not rise; {question}")
    hertz, firsts = np.unique(curve.hertz, return_index=True)  # the segments of a sweep share their ends
    return curve._replace(hertz=hertz, values=curve.values[firsts])


def on_one_grid(curves: Sequence[Curve]) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies that all cover, and the values (frequencies, curves) there."""
    first = curves[0]
    if all(_same(first.hertz, curve.hertz) for curve in curves):
        return first.hertz, np.column_stack([curve.values for curve in curves])
    starts_last = max(curves, key=lambda curve: curve.hertz[0])
    ends_first = min(curves, key=lambda curve: curve.hertz[-1])
    lowest = starts_last.hertz[0] * (1 - _SAME_WITHIN)
    highest = ends_first.hertz[-1] * (1 + _SAME_WITHIN)
    if lowest > highest:
        raise InputError(
            f"the frequencies do not overlap: {ends_first.name} covers {in_ghz(ends_first.hertz)}, "
            f"and {starts_last.name} {in_ghz(starts_last.hertz)}"
        )
    finest = max((curve.hertz[(lowest <= curve.hertz) & (curve.hertz <= highest)] for curve in curves), key=len)
    note(f"the grids of frequency differ, so all were interpolated to the finest over the {in_ghz(finest)} in common")
    return finest, np.column_stack([interpolate(finest, curve.hertz, curve.values) for curve in curves])


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return len(one) == len(other) and np.allclose(one, other, rtol=_SAME_WITHIN, atol=0)
