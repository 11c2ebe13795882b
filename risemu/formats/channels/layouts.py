"""Working out which axis is which, in arrays that may have lost their singleton axes."""

from itertools import product
from typing import NamedTuple

import numpy as np

from protocol.messages import MAX_ANTENNAS
from risemu.formats.readers.arrays import Arrays

MAX_FILE_ANTENNAS = 256
"""A file may hold a base station, which can be inspected and optimized for, though the protocol cannot serve it."""
_UNUSUAL = 100
"""The doubt about a transposed matrix or a very large UE. It only has to outweigh all the small doubts together."""


class Layout(NamedTuple):
    draws_last: bool
    draws: int
    antennas: tuple[int, int]
    transposed: tuple[str, ...] = ()
    """Those that are stored as antennas × elements."""

    def shapes(self, elements: int) -> dict[str, tuple[int, int]]:
        """Of one draw."""
        first, second = self.antennas
        return {"H1": (elements, first), "H2": (elements, second), "Hd": (second, first)}

    def stored(self, name: str, matrix: tuple[int, int]) -> tuple[int, int, int]:
        rows, columns = matrix[::-1] if name in self.transposed else matrix
        return (rows, columns, self.draws) if self.draws_last else (self.draws, rows, columns)

    def arrange(self, name: str, array: np.ndarray, matrix: tuple[int, int]) -> np.ndarray:
        """(draws, rows, columns)."""
        arranged = np.moveaxis(array.reshape(self.stored(name, matrix)), -1 if self.draws_last else 0, 0)
        return arranged.mT if name in self.transposed else arranged


def without_ones(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)


def find_layout(arrays: Arrays, elements: int, draws_axis: str | None) -> Layout:
    """The plainest reading of H1, H2 and Hd. Raises InputError if there are none or two."""
    doubts = _readings(arrays, elements, draws_axis)
    shapes = ", ".join(f"{name} {arrays[name].shape}" for name in ("H1", "H2", "Hd") if name in arrays)
    if not doubts and _readings(arrays, 2 * elements, draws_axis):
        raise arrays.error(
            f"the shapes {shapes} have twice the {elements} elements of ris_shape, which looks like a dual-polarized "
            "surface; choose one polarization with --set channel_file.polarization=0 or =1"
        )
    if not doubts:
        raise arrays.error(
            f"the shapes {shapes} do not fit H1 (draws, {elements}, N1), H2 (draws, {elements}, N2) and Hd (draws, N2, "
            f"N1), with the draws {draws_axis or 'first or last'} and at most {MAX_FILE_ANTENNAS} antennas"
        )
    best = [layout for layout, doubt in doubts.items() if doubt == min(doubts.values())]
    if len(best) > 1:
        raise arrays.error(
            f"the shapes {shapes} can be read as {best[0].draws} draws of {best[0].antennas} antennas or as "
            f"{best[1].draws} of {best[1].antennas}; settle it with --set channel_file.draws_axis=first or =last"
        )
    return best[0]


def _readings(arrays: Arrays, elements: int, draws_axis: str | None) -> dict[Layout, int]:
    first, second = (sorted({1, *arrays[name].shape}) for name in ("H1", "H2"))
    axes = (False, True) if draws_axis is None else (draws_axis == "last",)
    doubts = {}
    for draws_last, draws, antennas in product(axes, first, product(first, second)):
        for transposed in ((), ("H2",), ("H1",), ("H1", "H2")) if max(antennas) <= MAX_FILE_ANTENNAS else ():
            layout = Layout(draws_last and draws > 1, draws, antennas, transposed)
            if (doubt := _doubt(arrays, layout, elements)) is not None:
                doubts[layout] = doubt
    return doubts


def _doubt(arrays: Arrays, layout: Layout, elements: int) -> int | None:
    """How much a reading assumes, or None if it does not fit."""
    # NumPy files are documented with the draws first; MATLAB users do either.
    doubt = int(layout.draws_last and not arrays.matlab)
    doubt += _UNUSUAL * (len(layout.transposed) + sum(count > MAX_ANTENNAS for count in layout.antennas))
    for name, matrix in layout.shapes(elements).items():
        if name in arrays:
            shape = arrays[name].shape
            full = layout.stored(name, matrix)
            if without_ones(shape) != without_ones(full):
                return None
            single = layout.draws == 1 and shape == full[1:]
            doubt += 2 * (not (shape == full or single or (arrays.matlab and (*shape, 1) == full)))
    return doubt
