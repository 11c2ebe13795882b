"""Checks that hold objects made in Python to the rules for files. Each raises InputError, which names the field."""

import dataclasses
import math
import reprlib
from numbers import Real
from typing import Any, Self, TypeVar

import numpy as np

from hw_model.errors import InputError
from hw_model.geometry import Spacing
from hw_model.settings import MAX_ELEMENTS

MAX_MAGNITUDE = 1e30
Kind = TypeVar("Kind")
Shape = tuple[int | str, ...]
"""A number is the length that an axis must have; a name stands for any length."""


class Checked:
    """For a frozen dataclass whose `__post_init__` checks its fields, and may put them in their usual form."""

    @classmethod
    def unchecked(cls, **fields: Any) -> Self:
        """For the frame loop, whose values are our own, and where each microsecond counts."""
        made = object.__new__(cls)
        made.__dict__.update(fields)
        return made

    def _keep(self, **fields: Any) -> None:
        self.__dict__.update(fields)


def instance(name: str, value: Any, kind: type[Kind]) -> Kind:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}")
    return value


def rechecked(name: str, value: Any, kind: type[Kind]) -> Kind:
    """A copy that was checked just now, as arrays can be changed in place. It shares them with `value`."""
    made: Any = instance(name, value, kind)
    return dataclasses.replace(made)


def finite(values: np.ndarray, name: str) -> np.ndarray:
    if values.dtype.kind not in "fc":
        return values
    if not (sound := abs(values) < np.float64(MAX_MAGNITUDE)).all():
        place = tuple(map(int, np.unravel_index(sound.argmin(), values.shape)))
        raise InputError(f"{name} holds NaN, infinity or a value past {MAX_MAGNITUDE:g}: {values[place]} at {place}")
    return values


def array(name: str, value: Any, shape: Shape | None = None) -> np.ndarray:
    """Finite numbers, of any type."""
    try:
        values = np.asarray(value)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.dtype.kind not in "biufc" or np.ma.is_masked(value):
        raise InputError(f"{name} must be an array of numbers, not {reprlib.repr(value)}")
    if shape is not None and not _fits(values.shape, shape):
        raise InputError(f"{name} is shaped {values.shape}, not ({', '.join(map(str, shape))})")
    return finite(values, name)


def _fits(found: tuple[int, ...], wanted: Shape) -> bool:
    pairs = zip(found, wanted, strict=True)
    return len(found) == len(wanted) and all(isinstance(want, str) or size == want for size, want in pairs)


def complex_array(name: str, value: Any, shape: Shape) -> np.ndarray:
    """Not empty. A complex one keeps its precision and its layout."""
    values = array(name, value, shape)
    if not values.size:
        raise InputError(f"{name} is empty: it is shaped {values.shape}")
    return values if values.dtype.kind == "c" else values.astype(complex)


def real_array(name: str, value: Any, shape: Shape) -> np.ndarray:
    values = array(name, value, shape)
    if values.imag.any():
        raise InputError(f"{name} must be real")
    return np.ascontiguousarray(values.real, float)


def indices(name: str, value: Any, shape: Shape, count: int) -> np.ndarray:
    values = array(name, value, shape)
    whole = values.dtype.kind in "biu" or (values == values.real.round()).all()
    if not whole or not values.size or values.real.min() < 0 or values.real.max() >= count:
        raise InputError(f"{name} must hold whole numbers from 0 to {count - 1}: they count from zero, in MATLAB too")
    return np.ascontiguousarray(values.real, np.int64)


def number(name: str, value: Any, least: float = 0, most: float = MAX_MAGNITUDE) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        span = f"of at least {least:g}" if most >= MAX_MAGNITUDE else f"from {least:g} to {most:g}"
        raise InputError(f"{name} must be a finite number {span}, not {reprlib.repr(value)}")
    return float(value)


def count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 != 0 or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {reprlib.repr(value)}")
    return int(float(value))


def counts(name: str, value: Any) -> tuple[int, int]:
    values = array(name, value).ravel()
    if values.size != 2 or values.imag.any() or (values.real % 1).any() or values.real.min() < 1:
        raise InputError(f"{name} must be two whole numbers of at least 1")
    return int(values[0].real), int(values[1].real)


def ris_shape(value: Any) -> tuple[int, int]:
    shape = counts("ris_shape", value)
    if math.prod(shape) > MAX_ELEMENTS:
        raise InputError(f"ris_shape gives {math.prod(shape)} elements; the limit is {MAX_ELEMENTS}")
    return shape


def spacing(value: Any) -> Spacing:
    """One number where both axes are alike."""
    given = array("spacing_wavelengths", value).ravel()
    if len(given) not in (1, 2):
        raise InputError(f"spacing_wavelengths must be one number, or a pair for y and z; it has {len(given)}")
    dy, dz = (number("spacing_wavelengths", each.item(), least=0.1, most=1) for each in given[[0, -1]])
    return dy if dy == dz else (dy, dz)


def carrier_hz(value: Any) -> float | None:
    if value is None:
        return None
    if not (hertz := number("carrier_hz", value)):
        raise InputError("carrier_hz must be above zero")
    return hertz


def subcarrier_hz(value: Any, carrier: float | None, most: int) -> np.ndarray | None:
    if value is None:
        return None
    offsets = real_array("subcarrier_hz", array("subcarrier_hz", value).ravel(), ("subcarriers",))
    if not 1 <= len(offsets) <= most:
        raise InputError(f"subcarrier_hz has {len(offsets)} values; it may have 1 to {most}")
    if len(np.unique(offsets)) < len(offsets):
        raise InputError("subcarrier_hz must be different real numbers")
    if abs(offsets).max() >= (carrier or math.inf) / 2:
        raise InputError("subcarrier_hz must hold offsets from the carrier, not absolute frequencies")
    return offsets
