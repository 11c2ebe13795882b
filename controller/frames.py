"""A frame on its way through the firmware. Each record is complete when it is made, and never changes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.configuration.interface import Configuration, LinkConfigurations, TrainingResult
from controller.link_adaptation.interface import DataPlan, LinkAdaptation, Transmission
from controller.processor.clock import WorkTimer
from controller.reflection.interface import Reflection
from controller.training.interface import PilotPhase, ProbePhase
from protocol.actions import Correction, DataOrder, Frame, HoldOrder, ScanOrder, SoundingOrder, TrainingOrder
from protocol.messages import Report


class FrameContext(NamedTuple):
    frame: Frame
    draw_index: int
    timer: WorkTimer
    adaptation: LinkAdaptation
    configurations: LinkConfigurations


class HeldFrame(NamedTuple):
    """One without pilots."""

    context: FrameContext
    order: HoldOrder
    configuration: Configuration


class TrainingFrame(NamedTuple):
    context: FrameContext
    phase: ProbePhase | PilotPhase
    plan: DataPlan
    will_reuse: bool

    @property
    def order(self) -> SoundingOrder | TrainingOrder | ScanOrder:
        return self.phase.order


OpenFrame = HeldFrame | TrainingFrame


class FrameResult(NamedTuple):
    """What the firmware did in a frame. Scoring and reports see nothing else of it."""

    order: DataOrder
    precoder: np.ndarray | None
    """The optimizer's for the configuration in force, unless it was made for the other direction."""
    corrections: tuple[Correction, ...]
    training: TrainingResult | None


class Sending(NamedTuple):
    """What carries a frame's data."""

    configuration: Configuration
    transmission: Transmission
    idle_slots: int
    """Before the data."""
    ageing_db: float = 0
    """What the transmission allows for."""


class ServedFrame(NamedTuple):
    context: FrameContext
    result: FrameResult
    sending: Sending
    teach_trainer: Callable[[Report, Reflection, int], None] | None
