"""The rows of a table of states: read cell by cell, or, where there are very many, by NumPy."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Protocol

import numpy as np

from risemu.formats.readers import tables
from risemu.formats.readers.tables import Column, Row
from risemu.formats.states.state_headers import Header, cell

_QUICK_FROM = 5000
_MOST_TYPED_ROWS = 2**19
"""Cell by cell, a row takes some tens of microseconds, so this many take a quarter of a minute."""
Say = Callable[[str], None]
"""Takes a note about the table."""


class Rows(Protocol):
    def __len__(self) -> int: ...

    def row(self, index: int) -> Row: ...

    def numbers(self, column: Column) -> np.ndarray:
        """Raises ValueError with the line of a cell that is no number."""

    def keys(self, column: Column) -> np.ndarray:
        """Equal where the cells are."""


def read_rows(lines: list[str], header: Header, say: Say) -> Rows:
    """Raises ValueError."""
    count = len(lines) - header.end
    if count > _QUICK_FROM:
        with suppress(ValueError):
            return _PlainRows(lines, header)
    if count > _MOST_TYPED_ROWS:
        raise ValueError(f"past {_MOST_TYPED_ROWS} rows, the states, frequencies and responses must be plain numbers")
    rows = list(tables.rows(lines, header.end, header.delimiter))
    while rows and tables.is_summary(rows[-1]):
        say(f"left out line {rows.pop().line}, which sums up the others")
    for row in rows:
        _refuse_spare_cells(row, header)
    return TypedRows(rows)


def _refuse_spare_cells(row: Row, header: Header) -> None:
    if any(row.cells[len(header.columns) :]):
        hint = "; with decimal commas, separate the columns by semicolons" if header.delimiter == "," else ""
        raise ValueError(f"line {row.line} has more cells than the header{hint}")


class TypedRows:
    """As people type them: with units, odd signs, and names for the states."""

    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def row(self, index: int) -> Row:
        return self._rows[index]

    def numbers(self, column: Column) -> np.ndarray:
        """A cell may repeat its column's unit."""
        spellings = {"deg": "°|deg"}.get(column.unit or "", column.unit or "")
        unit = re.compile(f"(?i) ?({spellings})$")
        values = [tables.number(unit.sub("", cell(row, column))) for row in self._rows]
        if None in values:
            row = self._rows[values.index(None)]
            raise ValueError(f"line {row.line}: {column.heading} is {cell(row, column)[:30]!r}, not a number")
        return np.array(values, float)

    def keys(self, column: Column) -> np.ndarray:
        return _numbered(cell(row, column) for row in self._rows)


class _PlainRows:
    """As programs write them. Raises ValueError unless each line has a plain number in each column that counts."""

    def __init__(self, lines: list[str], header: Header) -> None:
        self._lines = lines
        self._header = header
        self._places = [place for place in range(header.end, len(lines)) if lines[place]]
        self._body = [lines[place] for place in self._places]
        body = self._body if header.delimiter == "," else [line.replace(",", ".") for line in self._body]
        quantities = (*header.form, "frequency", "state", "bits")
        used = sorted({column.place for quantity in quantities for column in header.best(quantity)})
        numbers = self._load(body, used, float)
        if len(numbers) != len(body):
            raise ValueError("a cell spans lines")
        self._columns = dict(zip(used, numbers.T, strict=True))
        _refuse_spare_cells(self.row(int(np.argmax([line.count(header.delimiter) for line in body]))), header)

    def __len__(self) -> int:
        return len(self._places)

    def row(self, index: int) -> Row:
        return next(tables.rows(self._lines, self._places[index], self._header.delimiter))

    def numbers(self, column: Column) -> np.ndarray:
        return self._columns[column.place]

    def keys(self, column: Column) -> np.ndarray:
        if column.place in self._columns:
            return self._columns[column.place]
        try:
            texts = self._load(self._body, [column.place], object)[:, 0]
        except ValueError:  # rows end early, as where a remark is left out
            texts = np.array([cell(self.row(index), column) for index in range(len(self))], object)
        return _numbered(map(str.strip, texts))

    def _load(self, body: list[str], places: list[int], kind: type) -> np.ndarray:
        delimiter = None if self._header.delimiter == " " else self._header.delimiter
        return np.loadtxt(body, kind, delimiter=delimiter, quotechar='"', comments=None, usecols=places, ndmin=2)


class PickedRows:
    def __init__(self, rows: Rows, indices: np.ndarray) -> None:
        self._rows = rows
        self._indices = indices

    def __len__(self) -> int:
        return len(self._indices)

    def row(self, index: int) -> Row:
        return self._rows.row(self._indices[index])

    def numbers(self, column: Column) -> np.ndarray:
        return self._rows.numbers(column)[self._indices]

    def keys(self, column: Column) -> np.ndarray:
        return self._rows.keys(column)[self._indices]


def _numbered(texts: Iterable[str]) -> np.ndarray:
    numbering: dict[str, int] = {}
    return np.array([numbering.setdefault(text, len(numbering)) for text in texts])
