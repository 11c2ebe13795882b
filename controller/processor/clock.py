"""The processor clock: the air time that each step of the firmware is charged. Times are slots unless named."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import monotonic_ns
from typing import NamedTuple

from controller.processor.deadline import Budget
from controller.processor.jobs import Job, Processor
from controller.processor.settings import ProcessingSettings
from protocol.actions import Frame
from protocol.timing import BACKGROUND_TASKS, BackgroundTask

busy_ns = time.perf_counter_ns if sys.platform == "win32" else time.thread_time_ns
"""The clock for short work: the thread's own time, as one pause by the host would count for a hundred frames' work.
On Windows that clock ticks too seldom."""


class Effort(NamedTuple):
    """What a trainer knows of its own computing time."""

    assumed_us: float | None = None
    """In place of `processing.fixed_us`."""
    measured_us: float | None = None
    """In place of the time that it took on this host."""
    stages_us: Mapping[str, float] = {}
    """Parts of `measured_us`."""
    instructions: int = 0
    """That `measured_us` stands for, if they were counted."""


class WorkTimer:
    """Adds up one frame's work outside the turnaround."""

    def __init__(self, read_ns: Callable[[], int]) -> None:
        self.read_ns = read_ns
        self.spent_ns: dict[BackgroundTask, int] = dict.fromkeys(BACKGROUND_TASKS, 0)

    @contextmanager
    def task(self, task: BackgroundTask) -> Iterator[None]:
        begun_ns = self.read_ns()
        yield
        self.spent_ns[task] += self.read_ns() - begun_ns


class ProcessorClock:
    """Work is done at once, and only air time tells when its result may be used. So a run repeats on any host."""

    def __init__(self, settings: ProcessingSettings, slot_us: float) -> None:
        self._settings = settings
        self._slot_us = slot_us
        self.processor = Processor()
        self.budget = Budget(settings.deadline_us)
        self.measures = bool(settings.factor)
        """Whether all work is charged as measured. Otherwise only a training is, at a fixed time."""
        self.switch_slots = self._whole_slots(settings.switch_us)
        self.last_training_slots = 0

    def new_timer(self) -> WorkTimer:
        # Processor time takes a system call to read, which only work that is charged is worth.
        return WorkTimer(busy_ns if self.measures else monotonic_ns)

    def training_us(self, measured_ns: int, effort: Effort) -> float:
        """The air time from the last pilot to a new configuration."""
        if factor := self._settings.factor:
            return factor * (measured_ns / 1000 if effort.measured_us is None else effort.measured_us)
        return self._settings.fixed_us if effort.assumed_us is None else effort.assumed_us

    def charge_training(self, frame: Frame, training_us: float, timer: WorkTimer) -> Job:
        self.last_training_slots = self._whole_slots(training_us)
        return self.processor.queue(frame.end_slot, self._slots(timer.spent_ns["listen"]) + self.last_training_slots)

    def idle_slots_until(self, job: Job, frame: Frame, training_us: float) -> int:
        """For a frame that waits for its own training, and then for the elements to settle."""
        queued_slots = math.ceil(job.done_slot) - self._whole_slots(training_us) - frame.end_slot
        return queued_slots + self._whole_slots(training_us + self._settings.switch_us)

    def charge_urgent(self, slot: float, measured_ns: int) -> float:
        """Work that the next data phase needs, and that can start at `slot`. Returns when it ends."""
        return self.processor.interrupt(slot, self._slots(measured_ns))

    def charge_background(self, slot: float, measured_ns: int) -> None:
        if measured_ns:
            self.processor.queue(slot, self._slots(measured_ns))

    def _slots(self, measured_ns: int) -> float:
        return (self._settings.factor or 0) * measured_ns / 1000 / self._slot_us

    def _whole_slots(self, time_us: float) -> int:
        return math.ceil(time_us / self._slot_us)
