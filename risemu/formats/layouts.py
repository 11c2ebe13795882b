"""Working out which axis is which, in arrays that may have lost their singleton axes."""

from itertools import product
from typing import NamedTuple

import numpy as np

from protocol.messages import MAX_ANTENNAS
from risemu.formats.arrays import Arrays


class Layout(NamedTuple):
    draws_last: bool
    draws: int
    antennas: tuple[int, int]

    def shapes(self, elements: int) -> dict[str, tuple[int, int]]:
        """Of one draw."""
        first, second = self.antennas
        return {"H1": (elements, first), "H2": (elements, second), "Hd": (second, first)}

    def stored(self, matrix: tuple[int, int]) -> tuple[int, int, int]:
        return (*matrix, self.draws) if self.draws_last else (self.draws, *matrix)

    def arrange(self, array: np.ndarray, matrix: tuple[int, int]) -> np.ndarray:
        """(draws, rows, columns)."""
        return np.moveaxis(array.reshape(self.stored(matrix)), -1 if self.draws_last else 0, 0)


def without_ones(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)


def find_layout(arrays: Arrays, elements: int, draws_axis: str | None) -> Layout:
    """The reading of H1, H2 and Hd that assumes the fewest lost axes. Raises InputError if there are none or two."""
    first, second = (sorted({1, *arrays[name].shape}) for name in ("H1", "H2"))
    axes = (False, True) if draws_axis is None else (draws_axis == "last",)
    doubts = {}
    for draws_last, draws, antennas in product(axes, first, product(first, second)):
        layout = Layout(draws_last and draws > 1, draws, antennas)
        if max(antennas) <= MAX_ANTENNAS and (doubt := _doubt(arrays, layout, elements)) is not None:
            doubts[layout] = doubt
    shapes = ", ".join(f"{name} {arrays[name].shape}" for name in ("H1", "H2", "Hd") if name in arrays)
    if not doubts:
        raise arrays.error(
            f"the shapes {shapes} do not fit H1 (draws, {elements}, N1), H2 (draws, {elements}, N2) and Hd (draws, N2, "
            f"N1), with the draws {draws_axis or 'first or last'} and at most {MAX_ANTENNAS} antennas"
        )
    best = [layout for layout, doubt in doubts.items() if doubt == min(doubts.values())]
    if len(best) > 1:
        raise arrays.error(
            f"the shapes {shapes} can be read as {best[0].draws} draws of {best[0].antennas} antennas or as "
            f"{best[1].draws} of {best[1].antennas}; settle it with --set channel_file.draws_axis=first or =last"
        )
    return best[0]


def _doubt(arrays: Arrays, layout: Layout, elements: int) -> int | None:
    # NumPy files are documented with the draws first; MATLAB users do either.
    doubt = int(layout.draws_last and not arrays.matlab)
    for name, matrix in layout.shapes(elements).items():
        if name in arrays:
            shape, full = arrays[name].shape, layout.stored(matrix)
            if without_ones(shape) != without_ones(full):
                return None
            as_saved = (
                shape == full or (layout.draws == 1 and shape == matrix) or (arrays.matlab and (*shape, 1) == full)
            )
            doubt += 2 * (not as_saved)
    return doubt
