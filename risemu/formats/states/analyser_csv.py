"""One parameter of the CSV file that a network analyser saves for a sweep."""

import csv
import re
from pathlib import Path

from hw_model.checks import finite
from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.formats.readers import tables
from risemu.formats.readers.text import read_text
from risemu.formats.states.curves import Curve, rising
from risemu.formats.states.state_headers import Header, find_header
from risemu.formats.states.state_rows import read_rows
from risemu.formats.states.state_values import in_hertz, responses
from risemu.formats.states.touchstone import MAX_BYTES, ports
from risemu.formats.unused import Unused, note_unused

_END = re.compile(r'(?im)^[ \t",;|]*end[ "]*(?:[,;|\t].*)?$')
"""Of a block of data, which the analyser writes for each of its channels."""


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def read_curve(path: Path, parameter: str | None = None) -> Curve:
    """`parameter` is such as S21; without one, S11 or the only one. Raises InputError."""

    def say(text: str) -> None:
        note(f"{path.absolute().parent}: {text}")

    block, *rest = _END.split(read_text(path, MAX_BYTES, legacy=True), maxsplit=1)
    if rest and re.search(r'(?im)^[ \t",;|]*begin', rest[0]):
        say("of several blocks of data, the first was taken")
    lines = re.sub(r'(?m)^[ \t"]*!.*', "", block).split("\n")
    try:
        whole = find_header(lines)
        header = _for_parameter(whole, parameter)
        rows = read_rows(lines, header, say)
        if not len(rows):
            raise ValueError("it has no rows below its header")
        if not header.best("frequency"):
            raise ValueError("it has no column of frequencies, as a sweep of one state has; give a table alone")
        hertz = in_hertz(header.best("frequency")[0], rows)
        values = finite(responses(header, rows, say), "the sweep")
        if 2 * len(set(hertz)) <= len(hertz):
            raise ValueError("its frequencies repeat, as in a table of several states; give a table alone")
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if not parameter:
        note_unused(path.absolute().parent, _other_parameters(whole))
    return rising(Curve(str(path), hertz, values), "does it hold more than one sweep?")


def _other_parameters(header: Header) -> list[Unused]:
    """Of several, all but S11."""
    named = {f"S{its[0]}{its[1]}" for column in header.columns if (its := tables.s_parameter(column.heading))}
    others = sorted(named - {"S11"}) if len(named) > 1 else []
    return [Unused(name, "the panel's response", f"`risemu states --parameter {name}`") for name in others]


def _for_parameter(header: Header, parameter: str | None) -> Header:
    """Without the meanings of other parameters' columns."""
    own = {column: tables.s_parameter(column.heading) for column in header.columns}
    named = {its for its in own.values() if its}
    if not named or (len(named) == 1 and not parameter):
        return header
    wanted = ports(parameter or "S11")
    columns = [column if its in (None, wanted) else column._replace(quantity=None) for column, its in own.items()]
    if wanted not in named or not {column.quantity for column in columns}.issuperset(header.form):
        listed = ", ".join(f"S{row}{column}" for row, column in sorted(named))
        raise ValueError(
            f"it has {listed}, and no {' and '.join(header.form)} of {parameter or 'S11'}; see --parameter"
        )
    return header._replace(columns=columns)
