"""The firmware's one processor, in air time. All times are slots, and may be fractions."""

from dataclasses import dataclass

_JOBS_SHARE = 0.25
"""After urgent work, jobs run for this share of its length. With none, a slow processor that serves frame after frame
would never finish a new configuration; with more, the air would wait longer for it."""


@dataclass(slots=True)
class Job:
    """Long work that no frame needs at once: an estimate with its optimization, or a drift update."""

    done_slot: float
    """It moves on whenever urgent work interrupts."""


class Processor:
    """Runs jobs in turn, and interrupts them for what the next frame needs."""

    def __init__(self) -> None:
        self._jobs: list[Job] = []
        self._urgent_from = 0.0
        self._busy_slots = 0.0

    def take_busy_slots(self) -> float:
        """Of all the work that it was given since the last call."""
        slots = self._busy_slots
        self._busy_slots = 0.0
        return slots

    def has_job(self, slot: float) -> bool:
        return bool(self._jobs) and slot < self._jobs[-1].done_slot

    def queue(self, slot: float, slots: float) -> Job:
        """Work of `slots` that can start at `slot`."""
        self._busy_slots += slots
        self._forget_done(slot)
        start = max(slot, self._urgent_from, *(job.done_slot for job in self._jobs))
        self._jobs.append(Job(done_slot=start + slots))
        return self._jobs[-1]

    def interrupt(self, slot: float, slots: float) -> float:
        """Urgent work of `slots` that can start at `slot`. Returns when it ends."""
        self._busy_slots += slots
        start = max(slot, self._urgent_from)
        self._forget_done(start)
        for job in self._jobs:
            job.done_slot += slots
        end = start + slots
        self._urgent_from = min(end + _JOBS_SHARE * slots, self._jobs[-1].done_slot) if self._jobs else end
        return end

    def _forget_done(self, slot: float) -> None:
        self._jobs = [job for job in self._jobs if job.done_slot > slot]
