"""A table of measured states, as a spreadsheet, an instrument or a field solver exports it, or as we write it."""

import csv
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hw_model.checks import finite
from hw_model.codebook import MAX_STATES
from hw_model.state_sweep import StateSweep
from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.formats.output import FORMAT_VERSION, csv_text, write_atomically
from risemu.formats.readers import tables
from risemu.formats.readers.tables import Column, Row
from risemu.formats.readers.text import read_text
from risemu.formats.states.curves import Curve, on_one_grid
from risemu.formats.states.state_headers import Header, cell, find_header
from risemu.formats.states.state_rows import Rows, read_rows

MAX_BYTES = 2**29
_NAME_HEADINGS = re.compile(r"(?i)name|label|file|bias|volt")
_FAINTEST = 1e-15
"""What stands for a response of zero, which has no decibels."""
Say = Callable[[str], None]


def read_table(path: Path) -> StateSweep:
    """A row for each state, or for each state and frequency, under a header. Raises InputError."""
    lines = read_text(path, MAX_BYTES, legacy=True).split("\n")
    notes: list[str] = []
    try:
        header = find_header(lines)
        sweep = _sweep(header, read_rows(lines, header, notes.append), notes.append)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    for text in notes:
        note(f"{path.absolute()}: {text}")
    return sweep


def write_table(path: Path, sweep: StateSweep, overwrite: bool) -> None:
    """Each state's rows in turn. The digits are well beyond what an analyser resolves."""
    magnitudes_db = 20 * np.log10(np.maximum(abs(sweep.responses), _FAINTEST))
    phases_deg = np.angle(sweep.responses, deg=True)
    known = sweep.frequencies_hz is not None
    frequencies = [""] if sweep.frequencies_hz is None else [f"{hertz:.13g}," for hertz in sweep.frequencies_hz]
    with write_atomically(path, overwrite) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(f"state,name,{'frequency_hz,' if known else ''}magnitude_db,phase_deg,format_version\n")
        for state, name in enumerate(sweep.names):
            start = f"{state},{_quoted(name)},"
            rows = zip(frequencies, magnitudes_db[:, state].tolist(), phases_deg[:, state].tolist(), strict=True)
            file.writelines(f"{start}{hertz}{db:.6f},{deg:.5f},{FORMAT_VERSION}\n" for hertz, db, deg in rows)


def _quoted(name: str) -> str:
    text = csv_text(" ".join(name.encode(errors="replace").decode().split()))
    return '"' + text.replace('"', '""') + '"' if re.search('[,"]', text) else text


def _sweep(header: Header, rows: Rows, say: Say) -> StateSweep:
    hertz = _frequencies(header, rows, say)
    if hertz is None or (hertz == hertz[0]).all():
        members = list(np.arange(len(rows))[:, None])
    else:
        members = _rows_by_state(header, rows, hertz)
    if not 2 <= len(members) <= MAX_STATES:
        raise ValueError(f"a codebook needs 2 to {MAX_STATES} states, not {len(members)}")
    firsts = [rows.row(own[0]) for own in members]
    only_counts_rows = len(members) < len(rows) and not any(_tells_states(rows, own) for own in _state_columns(header))
    order = list(range(len(members))) if only_counts_rows else _state_order(header, firsts)
    members = [members[state] for state in order]
    names = tuple(_name(header, firsts[state]) for state in order)
    values = finite(responses(header, rows, say), "the table")
    if hertz is None:
        return StateSweep(values[np.concatenate(members)][None], None, names)
    curves = [Curve(f"state {state}", hertz[own], values[own]) for state, own in enumerate(members)]
    common_hz, on_grid = on_one_grid(curves)
    return StateSweep(on_grid, common_hz, names)


def _frequencies(header: Header, rows: Rows, say: Say) -> np.ndarray | None:
    """None unless the rows are at a known frequency."""
    column = next(iter(header.best("frequency")), None)
    if column is None or not len(rows):
        return None
    count = len(np.unique(rows.keys(column)))
    if count == len(rows):
        say(f"{column.heading!r} differs in every row, so each row is taken for a state")
        return None
    if count == 1 and (column.unit not in tables.HERTZ or tables.number(cell(rows.row(0), column)) is None):
        return None
    return in_hertz(column, rows)


def in_hertz(column: Column, rows: Rows) -> np.ndarray:
    values = rows.numbers(column)
    if column.unit not in tables.HERTZ and values.max() < 1e6:
        count = len(np.unique(values))
        raise ValueError(f"the table has {count} frequencies; give their unit in the heading, as in 'frequency (GHz)'")
    return finite(values * tables.HERTZ.get(column.unit or "", 1), column.heading)


def _rows_by_state(header: Header, rows: Rows, hertz: np.ndarray) -> list[np.ndarray]:
    """For each state, its rows by rising frequency; the states as they first appear."""
    keys = _state_keys(header, rows, hertz)
    order = np.lexsort((hertz, keys))
    members = np.split(order, np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1)
    for own in members[: MAX_STATES + 1]:
        if len(repeats := np.flatnonzero(np.diff(hertz[own]) == 0)):
            line = rows.row(own[repeats[0] + 1]).line
            raise ValueError(f"line {line} repeats a state at its frequency; the states must count up without repeats")
    return sorted(members, key=np.min)


def _state_keys(header: Header, rows: Rows, hertz: np.ndarray) -> np.ndarray:
    """What the rows of one state share. Without a column for it, that is their turn among their frequency's rows."""
    for column in _state_columns(header):
        if _tells_states(rows, column):
            return rows.keys(column)
    _, counts = np.unique(hertz, return_counts=True)
    if counts.min() != counts.max():
        raise ValueError(
            f"its frequencies have from {counts.min()} to {counts.max()} rows each; add a 'state' column to tell whose"
        )
    turns = np.empty(len(rows), int)
    turns[hertz.argsort(kind="stable")] = np.arange(len(rows)) % counts[0]
    return turns


def _tells_states(rows: Rows, column: Column) -> bool:
    """In a table of several frequencies, an `index` may only count the rows."""
    return len(np.unique(rows.keys(column))) < len(rows)


def _state_columns(header: Header) -> list[Column]:
    return [column for quantity in ("state", "bits") for column in header.best(quantity)]


def _name(header: Header, row: Row) -> str:
    named = [column for column in header.columns if not column.quantity and _NAME_HEADINGS.search(column.heading)]
    columns = named or _state_columns(header)
    return cell(row, columns[0]).removeprefix("'") if columns else ""


def _state_order(header: Header, rows: list[Row]) -> list[int]:
    """Numbers and bit patterns order the rows; names leave them as they are."""
    for column in _state_columns(header):
        labels = [cell(row, column) for row in rows]
        # A spreadsheet drops a pattern's leading zeros, unless it is marked as text.
        patterns = [re.sub(r"""^0b|[\s'"=_]""", "", label) for label in labels]
        readings = [[tables.number(label) for label in labels]]
        if all(re.fullmatch("[01]{1,16}", pattern) for pattern in patterns):
            readings.append([int(pattern, 2) for pattern in patterns])
        numberings = [np.array(reading) for reading in readings if None not in reading]
        for states in numberings:
            if (np.diff(np.sort(states)) == 1).all():
                return states.argsort().tolist()
        if (column.quantity, column.certainty) == ("state", 2):
            if numberings:
                raise ValueError("the 'state' column must count up without gaps or repeats")
            if len(set(labels) - {""}) < len(labels):
                raise ValueError("the 'state' column must give each row a name of its own")
            break
    return list(range(len(rows)))


def responses(header: Header, rows: Rows, say: Say) -> np.ndarray:
    columns = [header.only(quantity) for quantity in header.form]
    first = rows.numbers(columns[0])
    last = rows.numbers(columns[-1])
    with np.errstate(all="ignore"):  # what overflows is refused afterwards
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
