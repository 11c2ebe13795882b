"""A table with its states side by side, as solvers export a sweep, turned into one with a row for each."""

import re
from itertools import takewhile

import numpy as np

from risemu.formats.readers import tables
from risemu.formats.readers.tables import Column, Row
from risemu.formats.states.state_headers import Header, cell
from risemu.formats.states.state_rows import Rows, Say, TypedRows

_LABEL = "column"
"""The heading of what tells the columns apart, where they name no parameters."""
_TOKEN = re.compile(r"(?<![^\W_])-?\d+(?:\.\d+)?[^\W\d_]*|[^\W\d_]+|\d+(?:\.\d+)?")
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d]+|°)")


def one_under_another(header: Header, rows: Rows, say: Say) -> tuple[Header, Rows]:
    """What tells the columns apart becomes a column, such as `Cap`. Any other table is returned as it is."""
    groups = _groups(header)
    if not groups:
        return header, rows
    if len(frequencies := header.best("frequency")) == len(groups):  # each state has a sweep of its own
        groups = [(*group, column) for group, column in zip(groups, frequencies, strict=True)]
    labels = _labels([group[0].heading for group in groups])
    added = [_label_column(header, place, heading, labels[heading]) for place, heading in enumerate(labels)]
    repeated = {column for group in groups[1:] for column in group}
    stacked = header._replace(columns=[column for column in header.columns if column not in repeated] + added)
    if len(rows) > 1 and not stacked.best("frequency"):
        return header, rows
    if _LABEL in labels:
        say(f"its columns are taken for states, from {labels[_LABEL][0]!r} to {labels[_LABEL][-1]!r}")
    texts = TypedRows([Row(0, list(own)) for own in zip(*labels.values(), strict=True)])
    return stacked, _Stacked(rows, groups, texts, width=len(header.columns))


def unnamed_labels(stacked: Header, given: Header) -> list[Column]:
    """What `one_under_another` added to the `given` header, if the headings named no parameter for it."""
    return [column for column in stacked.columns if column.heading == _LABEL and column not in given.columns]


def _label_column(header: Header, place: int, heading: str, cells: list[str]) -> Column:
    """It is the frequency, or the states' numbers, or else a parameter."""
    column = tables.column(len(header.columns) + place, heading)
    if heading == _LABEL and all(map(str.isdecimal, cells)) and not header.best("state"):
        return column._replace(quantity="state")
    return column if column.quantity == "frequency" else column._replace(quantity=None)


def _groups(header: Header) -> list[tuple[Column, ...]]:
    """Each state's magnitude and phase, or its two parts, paired by what their headings share."""
    by_quantity = [header.best(quantity) for quantity in header.form]
    if len({len(columns) for columns in by_quantity}) > 1 or len(by_quantity[0]) < 2:
        return []
    if len({tables.s_parameter(column.heading) for columns in by_quantity for column in columns}) > 1:
        return []
    marks = [_marks([column.heading for column in columns]) for columns in by_quantity]
    if marks[0] == marks[-1]:
        return list(zip(*by_quantity, strict=True))
    if len(set(marks[0])) < len(marks[0]) or sorted(marks[0]) != sorted(marks[-1]):
        return []
    partners = dict(zip(marks[-1], by_quantity[-1], strict=True))
    return [(column, partners[mark]) for mark, column in zip(marks[0], by_quantity[0], strict=True)]


def _marks(headings: list[str]) -> list[str]:
    """Each heading without the words that all begin and end with."""
    words = [_TOKEN.findall(heading) for heading in headings]

    def shared(lists: list[list[str]]) -> int:
        return len(list(takewhile(lambda alike: len(set(alike)) == 1, zip(*lists, strict=False))))

    start = shared(words)
    end = shared([own[start:][::-1] for own in words])
    return [" ".join(own[start : len(own) - end]) for own in words]


def _labels(headings: list[str]) -> dict[str, list[str]]:
    """By the heading of each new column, its cell for each of the `headings`."""
    named = [tables.parameters(heading) for heading in headings]
    names = named[0].keys()
    if any(own.keys() != names for own in named) or len({tuple(own.values()) for own in named}) < len(named):
        marks = _marks(headings)
        return {_LABEL: marks if len(set(marks)) == len(marks) else [str(place) for place in range(len(marks))]}
    labels = {}
    for name in names:
        values = [own[name] for own in named]
        parts = [found for value in values if (found := _WITH_UNIT.fullmatch(value))]
        if len(parts) == len(values) and len({found[2] for found in parts}) == 1:
            labels[f"{name} [{parts[0][2]}]"] = [found[1] for found in parts]
        else:
            labels[name] = values
    return labels


class _Stacked:
    """All rows for the first group of columns, then all for the second. The first group's headings stand for all."""

    def __init__(self, rows: Rows, groups: list[tuple[Column, ...]], labels: Rows, width: int) -> None:
        self._rows = rows
        self._groups = groups
        self._labels = labels
        self._width = width

    def __len__(self) -> int:
        return len(self._groups) * len(self._rows)

    def row(self, index: int) -> Row:
        group, place = divmod(index, len(self._rows))
        row = self._rows.row(place)
        cells = (row.cells + [""] * self._width)[: self._width]
        for first, own in zip(self._groups[0], self._groups[group], strict=True):
            cells[first.place] = cell(row, own)
        return Row(row.line, cells + self._labels.row(group).cells)

    def numbers(self, column: Column) -> np.ndarray:
        if column in self._groups[0]:
            part = self._groups[0].index(column)
            return np.concatenate([self._rows.numbers(group[part]) for group in self._groups])
        if column.place < self._width:
            return np.tile(self._rows.numbers(column), len(self._groups))
        return self._labels.numbers(self._among_labels(column)).repeat(len(self._rows))

    def keys(self, column: Column) -> np.ndarray:
        if column in self._groups[0]:
            return self.numbers(column)
        if column.place < self._width:
            return np.tile(self._rows.keys(column), len(self._groups))
        return self._labels.keys(self._among_labels(column)).repeat(len(self._rows))

    def _among_labels(self, column: Column) -> Column:
        return column._replace(place=column.place - self._width)
