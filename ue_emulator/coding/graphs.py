"""The two base graphs, lifted to a size Z (TS 38.212, 5.3.2).

The CSV files beside this one hold the shifts of the standard's Tables 5.3.2-2 and 5.3.2-3, a row for each entry that is
not zero. An entry (row, column, shift) says that check z of that row takes bit (z + shift) mod Z of that column.
"""

from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

MESSAGE_COLUMNS = {1: 22, 2: 10}
COLUMNS = {1: 68, 2: 52}
PUNCTURED_COLUMNS = 2
"""The first ones, which are never sent."""
CORE_ROWS = 4
"""These share four columns of parity. Each later row has one of its own."""
_SET_OF_SIZE = {
    factor << doublings: index
    for index, factor in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if factor << doublings <= 384
}
LIFTING_SIZES = sorted(_SET_OF_SIZE)
"""Table 5.3.2-1."""


class Graph(NamedTuple):
    """Its entries, or edges, row by row."""

    first_edges: np.ndarray
    """Of each row, and one past the last."""
    columns: np.ndarray
    shifts: np.ndarray
    message_columns: int
    lifting: int


@cache
def _table(base_graph: int) -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name(f"base_graph_{base_graph}.csv"), np.int64, delimiter=",", skiprows=1)


@lru_cache(128)
def lifted(base_graph: int, lifting: int) -> Graph:
    table = _table(base_graph)
    rows = table[:, 0]
    return Graph(
        first_edges=np.searchsorted(rows, np.arange(rows[-1] + 2)),
        columns=table[:, 1].copy(),
        shifts=table[:, 2 + _SET_OF_SIZE[lifting]] % lifting,
        message_columns=MESSAGE_COLUMNS[base_graph],
        lifting=lifting,
    )
