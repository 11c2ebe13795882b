"""A table of measured states, as a spreadsheet, an instrument or a field solver exports it, or as we write it."""

import csv
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hw_model.checks import finite
from hw_model.surface.codebook import MAX_STATES
from hw_model.surface.state_sweep import StateSweep
from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.formats.output import FORMAT_VERSION, csv_text, write_atomically
from risemu.formats.readers import tables
from risemu.formats.readers.tables import Column, Row
from risemu.formats.readers.text import read_text
from risemu.formats.states.curves import Curve, on_one_grid
from risemu.formats.states.state_choices import (
    Chosen,
    alternative_columns,
    mixing_columns,
    mixture_error,
    parameter_columns,
    picked,
    refuse_stacked_conditions,
    values_in,
    with_roles,
)
from risemu.formats.states.state_columns import one_under_another, unnamed_labels
from risemu.formats.states.state_headers import Header, cell, find_header
from risemu.formats.states.state_rows import Rows, Say, read_rows
from risemu.formats.states.state_values import in_hertz, responses
from risemu.formats.unused import note_unused

MAX_BYTES = 2**29
_NAME_HEADINGS = re.compile(r"(?i)name|label|file|bias|volt")
_FAINTEST = 1e-15
"""What stands for a response of zero, which has no decibels."""


def read_table(path: Path, choices: Mapping[str, str]) -> StateSweep:
    """A row for each state, or for each state and frequency; or columns for each state. Raises InputError."""
    chosen = Chosen(path, choices)
    lines = read_text(path, MAX_BYTES, legacy=True).split("\n")
    notes: list[str] = []
    try:
        given, row_choices = with_roles(find_header(lines), choices)
        header, rows = one_under_another(given, read_rows(lines, given, notes.append), notes.append)
        _refuse_ties(header, chosen)
        sweep, firsts = _sweep(header, picked(header, rows, row_choices), chosen, notes.append)
        unused = [*mixing_columns(header, firsts, chosen), *alternative_columns(header, chosen)]
        for label in unnamed_labels(header, given):
            refuse_stacked_conditions(label, firsts, chosen)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    for text in notes:
        note(f"{path.absolute()}: {text}")
    note_unused(path.absolute(), unused)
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


def _refuse_ties(header: Header, chosen: Chosen) -> None:
    for quantity in header.form:
        try:
            header.only(quantity)
        except ValueError as error:
            choice = chosen.also(quantity, header.best(quantity)[0].heading)
            raise ValueError(f"{error}, or choose it as in {choice}") from None


def _sweep(header: Header, rows: Rows, chosen: Chosen, say: Say) -> tuple[StateSweep, list[Row]]:
    """The states, and a row of each."""
    hertz = _frequencies(header, rows, say)
    if hertz is None or (hertz == hertz[0]).all():
        members = list(np.arange(len(rows))[:, None])
    else:
        members = _rows_by_state(header, rows, hertz, chosen)
    if not 2 <= len(members) <= MAX_STATES:
        raise ValueError(f"a codebook needs 2 to {MAX_STATES} states, not {len(members)}")
    firsts = [rows.row(own[0]) for own in members]
    only_counts_rows = len(members) < len(rows) and not any(_tells_states(rows, own) for own in _state_columns(header))
    order = list(range(len(members))) if only_counts_rows else _state_order(header, firsts, chosen)
    members = [members[state] for state in order]
    names = _names(header, [firsts[state] for state in order])
    values = finite(responses(header, rows, say), "the table")
    if hertz is None:
        return StateSweep(values[np.concatenate(members)][None], None, names), firsts
    curves = [Curve(f"state {state}", hertz[own], values[own]) for state, own in enumerate(members)]
    common_hz, on_grid = on_one_grid(curves)
    return StateSweep(on_grid, common_hz, names), firsts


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


def _rows_by_state(header: Header, rows: Rows, hertz: np.ndarray, chosen: Chosen) -> list[np.ndarray]:
    """For each state, its rows by rising frequency; the states as they first appear."""
    keys = _state_keys(header, rows, hertz)
    order = np.lexsort((hertz, keys))
    members = np.split(order, np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1)
    for own in members[: MAX_STATES + 1]:
        if len(repeats := np.flatnonzero(np.diff(hertz[own]) == 0)):
            alike = own[hertz[own] == hertz[own[repeats[0]]]]
            _refuse_repeats(header, [rows.row(index) for index in alike[:MAX_STATES]], chosen)
            line = rows.row(own[repeats[0] + 1]).line
            raise ValueError(f"line {line} repeats a state at its frequency; the states must count up without repeats")
    return sorted(members, key=np.min)


def _refuse_repeats(header: Header, alike: list[Row], chosen: Chosen) -> None:
    """Names the column that tells apart the rows of one state and frequency, if there is one."""
    varying = [column for column in parameter_columns(header) if len(values_in(alike, column)) > 1]
    if varying:
        raise mixture_error(chosen, varying[0], values_in(alike, varying[0]))


def _state_keys(header: Header, rows: Rows, hertz: np.ndarray) -> np.ndarray:
    """What the rows of one state share: its number, its parameters, or else their rank among their frequency's rows."""
    for column in _state_columns(header):
        if _tells_states(rows, column):
            return rows.keys(column)
    _, frequencies, counts = np.unique(hertz, return_inverse=True, return_counts=True)
    keys = np.zeros(len(rows), int)
    for column in parameter_columns(header):
        finer = _joint(keys, rows.keys(column))
        keys = finer if finer.max() < counts.max() else keys  # what changes with frequency is no parameter
    if _joint(keys, frequencies).max() + 1 == len(rows):
        return keys
    if counts.min() != counts.max():
        raise ValueError(
            f"its frequencies have from {counts.min()} to {counts.max()} rows each; add a 'state' column to tell whose"
        )
    ranks = np.empty(len(rows), int)
    ranks[hertz.argsort(kind="stable")] = np.arange(len(rows)) % counts[0]
    return ranks


def _joint(numbered: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Counted from 0, and equal where both are."""
    own = np.unique(keys, return_inverse=True)[1]
    return np.unique(numbered * (own.max() + 1) + own, return_inverse=True)[1]


def _tells_states(rows: Rows, column: Column) -> bool:
    """In a table of several frequencies, an `index` may only count the rows."""
    return len(np.unique(rows.keys(column))) < len(rows)


def _state_columns(header: Header) -> list[Column]:
    return [column for quantity in ("state", "bits") for column in header.best(quantity)]


def _names(header: Header, states: list[Row]) -> tuple[str, ...]:
    named = [column for column in header.columns if not column.quantity and _NAME_HEADINGS.search(column.heading)]
    telling = [column for column in parameter_columns(header) if len(values_in(states, column)) == len(states)]
    columns = named or _state_columns(header) or telling
    return tuple(cell(row, columns[0]).removeprefix("'") if columns else "" for row in states)


def _state_order(header: Header, rows: list[Row], chosen: Chosen) -> list[int]:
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
        if column.quantity == "state" and column.certainty >= 2:
            (commonest, count), *_ = Counter(labels).most_common(1)
            if commonest and 1 < count <= len(labels) / 2:
                _refuse_repeats(header, [row for row in rows if cell(row, column) == commonest], chosen)
            if numberings and column.certainty == 2:
                raise ValueError("the 'state' column must count up without gaps or repeats")
            if len(set(labels) - {""}) < len(labels):
                raise ValueError("the 'state' column must give each row a name of its own")
            break
    return list(range(len(rows)))
