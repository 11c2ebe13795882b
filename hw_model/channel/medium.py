"""What a channel model must give."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from hw_model.capabilities import Part
from hw_model.channel.hop import Hop
from hw_model.channel.timeline import Timeline


class PairChannels(NamedTuple):
    """From one instant on. The paths' Doppler shifts carry them through a frame."""

    hops: tuple[Hop, Hop]
    """H1 and H2, each from a UE to the surface."""
    direct: Hop
    """Hd, from the first UE to the second."""
    positions_m: np.ndarray | None = None
    """Of the two UEs, where they have any: (2, 3)."""


class Medium(Protocol):
    @property
    def part(self) -> Part:
        """What it can do."""

    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], index: int, slot: int) -> PairChannels:
        """Two UEs' channels at the air time `slot`, or, if frames are unrelated, for their frame number `index`."""


@runtime_checkable
class PlayedMedium(Medium, Protocol):
    """One with a time axis. Its paths hold only for a short while, so the board asks for each phase of a frame."""

    @property
    def timeline(self) -> Timeline: ...

    @property
    def interpolates(self) -> bool:
        """False if its samples are too far apart for that."""

    def during(self, ues: tuple[int, int], antennas: tuple[int, int], slots: range) -> PairChannels:
        """Right for those slots, with time counted from the first."""
