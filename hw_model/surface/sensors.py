"""A surface whose RF chains are each wired to one element: which elements those are."""

from functools import lru_cache

import numpy as np

from hw_model.surface.codebook import Codebook

OFF_AND_ON = Codebook.measured([0, 1])
"""In the place of absorption states: a chain hears its own element whole, and no other."""
_CELLS_TRIED = 2**20
"""Over all layouts, so a small surface tries more: 1,024 at 16×16. Ten times as many hardly lower the sidelobes."""
_MOST_LAYOUTS = 1024


@lru_cache(16)
def place_sensors(shape: tuple[int, int], count: int) -> np.ndarray:
    """Of many random layouts, the one that confuses directions least. It belongs to the design, not to a run's seed."""
    elements = shape[0] * shape[1]
    cells = 2 * shape[0], 2 * shape[1]
    layouts = min(_CELLS_TRIED // (4 * elements), _MOST_LAYOUTS)
    rng = np.random.default_rng(0)
    chosen = rng.permuted(np.tile(np.arange(elements) < count, (layouts, 1)), axis=1)
    patterns = abs(np.fft.fft2(chosen.reshape(layouts, *shape), cells))
    # A high power weighs the highest sidelobes most, and also counts a wide main lobe.
    confusion = np.sum((patterns / count) ** 8, axis=(1, 2))
    return np.flatnonzero(chosen[confusion.argmin()])
