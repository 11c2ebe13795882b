"""Carrying data while thinking: each pair's states in force, those on their way, and whose turn it is to train."""

from dataclasses import dataclass, field
from typing import NamedTuple

from controller.configuration.schedule import TrainingSchedule
from controller.link_adaptation.bit_loading import PrecoderAndMcs
from controller.link_adaptation.pair import OFFSET_RANGE_DB
from controller.per_link import PerLink
from controller.processor.jobs import Job, Processor
from controller.reflection.interface import Link, Reflection, end_to_end_link
from protocol.actions import Frame, Layout

_AGEING_STEP = 0.6
"""The share of a report's surprise that the next frame allows for. Old states get worse from frame to frame, so this
loop must be much quicker than the outer one; at 1 it would follow every fade a frame late."""
_KEPT_WITHIN_DB = 0.5
"""The ageing over which a format is kept. The steps between modulations are 6 dB, so few choices come out otherwise."""
_KEPT_DOPPLER_RISE = 1.2
"""Layouts change in steps of √2 in the Doppler spread, so this is half a step."""
_KEPT_FRAMES = 16
"""At most, so that a format also follows motion that dies down. Choosing one costs ten times as much as keeping it."""


class Configuration(NamedTuple):
    """What a training has found."""

    reflection: Reflection
    link: Link
    """As estimated under these states, which are folded into its direct link."""
    doubt: float
    """The factor on the noise that allows for the estimate's error."""
    job: Job
    """Says when the processor is done with it."""
    sender: int
    """The side that `link` starts from."""

    def link_from(self, sender: int) -> Link:
        """The channel is reciprocal, so the same states serve the way back."""
        if sender == self.sender:
            return self.link
        back = self.link.direct.mT
        receiving, sending = back.shape[-2:]
        return end_to_end_link(back, self.link.snr * receiving / sending)

    def worth(self, sender: int) -> float:
        """What turns a rate from that side into one from the first, where the UEs' antennas differ."""
        receiving, sending = self.link.direct.shape[-2:]
        if sender == 0 or receiving == sending:
            return 1
        forth, back = (link.rate_through(link.direct) for link in map(self.link_from, (0, 1)))
        return forth / back if back else 1


@dataclass(slots=True)
class Format:
    """How data is sent under the states in force, and what that was chosen for."""

    layouts: list[Layout]
    streams: PrecoderAndMcs
    ageing_db: float
    doppler: float | None
    frames: int = 0
    """That have kept it."""


@dataclass(eq=False)
class Hold:
    """Of one pair. A coded one sends both ways under the same states."""

    policy: TrainingSchedule = field(default_factory=TrainingSchedule)
    in_force: Configuration | None = None
    pending: Configuration | None = None
    fresh: bool = False
    """Whether no frame has been completed under the states in force."""
    ageing_db: float = 0
    """How much worse they have become than their estimate says."""
    formats: dict[int, Format] = field(default_factory=dict)
    """By the side that sends."""
    served_slot: int = 0
    due_since: int | None = None
    """While it waits for the processor."""

    def install(self, configuration: Configuration) -> None:
        self.in_force = configuration
        self.pending = None
        self.fresh = True
        self.ageing_db = 0
        self.formats = {}
        self.policy.renew()

    def follow(self, configuration: Configuration) -> None:
        """Take states that another pair's training has brought. The estimate is as old as it was."""
        self.in_force = configuration
        self.formats = {}
        self.policy.forget_level()

    def age(self, surprise_db: float) -> None:
        lowest, highest = OFFSET_RANGE_DB
        self.ageing_db = min(max(self.ageing_db + _AGEING_STEP * surprise_db, lowest), highest)
        if self.fresh:  # the report has also moved the outer loop
            self.formats = {}
        self.fresh = False

    def keep_format(self, sender: int, doppler: float | None) -> Format | None:
        """The last one for one more frame, unless the link has changed enough to choose again."""
        last = self.formats.get(sender)
        if not last or last.frames >= _KEPT_FRAMES or abs(self.ageing_db - last.ageing_db) > _KEPT_WITHIN_DB:
            return None
        if doppler is not None and (last.doppler is None or doppler > _KEPT_DOPPLER_RISE * last.doppler):
            return None
        last.frames += 1
        return last


class Holding:
    """The processor works on one training at a time, whichever pair's it is."""

    def __init__(self, processor: Processor, reciprocal: bool = True) -> None:
        """The chapter's Hermitian channel is not `reciprocal`: each direction needs states of its own."""
        self._reciprocal = reciprocal
        self._holds: PerLink[Hold] = PerLink()
        self._processor = processor

    def of(self, frame: Frame) -> Hold | None:
        """With the states that are in force as the frame begins. None for a pair that cannot hold."""
        key = frame.ues, frame.antennas, None if frame.coded and self._reciprocal else frame.sender
        hold = self._holds.pop(key, None) or Hold()
        if not frame.holds:
            return None
        self._holds.remember(key, hold)
        if hold.pending and hold.pending.job.done_slot <= frame.slot:
            hold.install(hold.pending)
        return hold

    def lets_train(self, hold: Hold, slot: int) -> bool:
        """A pair without states must. Of the others that are due, the one that has waited longest goes first."""
        last_served = hold.served_slot
        hold.served_slot = slot
        if hold.in_force is None:
            return True
        if hold.pending or not hold.policy.is_due(slot):
            hold.due_since = None
            return False
        if hold.due_since is None:
            hold.due_since = slot
        # A pair that has not come since this one's last frame may have left.
        rivals = (other.due_since for other in self._holds.values() if other.served_slot >= last_served)
        outwaited = any(since is not None and since < hold.due_since for since in rivals)
        if outwaited or self._processor.has_job(slot):
            return False
        hold.due_since = None
        return True
