"""What the firmware knows about the frame under way."""

from dataclasses import dataclass, field

import numpy as np

from controller.configuration.reuse import Configuration, Hold
from controller.link_adaptation.bit_loading import PrecoderAndMcs
from controller.link_adaptation.pair import PairPolicy
from controller.reflection.interface import Link, Reflection
from protocol.actions import DataOrder, Frame, Layout
from protocol.timing import BACKGROUND_TASKS, BackgroundTask


@dataclass(slots=True, eq=False)
class Turn:
    """One frame's intermediate results."""

    frame: Frame
    index: int
    policy: PairPolicy
    hold: Hold | None
    chores_ns: dict[BackgroundTask, int] = field(init=False, default_factory=lambda: dict.fromkeys(BACKGROUND_TASKS, 0))
    planning_ns: int = field(init=False, default=0)
    """What it took to begin a frame without pilots."""
    ageing_db: float = field(init=False, default=0)
    """What the streams allow for, under old states."""
    layouts: list[Layout] = field(init=False)
    margins: np.ndarray = field(init=False)
    """Like `layouts`, for one stream and more."""
    link: Link = field(init=False)
    """As this frame's training has estimated it."""
    reflection: Reflection = field(init=False)
    """What this frame's training has found."""
    found: Configuration = field(init=False)
    """The same with all that later frames need, for a pair that holds."""
    in_force: Reflection = field(init=False)
    """What this frame's data meets."""
    waits: bool = field(init=False)
    """Whether those two are one."""
    streams: PrecoderAndMcs = field(init=False)
    order: DataOrder = field(init=False)

    @property
    def precoder(self) -> np.ndarray | None:
        """The optimizer's for the states in force, unless it was made for the other direction."""
        held = self.hold and not self.waits and self.hold.in_force
        return None if held and held.sender != self.frame.sender else self.in_force.precoder
