"""What a container of arrays says about one of its variables before the data are read."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

MAX_ENTRIES = 2**25
MAX_NESTING = 8
_LONGEST_SPARE = 4096


@dataclass(frozen=True)
class Entry:
    """A numeric array, a struct, or else something that is not read."""

    shape: tuple[int, ...] = ()
    load: Callable[[], np.ndarray] | None = None
    fields: "Variables | None" = None
    stacked: bool = False
    """Whether the first axis runs over the cells of a cell array."""
    problem: str = "is not numeric; text and objects are never loaded"
    is_complex: bool = False
    """By its type; it may have no imaginary part all the same."""


class Spare(NamedTuple):
    """A numeric array that nobody asked for."""

    shape: tuple[int, ...]
    is_complex: bool
    values: np.ndarray | None
    """Only of a real number or a short real vector, flat."""

    @classmethod
    def of(cls, entry: Entry, may_load: bool = True) -> "Spare":
        size = math.prod(entry.shape)
        is_short = size == max(entry.shape, default=1) <= _LONGEST_SPARE
        values = entry.load().ravel() if entry.load and may_load and is_short and not entry.is_complex else None
        return cls(entry.shape, entry.is_complex, values)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        return self.size == max(self.shape, default=1)


Variables = Mapping[str, Callable[[], Entry]]
"""Nothing is looked at until it is asked for."""
TOO_DEEP = Entry(problem=f"is nested more than {MAX_NESTING} levels deep")


def numeric(array: np.ndarray) -> Entry:
    kind = array.dtype.kind
    return Entry(array.shape, lambda: array, is_complex=kind == "c") if kind in "biufc" else Entry()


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
    return Entry(
        (len(cells), *cells[0].shape),
        lambda: np.stack([load() for load in loads]),
        stacked=True,
        is_complex=any(cell.is_complex for cell in cells),
    )
