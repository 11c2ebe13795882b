"""What a container of arrays says about one of its variables before the data are read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

MAX_ENTRIES = 2**25
MAX_NESTING = 8


@dataclass(frozen=True)
class Entry:
    """A numeric array, a struct, or else something that is not read."""

    shape: tuple[int, ...] = ()
    load: Callable[[], np.ndarray] | None = None
    fields: "Variables | None" = None
    stacked: bool = False
    """Whether the first axis runs over the cells of a cell array."""
    problem: str = "is not numeric; text and objects are never loaded"


Variables = Mapping[str, Callable[[], Entry]]
"""Nothing is looked at until it is asked for."""
TOO_DEEP = Entry(problem=f"is nested more than {MAX_NESTING} levels deep")


def numeric(array: np.ndarray) -> Entry:
    return Entry(array.shape, lambda: array) if array.dtype.kind in "biufc" else Entry()


def sparse(shape: tuple[int, ...], load: Callable[[], Any]) -> Entry:
    """`load` gives one of SciPy's sparse matrices, which is read as a full one."""

    def full() -> np.ndarray:
        matrix = load()
        if hasattr(matrix, "check_format"):  # `toarray` believes the indices
            matrix.check_format(full_check=True)
        return matrix.toarray()

    return Entry(shape, full)


def stack(cells: Sequence[Entry], shape: tuple[int, ...]) -> Entry:
    """A cell or struct array of that `shape` as one entry. Structs become one struct of stacked fields."""
    if not cells or max(shape, default=1) != len(cells):
        return Entry(problem=f"is a cell or struct array shaped {shape}, not a row or column with a cell per draw")
    if len(cells) == 1:
        return cells[0]
    if len(structs := [cell.fields for cell in cells if cell.fields]) == len(cells):

        def field(name: str) -> Entry:
            return stack([struct.get(name, Entry)() for struct in structs], shape)

        return Entry(fields={name: partial(field, name) for name in structs[0]})
    if len(loads := [cell.load for cell in cells if cell.load]) < len(cells):
        return Entry(problem=next(cell.problem for cell in cells if not cell.load))
    if len({cell.shape for cell in cells}) > 1:
        return Entry(problem="has cells of different shapes")
    return Entry((len(cells), *cells[0].shape), lambda: np.stack([load() for load in loads]), stacked=True)
