"""Reading back the states that `optimize`, `predict` or a run wrote, or that a user has drawn as a grid."""

import csv
import math
import re
from collections.abc import Iterable
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from risemu.errors import InputError
from risemu.formats.channels.element_orders import ElementOrder
from risemu.formats.notes import note
from risemu.formats.output import FORMAT_VERSION
from risemu.formats.patterns.grids import from_grids, grids_in
from risemu.formats.patterns.patterns import PANEL_SHAPE, from_panel_hex
from risemu.formats.readers import tables
from risemu.formats.readers.arrays import is_array_file, read_arrays
from risemu.formats.readers.choices import split_choice
from risemu.formats.readers.tables import Row
from risemu.formats.readers.text import read_text
from risemu.formats.unused import Unused, note_unused, typed

_MAX_BYTES = 2**26
_HEADER_WITHIN_LINES = 50
_NEEDED = ("iy", "iz", "state")
_OPTIONAL = ("draw", "real", "imag", "formatversion")


class Pattern(NamedTuple):
    states: np.ndarray
    """(elements,), in our order."""
    responses: np.ndarray | None = None
    """What those states were when it was written, if the file says."""


class _Table(NamedTuple):
    places: dict[str, int]
    """Of the columns that count."""
    rows: list[Row]
    other_states: list[str]
    """The headings of the other columns that could be states."""


def read_pattern(path: Path, ris_shape: tuple[int, int], draw: int | None = None) -> Pattern:
    """From an array file, or from text: a panel's commands, a table or a grid. Raises InputError.

    `FILE:NAME` names the array or the column of the states. Of several draws the first is taken, with a note.
    """
    path, name = split_choice(path)
    reader = _from_arrays if is_array_file(path) else _from_text
    pattern, draws = reader(path, name, ris_shape, draw or 0)
    if draws > 1 and draw is None:
        note(f"{path.absolute()}: of {draws} patterns the first is taken; --draw picks another")
    return pattern


def _require(path: Path, shape: tuple[int, ...], ris_shape: tuple[int, int], draws: int, draw: int) -> None:
    if not draws:
        raise InputError(f"{path} holds no pattern")
    if draw >= draws:
        raise InputError(f"{path} holds {draws} patterns, counted from 0, and so no draw {draw}")
    if shape != ris_shape:
        raise InputError(f"{path} is a pattern for {shape[0]}×{shape[1]} elements, but surface.shape is {ris_shape}")


def _from_text(path: Path, name: str, ris_shape: tuple[int, int], draw: int) -> tuple[Pattern, int]:
    lines = read_text(path, _MAX_BYTES, legacy=True).split("\n")
    # Bare digits could be a row of another panel's grid.
    command = re.compile(rf"(?i)[\s\"']*([!#]\s*)?(0x){'?' * (ris_shape == PANEL_SHAPE)}[0-9a-f]{{64}}|\s*!\s*0x")
    if path.suffix.lower() != ".hex" and not any(map(command.match, lines[:_HEADER_WITHIN_LINES])):
        return _from_csv(path, lines, name, ris_shape, draw)
    if name:
        raise InputError(f"{path} holds a panel's commands, and so no column {name!r}; --draw picks one of them")
    return _from_hex(path, lines, ris_shape, draw)


def _from_hex(path: Path, lines: list[str], ris_shape: tuple[int, int], draw: int) -> tuple[Pattern, int]:
    """A line for each draw: a command as it is sent, the panel's answer to `?Pattern`, or the bare digits."""
    found = []
    for number, line in enumerate(lines, 1):
        compact = "".join(line.split()).strip(",;\"'")
        if digits := re.fullmatch(r"(?i)[!#]?(?:0x)?([0-9a-f]{64})", compact):
            found.append(digits[1])
        elif compact and not re.match(r"(?i)#(?!0x)|\?pattern$", compact):
            raise InputError(f"{path}, line {number}: a pattern is !0x and 64 hex digits, not {line.strip()[:80]!r}")
    _require(path, PANEL_SHAPE, ris_shape, len(found), draw)
    return Pattern(from_panel_hex(found[draw])), len(found)


def _note_other_patterns(path: Path, names: Iterable[str]) -> None:
    note_unused(path.absolute(), (Unused(name, "the pattern", typed(f"{path}:{name}")) for name in names))


def _from_arrays(path: Path, name: str, ris_shape: tuple[int, int], draw: int) -> tuple[Pattern, int]:
    states_as = {"grid" if name.lower() == "grid" else "states": name} if name else {}
    wanted = states_as or ("states", "grid", "reflection")
    arrays = read_arrays(path, (*wanted, "ris_shape", *ElementOrder._fields), states_as)
    if not arrays.keys() & {"states", "grid"}:
        raise arrays.lacks(name or "states", f"; name the array of states as in {path.name}:NAME")
    shape = arrays.counts("ris_shape") if "ris_shape" in arrays else ris_shape
    elements = math.prod(shape)
    order = ElementOrder(*(bool(arrays.positive(mark)) for mark in ElementOrder._fields))
    if "states" in arrays:
        arrays.put_back("grid")
    others = (own for own, spare in arrays.spare.items() if spare.size % elements == 0 and not spare.is_complex)
    _note_other_patterns(path, (own for own in others if own != "rate_bps_hz" and not name))
    if "grid" in arrays:
        return _from_grids(path, arrays["grid"], ris_shape, draw)
    stored = arrays["states"].squeeze()
    if stored.ndim > 1 and stored.shape[1:] != (elements,) and elements in (stored.size, math.prod(stored.shape[1:])):
        return _from_grids(path, stored, ris_shape, draw)

    def by_draw(name: str) -> np.ndarray:
        values = np.atleast_2d(arrays[name].squeeze())
        if values.ndim != 2 or values.shape[1] != elements:
            raise arrays.error(f"'{name}' is shaped {arrays[name].shape}, not (draws, {elements}) or a grid")
        return order.to_ours(values, shape)

    states = by_draw("states")
    _require(path, shape, ris_shape, len(states), draw)
    has_responses = "reflection" in arrays and arrays["reflection"].size == states.size
    return Pattern(states[draw], by_draw("reflection")[draw] if has_responses else None), len(states)


def _from_grids(path: Path, grids: np.ndarray, ris_shape: tuple[int, int], draw: int) -> tuple[Pattern, int]:
    """`grids` is one, or (draws, rows, columns)."""
    grids = np.atleast_2d(grids)
    rows, columns = grids.shape[-2:]
    if (columns, rows) != ris_shape:
        raise InputError(
            f"{path} is a grid of {rows} rows and {columns} columns, but seen from the front, surface.shape = "
            f"{list(ris_shape)} has {ris_shape[1]} rows and {ris_shape[0]} columns"
        )
    states = from_grids(grids.reshape(-1, rows, columns))
    _require(path, ris_shape, ris_shape, len(states), draw)
    return Pattern(states[draw]), len(states)


def _from_csv(path: Path, lines: list[str], name: str, ris_shape: tuple[int, int], draw: int) -> tuple[Pattern, int]:
    try:
        table = _table(lines, name)
        if name and not table:
            raise ValueError(f"no header names the columns 'iy', 'iz' and {name!r}")
        grids = [] if table else grids_in(lines, ris_shape)
        if len({grid.shape for grid in grids}) > 1:
            raise ValueError("its grids differ in size")
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if table:
        found = _from_table(path, table.places, table.rows, ris_shape, draw)
        _note_other_patterns(path, () if name else table.other_states)
        return found
    # A table whose header is misspelt or missing would be a tall grid.
    if not grids or len(grids[0]) >= math.prod(ris_shape) > ris_shape[1]:
        raise InputError(f"{path}: no header names the columns 'iy', 'iz' and 'state', and it is no grid of the panel")
    return _from_grids(path, np.array(grids), ris_shape, draw)


def _from_table(
    path: Path, columns: dict[str, int], rows: list[Row], ris_shape: tuple[int, int], draw: int
) -> tuple[Pattern, int]:
    try:
        draws = _numbers(rows, columns, "draw") if "draw" in columns else np.zeros(len(rows))
        known = np.unique(draws)
        own = [row for row, its in zip(rows, draws, strict=True) if draw < len(known) and its == known[draw]]
        cells = {name: _numbers(own, columns, name) for name in columns}
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if cells.get("formatversion", np.ones(0)).max(initial=0) > FORMAT_VERSION:
        raise InputError(f"{path}: format version {cells['formatversion'].max():g} needs a newer risemu")
    places = np.array([cells["iy"], cells["iz"]])
    if (places % 1).any() or (own and places.min(axis=1).any()):
        raise InputError(f"{path}: iy and iz must be whole numbers that count from 0")
    _require(path, tuple(int(last) + 1 for last in places.max(axis=1, initial=0)), ris_shape, len(known), draw)
    elements = np.ravel_multi_index(tuple(places.astype(int)), ris_shape)
    counts = np.bincount(elements, minlength=math.prod(ris_shape))
    if len(wrong := np.flatnonzero(counts != 1)):
        iy, iz = divmod(int(wrong[0]), ris_shape[1])
        raise InputError(f"{path} has {counts[wrong[0]]} rows for the element at iy = {iy}, iz = {iz}; it needs one")
    order = elements.argsort()
    responses = (cells["real"] + 1j * cells["imag"])[order] if {"real", "imag"} <= cells.keys() else None
    return Pattern(cells["state"][order], responses), len(known)


def _table(lines: list[str], state_heading: str) -> _Table | None:
    """None without a header. The states' column is `state`, unless its heading is given."""
    for start, delimiter in product(range(min(len(lines), _HEADER_WITHIN_LINES)), tables.DELIMITERS):
        for header in islice(tables.rows(lines, start, delimiter), 1):
            names = list(map(_plain, header.cells))
            if state_heading:  # the responses belong to the file's own `state`
                renamed = dict.fromkeys(("state", "real", "imag"), "") | {_plain(state_heading): "state"}
                names = [renamed.get(name, name) for name in names]
            if set(names) >= set(_NEEDED):
                rows = list(tables.rows(lines, header.line, delimiter))
                rows = rows[1:] if rows and tables.is_units(rows[0]) else rows
                rows = [row for row in rows if not tables.is_summary(row)]
                filled = [name for name in _OPTIONAL if name in names and any(_texts(rows, names.index(name)))]
                places = {name: names.index(name) for name in (*_NEEDED, *filled)}
                others = [place for place, name in enumerate(names) if name and place not in places.values()]
                return _Table(places, rows, [header.cells[place] for place in others if _could_be_states(rows, place)])
    return None


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _could_be_states(rows: list[Row], place: int) -> bool:
    """Whole numbers that repeat, unlike a count of the rows."""
    texts = set(_texts(rows, place))
    return 1 < len(texts) < len(rows) and all(text.isdecimal() for text in texts)


def _texts(rows: list[Row], place: int) -> list[str]:
    return [row.cells[place] if place < len(row.cells) else "" for row in rows]


def _numbers(rows: list[Row], columns: dict[str, int], name: str) -> np.ndarray:
    texts = _texts(rows, columns[name])
    values = [tables.number(text) for text in texts]
    for row, text, value in zip(rows, texts, values, strict=True):
        if value is None or not math.isfinite(value):
            raise ValueError(f"line {row.line}: {name} is {text[:30]!r}, not a number")
    return np.array(values, float)
