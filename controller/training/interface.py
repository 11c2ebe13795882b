"""What a trainer is given, and what it returns. Each phase of a training hands the firmware the next one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from controller.estimation.interface import ChannelEstimate
from controller.estimation.plan import TrainingPlan
from controller.estimation.settings import EstimatorSettings
from controller.link_adaptation.settings import AdaptationSettings
from controller.link_adaptation.statistics import LinkStatistics
from controller.processor.clock import Effort, WorkTimer
from controller.processor.deadline import Deadline
from controller.processor.settings import ProcessingSettings
from controller.reflection.interface import Link, Reflection
from controller.reflection.multiuser.users import Users
from controller.training.settings import TrackingSettings, TrainingSettings
from hw_model.settings import RadioSettings
from protocol.actions import Correction, Frame, ScanOrder, SoundingOrder, TrainingOrder, own_sides
from protocol.messages import Report
from protocol.settings import FrameSettings
from protocol.timing import Stopwatch


@dataclass(frozen=True)
class TrainerSettings:
    training: TrainingSettings
    estimator: EstimatorSettings
    tracking: TrackingSettings
    processing: ProcessingSettings
    adaptation: AdaptationSettings
    frame: FrameSettings
    radio: RadioSettings
    shortest_training: Callable[[tuple[int, ...]], int]
    """What `training.slots = "auto"` starts from, given the UEs' antennas."""
    hermitian: bool
    seed: int
    follows_drift: bool

    def report_slots(self, bits: int, bps_hz: float) -> int:
        """The air time of a report on the control channel."""
        return math.ceil(bits / (bps_hz * self.radio.bandwidth_hz / 1e6) / self.radio.slot_us)


class TrainingRequest(NamedTuple):
    frame: Frame
    draw_index: int
    """The frame's number among its link's. It also seeds what the frame sends."""
    statistics: LinkStatistics
    timer: WorkTimer
    """For the trainer's work outside the turnaround."""
    will_reuse: bool
    channel_has_changed: bool


class HeardPilots(NamedTuple):
    """What RF chains heard in a training, and what the firmware made of it."""

    plan: TrainingPlan
    samples: np.ndarray
    noise_var: float
    probe_snr: float
    backoff_db: tuple[int, ...]
    chain_gains: np.ndarray
    """As the firmware believed them to be."""
    estimate: ChannelEstimate | None
    """None if a user's firmware keeps it to itself."""
    is_unfit: bool = False
    """Whether the paths leave far more of the pilots unexplained than noise would."""

    def of_pair(self, place: int) -> "HeardPilots":
        """Of one pair of a joint frame. The plan and the samples stay those of all."""
        estimate = self.estimate and self.estimate.of_pair(place, self.plan.user_antennas)
        return self._replace(backoff_db=own_sides(self.backoff_db, place), estimate=estimate)


class Csi(NamedTuple):
    """Channel state information: what a training has found."""

    link: Link
    error: float
    """Relative and squared; 0 if unknown."""
    reflection: Reflection | None = None
    """If the training has chosen the configuration itself."""
    start: np.ndarray | None = None
    """The last states, for the optimizer to start from while the paths are tracked."""
    effort: Effort = Effort()
    pilots: HeardPilots | None = None
    power_back: float = 1
    """The receiver's transmit power over the sender's, for the way back."""
    users: Users | None = None
    """Of a joint frame, whose `link` leads to all users' antennas."""

    def of_pair(self, place: int) -> "Csi":
        if not self.users:
            return self
        pilots = self.pilots and self.pilots.of_pair(place)
        return self._replace(link=self.users.links[place], error=self.errors[place], pilots=pilots, users=None)

    @property
    def errors(self) -> list[float]:
        """`error` for each pair of a joint frame."""
        assert self.pilots and self.pilots.estimate
        station, *users = self.pilots.estimate.nmse or (0.0,) * len(self.pilots.backoff_db)
        return [max(station, user) for user in users]


class Estimated(NamedTuple):
    csi: Csi
    learn: Callable[[Report, Reflection, int], None]
    """After a completed frame: with its report, the configuration found, and the other slots that it serves."""


class PilotPhase(NamedTuple):
    """The pilots."""

    order: TrainingOrder | ScanOrder
    estimate: Callable[[Stopwatch, Deadline], Estimated]
    accumulate: Callable[[], None] = lambda: None
    """After each block of pilots."""


class ProbePhase(NamedTuple):
    """The short probes that come before the pilots of a surface with RF chains."""

    order: SoundingOrder
    grant: Callable[[np.ndarray, int], PilotPhase]
    """With the direct link as the receiver reports it, and the first free slot."""


class Trainer(Protocol):
    def prepare(self, antennas: tuple[int, ...], every_length: bool) -> None:
        """Ahead of time, so that no frame waits for it."""

    def restart(self) -> None:
        """Forget what frames have taught."""

    def begin(self, request: TrainingRequest) -> ProbePhase | PilotPhase: ...

    def corrections(self, frame: Frame) -> tuple[Correction, ...]:
        """Of the UEs' clocks, for a frame without pilots."""
