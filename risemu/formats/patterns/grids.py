"""A pattern as a grid: the panel seen from the front, with its top row first and its left column first."""

import re
from pathlib import Path

import numpy as np

from risemu.formats.output import write_text
from risemu.formats.readers import tables
from risemu.formats.readers.arrays import write_arrays
from risemu.formats.readers.tables import Row

_NEXT_DRAW = re.compile(r"\W*# draw \d+\W*")


def to_grids(states: np.ndarray, ris_shape: tuple[int, int]) -> np.ndarray:
    """(draws, elements) to (draws, Nz, Ny)."""
    return states.reshape(-1, *ris_shape).mT[:, ::-1]


def from_grids(grids: np.ndarray) -> np.ndarray:
    """(draws, Nz, Ny) to (draws, elements)."""
    return grids[:, ::-1].mT.reshape(len(grids), -1)


def write_grids(path: Path, states: np.ndarray, ris_shape: tuple[int, int], overwrite: bool) -> None:
    """`states` is (draws, elements). One grid is written bare, so that any script can load it."""
    grids = to_grids(states, ris_shape)
    if path.suffix.lower() != ".csv":
        write_arrays(path, {"grid": grids if len(grids) > 1 else grids[0], "ris_shape": ris_shape}, overwrite)
        return
    lines = []
    for draw, grid in enumerate(grids):
        if len(grids) > 1:
            lines.append(f"# draw {draw}")
        lines += [",".join(map(str, row)) for row in grid]
    write_text(path, "\n".join(lines) + "\n", overwrite)


def grids_in(lines: list[str], ris_shape: tuple[int, int]) -> list[np.ndarray]:
    """Those of a text, where `# draw N` starts another. Raises ValueError."""
    starts = [place for place, line in enumerate(lines) if _NEXT_DRAW.fullmatch(line)] or [0]
    grids = []
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        if rows := _rows(lines[start:end], start):
            grids.append(_numbers(_without_labels(rows, ris_shape)))
    return grids


def _rows(lines: list[str], first_line: int) -> list[Row]:
    """From the first that is mostly numbers, by the delimiter that gives the most such cells."""
    best: list[Row] = []
    most = 0
    for delimiter in tables.DELIMITERS:
        rows = [row for row in tables.rows(lines, 0, delimiter) if not tables.is_summary(row)]
        numeric = list(map(_numeric_cells, rows))
        if sum(numeric) > most:
            most = sum(numeric)
            best = rows[np.flatnonzero(numeric)[0] :]
    used = [place for row in best for place, cell in enumerate(row.cells) if cell]
    columns = slice(min(used, default=0), max(used, default=0) + 1)
    return [Row(first_line + row.line, row.cells[columns]) for row in best]


def _numeric_cells(row: Row) -> int:
    """0 for a title, in which they are the lesser part."""
    filled = [cell for cell in row.cells if cell]
    count = sum(tables.number(cell) is not None for cell in filled)
    return count if 2 * count > len(filled) else 0


def _without_labels(rows: list[Row], ris_shape: tuple[int, int]) -> list[Row]:
    """A spreadsheet or pandas may number the columns and the rows."""
    columns, count = ris_shape
    if len(rows) == count + 1 and len(rows[0].cells) >= columns and _counts_up(rows[0].cells[-columns:]):
        rows = rows[1:]
    if len(rows[0].cells) == columns + 1 and _counts_up([row.cells[0] for row in rows if row.cells]):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    return rows


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + step) for step in range(len(cells))] for first in (0, 1))


def _numbers(rows: list[Row]) -> np.ndarray:
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, and the grid's first row {len(rows[0].cells)}"
            )
        for cell in row.cells:
            if tables.number(cell) is None:
                raise ValueError(f"line {row.line}: {cell[:30]!r} is not a number, as a grid of states needs")
    return np.array([[tables.number(cell) for cell in row.cells] for row in rows], float)
