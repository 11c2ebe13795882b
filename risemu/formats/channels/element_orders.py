"""The orders in which files count a surface's elements, seen from the front and starting on the left."""

from typing import Literal, NamedTuple

import numpy as np

OrderName = Literal["z_fastest", "y_fastest", "columns_from_top", "rows_from_top"]


class ElementOrder(NamedTuple):
    y_fastest: bool
    from_top: bool

    def places(self, ris_shape: tuple[int, int]) -> np.ndarray:
        """Where each element of our order, `iy * Nz + iz`, stands in this one."""
        counted = np.arange(ris_shape[0] * ris_shape[1]).reshape(ris_shape, order="F" if self.y_fastest else "C")
        return (counted[:, ::-1] if self.from_top else counted).ravel()

    def to_ours(self, values: np.ndarray, ris_shape: tuple[int, int], axis: int = 1) -> np.ndarray:
        return values.take(self.places(ris_shape), axis) if any(self) else values

    def from_ours(self, values: np.ndarray, ris_shape: tuple[int, int]) -> np.ndarray:
        return values.take(self.places(ris_shape).argsort(), axis=1) if any(self) else values


ELEMENT_ORDERS = {
    "z_fastest": ElementOrder(y_fastest=False, from_top=False),
    "y_fastest": ElementOrder(y_fastest=True, from_top=False),
    "columns_from_top": ElementOrder(y_fastest=False, from_top=True),
    "rows_from_top": ElementOrder(y_fastest=True, from_top=True),
}
