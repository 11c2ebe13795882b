"""What a fading model is asked for, and what it must give."""

from typing import NamedTuple, Protocol

import numpy as np

from hw_model.channel.hop import Hop

PATHS_TO_TRAIN_IF_RICH = 9
"""For a hop with scattering. Against 3, it gave three antennas a ninth more, and cost one antenna under 3%."""


class HopRequest(NamedTuple):
    antennas: int
    power: float
    """The mean of an entry."""
    age: int
    """The slots for which the channel has moved on since it was drawn."""
    blocked: bool


class Fading(Protocol):
    @property
    def has_line_of_sight(self) -> bool:
        """For the path loss."""

    @property
    def longest_delay_s(self) -> float: ...

    @property
    def paths_to_train(self) -> int:
        """How many paths the first training should be long enough for."""

    def most_paths(self, antennas: int) -> int:
        """That a draw holds in memory."""

    def kept_paths(self, antennas: int) -> int:
        """Of the hop that it returns."""

    def describe(self) -> str: ...

    def draw(self, rng: np.random.Generator, request: HopRequest) -> Hop:
        """Neither the age nor a blockage may change what it takes from `rng`: the same channel is drawn again."""
