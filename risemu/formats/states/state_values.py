"""A table's numbers in our units: complex responses, and frequencies in hertz."""

from collections.abc import Sequence

import numpy as np

from hw_model.checks import finite
from risemu.formats.readers import tables
from risemu.formats.readers.tables import Column
from risemu.formats.states.state_headers import Header
from risemu.formats.states.state_rows import Rows, Say


def in_hertz(column: Column, rows: Rows) -> np.ndarray:
    values = rows.numbers(column)
    if column.unit not in tables.HERTZ and values.max() < 1e6:
        count = len(np.unique(values))
        raise ValueError(f"the table has {count} frequencies; give their unit in the heading, as in 'frequency (GHz)'")
    return finite(values * tables.HERTZ.get(column.unit or "", 1), column.heading)


def responses(header: Header, rows: Rows, say: Say) -> np.ndarray:
    columns = [header.only(quantity) for quantity in header.form]
    return combined(columns, [rows.numbers(column) for column in columns], say)


def combined(columns: Sequence[Column], parts: Sequence[np.ndarray], say: Say) -> np.ndarray:
    """From the real and imaginary parts, the magnitudes and phases, or the phases alone."""
    with np.errstate(all="ignore"):  # what overflows is refused afterwards
        if columns[0].quantity == "real":
            return parts[0] + 1j * parts[1]
        return _magnitudes(columns[0], parts[0], say) * np.exp(1j * _radians(columns[-1], parts[-1], say))


def _magnitudes(column: Column, values: np.ndarray, say: Say) -> np.ndarray:
    if column.quantity == "phase":
        say("no column is named 'magnitude' or 'magnitude_db', so every state has magnitude 1")
        return np.ones(values.shape)
    if not column.certainty:
        say(f"took {column.heading!r} for the magnitude")
    if column.unit == "db":
        return 10 ** ((-abs(values) if column.quantity == "loss" else values) / 20)
    if column.quantity == "loss" or (values < 0).any():
        raise ValueError(f"{column.heading!r} is no linear magnitude; for decibels, name the column 'magnitude_db'")
    return values


def _radians(column: Column, values: np.ndarray, say: Say) -> np.ndarray:
    if not column.certainty:
        say(f"took {column.heading!r} for the phase")
    if column.unit not in ("deg", "rad"):
        if (abs(values) < 4 * np.pi).all():
            raise ValueError(f"{column.heading!r} has no unit; name the column 'phase_deg' or 'phase_rad'")
        say(f"{column.heading!r} has no unit; its values are taken for degrees")
    return values if column.unit == "rad" else np.radians(values)
