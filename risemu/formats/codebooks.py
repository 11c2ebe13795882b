"""A table of measured states, as a spreadsheet, an instrument or a field solver exports it."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import islice, product, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hw_model.codebook import Codebook
from hw_model.settings import RadioSettings
from risemu.errors import InputError
from risemu.formats import tables
from risemu.formats.notes import note
from risemu.formats.tables import Column, Row
from risemu.formats.text import read_text

_FORMS = (("real", "imag"), ("magnitude", "phase"), ("loss", "phase"), ("phase",))
_MAX_GAIN = 10
_HEADER_WITHIN_LINES = 200
Say = Callable[[str], None]


class _Header(NamedTuple):
    columns: list[Column]
    form: tuple[str, ...]
    delimiter: str
    end: int
    """Its last line."""

    def best(self, quantity: str) -> list[Column]:
        """The columns that most plainly give `quantity`."""
        found = [column for column in self.columns if column.quantity == quantity]
        found.sort(key=lambda column: (column.certainty, column.unit is not None, column.unit != "db"), reverse=True)
        return [column for column in found if column[3:] == found[0][3:]]

    def only(self, quantity: str) -> Column:
        first, *others = self.best(quantity)
        if others:
            raise ValueError(f"both {first.heading!r} and {others[0].heading!r} could be the {quantity}; keep one")
        return first


def read_codebook(path: str | Path, carrier_hz: float = RadioSettings().carrier_hz) -> Codebook:
    """A row per state, under a header that names the columns. Raises InputError.

    Of several frequencies, the one nearest to `carrier_hz` is taken.
    """
    lines = read_text(Path(path), legacy=True).split("\n")
    notes: list[str] = []
    try:
        header = _find_header(lines[: 2 * _HEADER_WITHIN_LINES])
        rows = list(tables.rows(lines, header.end, header.delimiter))
        while rows and tables.is_summary(rows[-1]):
            notes.append(f"left out line {rows.pop().line}, which sums up the others")
        for row in rows:
            if any(row.cells[len(header.columns) :]):
                hint = "; with decimal commas, separate the columns by semicolons" * (header.delimiter == ",")
                raise ValueError(f"line {row.line} has more cells than the header{hint}")
        rows = _in_state_order(header, _at_carrier(header, rows, carrier_hz, notes.append))
        values = _responses(header, rows, notes.append)
        if (abs(values) > _MAX_GAIN).any():
            raise ValueError(f"a magnitude is above {_MAX_GAIN}; is the column named for its unit?")
        codebook = Codebook.measured(values)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    for text in notes:
        note(f"{Path(path).absolute()}: {text}")
    return codebook


def _find_header(lines: list[str]) -> _Header:
    """Titles and notes may stand above it, and may use the same words: the header is what has numbers below it."""
    ranked = [(rank, header) for rank, header in _possible_headers(lines) if rank]
    if not ranked:
        raise ValueError(
            "no header names the columns 'real' and 'imag', "
            "or 'magnitude' (or 'magnitude_db') and 'phase_deg' (or 'phase_rad')"
        )
    return max(ranked, key=lambda candidate: candidate[0])[1]


def _possible_headers(lines: list[str]) -> Iterator[tuple[float, _Header]]:
    for start, delimiter in product(range(min(len(lines), _HEADER_WITHIN_LINES)), tables.DELIMITERS):
        if not re.search("(?i)re|im|ph|ang|arg|deg|rad|°", line := lines[start]) and '"' not in line:
            continue
        # NumPy's savetxt and some solvers write the header as a comment.
        commented = line.lstrip().startswith("#")
        own = [*lines[:start], line.lstrip("# "), *lines[start + 1 :]] if commented else lines
        first, *below = list(islice(tables.rows(own, start, delimiter), 3)) or [Row(0, [])]
        headings = first.cells[:1000]
        end = first.line + sum(cell.count("\n") for cell in first.cells)
        if below and tables.is_units(below[0]):
            units = below.pop(0)
            headings = [" ".join(pair) for pair in zip_longest(headings, units.cells[:1000], fillvalue="")]
            end = units.line
        columns = [tables.column(*heading) for heading in enumerate(headings)]
        quantities = {column.quantity for column in columns}
        if form := next((form for form in _FORMS if quantities.issuperset(form)), None):
            header = _Header(columns, form, delimiter, end)
            used = [header.best(quantity)[0] for quantity in form]
            fits = bool(below) and not any(below[0].cells[len(columns) :])
            fits = fits and all(tables.number(_cell(below[0], column)) is not None for column in used)
            plain = all(column.certainty for column in used) and delimiter != " "
            rank = 4 * fits + 2 * plain + 1.5 if len(form) == 2 else 3 * fits + 0.5 * plain
            yield rank / (1 + commented), header


def _cell(row: Row, column: Column) -> str:
    return row.cells[column.place] if column.place < len(row.cells) else ""


def _numbers(rows: list[Row], column: Column) -> np.ndarray:
    """A cell may repeat its column's unit."""
    unit = {"deg": "°|deg"}.get(column.unit or "", column.unit or "")
    values = [tables.number(re.sub(f"(?i) ?({unit})$", "", _cell(row, column))) for row in rows]
    if None in values:
        row = rows[values.index(None)]
        raise ValueError(f"line {row.line}: {column.heading} is {_cell(row, column)[:30]!r}, not a number")
    return np.array(values, float)


def _at_carrier(header: _Header, rows: list[Row], carrier_hz: float, say: Say) -> list[Row]:
    column = next(iter(header.best("frequency")), None)
    if column is None or (count := len({_cell(row, column) for row in rows})) <= 1:
        return rows
    if count == len(rows):
        say(f"{column.heading!r} differs in every row, so each row is taken for a state")
        return rows
    values = _numbers(rows, column)
    if column.unit not in tables.HERTZ and values.min() < 1e6:
        raise ValueError(f"the table has {count} frequencies; give their unit in the heading, as in 'frequency (GHz)'")
    hertz = values * tables.HERTZ.get(column.unit or "", 1)
    nearest = hertz[abs(hertz - carrier_hz).argmin()]
    say(
        f"of {len(set(hertz))} frequencies, took {nearest / 1e9:g} GHz, "
        f"the nearest to the carrier of {carrier_hz / 1e9:g} GHz (radio.carrier_hz)"
    )
    return [row for row, own in zip(rows, hertz, strict=True) if own == nearest]


def _in_state_order(header: _Header, rows: list[Row]) -> list[Row]:
    """Numbers and bit patterns order the rows; names leave them as they are."""
    columns = [column for quantity in ("state", "bits") for column in header.best(quantity)]
    for column in columns:
        labels = [_cell(row, column) for row in rows]
        # A spreadsheet drops a pattern's leading zeros, unless it is marked as text.
        patterns = [re.sub(r"""^0b|[\s'"=_]""", "", label) for label in labels]
        readings = [[tables.number(label) for label in labels]]
        if all(re.fullmatch("[01]{1,16}", pattern) for pattern in patterns):
            readings.append([int(pattern, 2) for pattern in patterns])
        numberings = [np.array(reading) for reading in readings if None not in reading]
        for states in numberings:
            if (np.diff(np.sort(states)) == 1).all():
                return [rows[place] for place in states.argsort()]
        if (column.quantity, column.certainty) == ("state", 2):
            if numberings:
                raise ValueError("the 'state' column must count up without gaps or repeats")
            if len(set(labels) - {""}) < len(labels):
                raise ValueError("the 'state' column must give each row a name of its own")
            break
    return rows


def _responses(header: _Header, rows: list[Row], say: Say) -> np.ndarray:
    columns = [header.only(quantity) for quantity in header.form]
    first = _numbers(rows, columns[0])
    last = _numbers(rows, columns[-1])
    with np.errstate(all="ignore"):  # `Codebook.measured` refuses what overflows
        if header.form[0] == "real":
            return first + 1j * last
        return _magnitudes(columns[0], first, say) * np.exp(1j * _radians(columns[-1], last, say))


def _magnitudes(column: Column, values: np.ndarray, say: Say) -> np.ndarray:
    if column.quantity == "phase":
        say("no column is named 'magnitude' or 'magnitude_db', so every state has magnitude 1")
        return np.ones(len(values))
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
