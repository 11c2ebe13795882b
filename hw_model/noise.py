"""Gaussian noise; and a frame's, which can be drawn while the board has nothing else to do."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np


def gaussian(rng: np.random.Generator, *shape: int, variance: float = 1) -> np.ndarray:
    """Samples of CN(0, variance)."""
    parts = rng.standard_normal((*shape, 2))
    parts *= (variance / 2) ** 0.5
    return parts.view(complex)[..., 0]


class NoiseStream:
    """The samples depend on the seed alone, not on when they were drawn or in which portions."""

    def __init__(self, seed: Sequence[int] | np.random.Generator) -> None:
        self._seed = seed
        self._ahead = np.empty(0, complex)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def draw_ahead(self, count: int) -> None:
        """So that the next `count` samples are ready."""
        if (missing := count - len(self._ahead)) > 0:
            fresh = gaussian(self._rng, missing)
            self._ahead = np.concatenate([self._ahead, fresh]) if len(self._ahead) else fresh

    def take(self, *shape: int) -> np.ndarray:
        """The next samples of CN(0, 1)."""
        count = math.prod(shape)
        self.draw_ahead(count)
        taken = self._ahead[:count]
        self._ahead = self._ahead[count:]
        return taken.reshape(shape)
