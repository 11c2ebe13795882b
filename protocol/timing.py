"""Where the time goes: stage spans within a turnaround, and the messages of a run's first frames."""

from collections.abc import Mapping
from time import monotonic_ns
from typing import Literal, NamedTuple, get_args

from protocol.messages import Message
from protocol.tap import Sighting

Stage = Literal["queue", "decode", "protocol", "board", "accumulate", "estimate", "optimize", "adapt", "set", "send"]
STAGES: tuple[Stage, ...] = get_args(Stage)
PROCESSING_STAGES: tuple[Stage, ...] = ("estimate", "optimize", "adapt", "set")
"""Those that count as the firmware's processing time."""
BackgroundTask = Literal["listen", "learn", "drift"]
BACKGROUND_TASKS: tuple[BackgroundTask, ...] = get_args(BackgroundTask)
"""The firmware's work outside the turnaround: before the last pilots, and after the report."""
Span = tuple[Stage, int, int]
"""A stage, and its begin and end on the system-wide monotonic clock, in nanoseconds."""


class Stopwatch:
    """Times the work that follows one message's arrival. Each span has its own two readings, so gaps stay visible."""

    __slots__ = ("_begun", "_delays_us", "arrived", "spans")

    def __init__(self, arrived: int, delays_us: Mapping[Stage, float]) -> None:
        self.arrived = arrived
        self._begun = arrived
        self.spans: list[Span] = []
        self._delays_us = dict(delays_us) if delays_us else None

    def start(self) -> None:
        self._begun = monotonic_ns()

    def stop(self, stage: Stage) -> None:
        if self._delays_us and stage in self._delays_us:
            until = monotonic_ns() + 1000 * self._delays_us.pop(stage)
            while monotonic_ns() < until:  # a sleep would be too coarse
                pass
        self.spans.append((stage, self._begun, monotonic_ns()))


class Passage(NamedTuple):
    """A message leaving or reaching a process."""

    time_ns: int
    sent: bool
    type: str
    session: int
    frame: int | None
    slot: int | None


class MessageLog:
    """A listener for the tap. Keeps the first `limit` passages, so that memory stays flat."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._entries: list[tuple[int, bool, Message]] = []

    def note(self, seen: Sighting) -> None:
        if seen.message and len(self._entries) < self._limit:
            self._entries.append((seen.time_ns, seen.sent, seen.message))

    def passages(self) -> list[Passage]:
        return [
            Passage(
                time_ns=time_ns,
                sent=sent,
                type=message.type,
                session=getattr(message, "session", 0),
                frame=getattr(message, "frame", None),
                slot=getattr(message, "slot", None),
            )
            for time_ns, sent, message in self._entries
        ]
