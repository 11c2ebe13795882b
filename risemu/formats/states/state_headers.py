"""Finding the header of a table of states, and the columns that it names."""

import re
from collections.abc import Iterator
from itertools import islice, product, zip_longest
from typing import NamedTuple

from risemu.formats.readers import tables
from risemu.formats.readers.tables import Column, Row

FORMS = (("real", "imag"), ("magnitude", "phase"), ("loss", "phase"), ("phase",))
_HEADER_WITHIN_LINES = 200
_MOST_COLUMNS = 2**13


class Header(NamedTuple):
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


def find_header(lines: list[str]) -> Header:
    """Titles and notes may stand above it, and may use the same words: the header is what has numbers below it."""
    ranked = [(rank, header) for rank, header in _possible_headers(lines[: 2 * _HEADER_WITHIN_LINES]) if rank]
    if not ranked:
        raise ValueError(
            "no header names the columns 'real' and 'imag', "
            "or 'magnitude' (or 'magnitude_db') and 'phase_deg' (or 'phase_rad')"
        )
    return max(ranked, key=lambda candidate: candidate[0])[1]


def _possible_headers(lines: list[str]) -> Iterator[tuple[float, Header]]:
    for start, delimiter in product(range(min(len(lines), _HEADER_WITHIN_LINES)), tables.DELIMITERS):
        if not re.search("(?i)re|im|ph|ang|arg|deg|rad|°", line := lines[start]) and '"' not in line:
            continue
        # NumPy's savetxt and some solvers write the header as a comment.
        commented = line.lstrip().startswith("#")
        own = [*lines[:start], line.lstrip("# "), *lines[start + 1 :]] if commented else lines
        first, *below = list(islice(tables.rows(own, start, delimiter), 3)) or [Row(0, [])]
        headings = first.cells[:_MOST_COLUMNS]
        end = first.line + sum(cell.count("\n") for cell in first.cells)
        if below and tables.is_units(below[0]):
            units = below.pop(0)
            headings = [" ".join(pair) for pair in zip_longest(headings, units.cells[:_MOST_COLUMNS], fillvalue="")]
            end = units.line
        columns = _without_incidence([tables.column(*heading) for heading in enumerate(headings)])
        quantities = {column.quantity for column in columns}
        if form := next((form for form in FORMS if quantities.issuperset(form)), None):
            header = Header(columns, form, delimiter, end)
            used = [header.best(quantity)[0] for quantity in form]
            fits = bool(below) and not any(below[0].cells[len(columns) :])
            fits = fits and all(tables.number(cell(below[0], column)) is not None for column in used)
            plain = all(column.certainty for column in used) and delimiter != " "
            rank = 4 * fits + 2 * plain + 1.5 if len(form) == 2 else 3 * fits + 0.5 * plain
            yield rank / (1 + commented), header


def _without_incidence(columns: list[Column]) -> list[Column]:
    """A bare "angle" is the phase only if no other column gives that, or if it goes with a magnitude."""
    bare = [column for column in columns if re.fullmatch(r"(?i)angle[\W_]*(deg\w*|rad\w*)?\W*", column.heading)]
    others = {column.quantity for column in columns if column not in bare}
    if "phase" not in others and ("imag" not in others or "magnitude" in others):
        return columns
    return [column._replace(quantity=None) if column in bare else column for column in columns]


def cell(row: Row, column: Column) -> str:
    return row.cells[column.place] if column.place < len(row.cells) else ""
