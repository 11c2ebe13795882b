"""Carries out the protocol machine's actions on the firmware, the air and the link, whichever link that is."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import monotonic_ns
from typing import NamedTuple, Protocol, cast

import numpy as np

from controller.hardware import Air
from protocol import actions as act
from protocol import messages as msg
from protocol.actions import Action, DataOrder, Frame, Route, Send, TrainingOrder
from protocol.errors import PeerError
from protocol.roles.controller_role import ControllerRole
from protocol.timing import Span, Stage, Stopwatch

log = logging.getLogger(__name__)
_REMEMBERED_PAIRS = 4096


class Steps(Protocol):
    """The firmware, as the loop drives it."""

    def begin(self, frame: Frame, index: int) -> act.SoundingOrder | act.HoldOrder | act.ScanOrder: ...
    def compute(self, watch: Stopwatch) -> DataOrder: ...
    def end(self, report: msg.Report) -> None: ...


class ListeningSteps(Protocol):
    """What a firmware that answers with a `SoundingOrder` also has."""

    def plan(self, direct: np.ndarray, slot: int) -> TrainingOrder: ...
    def accumulate(self) -> None: ...


class Computed(NamedTuple):
    frame: Frame
    result: DataOrder | msg.AbortCode
    detail: str
    watch: Stopwatch


Job = Callable[[], Computed]


@dataclass(slots=True)
class Ending:
    """How a frame ended."""

    frame: Frame
    index: int
    """How many frames its pair had completed before it, and how many draws it had given up."""
    outcome: msg.Report | msg.AbortCode = "internal"
    detail: str = ""
    turnaround: tuple[int, int] | None = None
    """From the arrival of the last pilot block to the sending of the second ACK, in nanoseconds."""
    spans: list[Span] | None = None
    wall_s: float = 0
    """Since the frame before it ended, or since the first one began."""


class FrameLoop:
    """A link sets `send`, and may replace `submit` to run the computation elsewhere and call `finish` with it."""

    send: Callable[[Send], None]

    def __init__(
        self,
        role: ControllerRole,
        firmware: Steps,
        air: Air,
        on_ending: Callable[[Ending], None],
        describe: Callable[[], msg.Capabilities],
        delays_us: Mapping[Stage, float],
    ) -> None:
        self.role = role
        self.air = air
        self.delays_us = delays_us
        self._firmware = firmware
        self._listener = cast(ListeningSteps, firmware)
        self._on_ending = on_ending
        self._describe = describe
        self.submit: Callable[[Job], None] = lambda job: self.finish(job(), self._now)
        self.completed: Counter[tuple[int, int]] = Counter()
        """Frames per pair. This picks the channel draw, so that a failed frame is retried on the same one."""
        self.tries_per_draw: int | None = None
        """After this many `hardware` failures a pair gives its draw up, for a firmware that may fail on it always."""
        self._setbacks: dict[tuple[int, int], tuple[int, int]] = {}
        """Per pair, the draws given up and the failures on the present one."""
        self.while_ues_probe: Callable[[Ending], None] | None = None
        self.while_sender_works: Callable[[Ending], None] | None = None
        self.while_receiver_works: Callable[[Ending], None] | None = None
        """For work that a frame's pauses can hide. Each is called once for a frame, or not at all."""
        self._for_pause: Callable[[Ending], None] | None = None
        self.frames_completed = 0
        self._now = 0.0
        self._counted_until: float | None = None

    @property
    def deadline(self) -> float:
        return self.role.deadline

    def receive(
        self, channel: msg.Channel, route: Route, message: msg.Message, now: float, watch: Stopwatch | None = None
    ) -> None:
        self._now = now
        watch = watch or self._stopwatch()
        watch.start()
        actions = self.role.receive(channel, route, message, now)
        watch.stop("protocol")
        self._carry_out(actions, watch)

    def refuse(self, channel: msg.Channel, route: Route, error: PeerError) -> None:
        self._carry_out(self.role.refuse(channel, route, error), self._stopwatch())

    def tick(self, now: float) -> None:
        self._now = now
        self._carry_out(self.role.tick(now), self._stopwatch())

    def use_pause(self) -> None:
        """A link calls this when it is about to wait."""
        if work := self._for_pause:
            self._for_pause = None
            work(self._ending)

    def finish(self, computed: Computed, now: float) -> None:
        self._now = now
        watch = computed.watch
        ending = self._ending
        watch.stop("queue")
        ending.detail = computed.detail
        watch.start()
        actions = self.role.computed(computed.frame, computed.result, now)
        watch.stop("protocol")
        watch.start()
        self._carry_out(actions, watch)
        watch.stop("send")
        ending.turnaround = watch.arrived, monotonic_ns()
        ending.spans = watch.spans
        if computed.frame is self.role.frame:
            self._for_pause = self.while_sender_works

    def _carry_out(self, actions: list[Action], watch: Stopwatch) -> None:
        for action in actions:
            match action:
                case Send():
                    self.send(action)
                case act.RadiatePilots():
                    watch.start()
                    self.air.radiate(*action)
                    watch.stop("board")
                    watch.start()
                    self._listener.accumulate()
                    watch.stop("accumulate")
                case act.Compute():
                    watch.start()
                    self._start_computing(action.frame, watch)
                case act.BeginFrame(frame):
                    self._begin(frame, watch)
                case act.RadiateProbes(frame):
                    self._radiate_probes(frame, watch)
                case act.PlanTraining(_, direct, slot):
                    order = self._listener.plan(direct, slot)
                    self._carry_out(self.role.grant(order, self._now), watch)
                case act.Relay(kind, slot, samples, manifest):
                    heard = self.air.deliver(slot, samples)
                    self._carry_out(self.role.relay(kind, slot, heard, manifest), watch)
                    is_last = kind is msg.Data and slot + len(heard) == self._ending.frame.data_slots.stop
                    self._for_pause = self.while_receiver_works if is_last else None
                case act.EndFrame(frame, outcome):
                    self._end(frame, outcome)
                case act.Describe(route):
                    self.send(Send(msg.Channel.CONTROL, route, self._describe()))

    def _begin(self, frame: Frame, watch: Stopwatch) -> None:
        given_up, _ = self._setbacks.get(frame.ues, (0, 0))
        index = self.completed[frame.ues] + given_up
        self._ending = Ending(frame, index)
        if self._counted_until is None:
            self._counted_until = self._now
        self.air.draw(frame.ues, frame.antennas, sender=frame.sender, index=index, slot=frame.slot)
        order = self._firmware.begin(frame, index)
        match order:
            case act.SoundingOrder():
                actions = self.role.sound(order)
                self._for_pause = self.while_ues_probe
            case act.HoldOrder():
                actions = self.role.hold(order)
            case act.ScanOrder():
                actions = self.role.scan(order, self._now)
        self._carry_out(actions, watch)

    def _radiate_probes(self, frame: Frame, watch: Stopwatch) -> None:
        """The receiver sends first and then falls silent, to hear the sender over the direct link."""
        first = frame.probes[frame.receiver]
        second = frame.probes[frame.sender]
        self._for_pause = None
        self.air.radiate(frame.receiver, frame.slot, np.concatenate([first, np.zeros_like(first)]))
        slot = frame.slot + frame.probe_slots
        self.air.radiate(frame.sender, slot, second)
        heard = self.air.deliver(slot, second)
        self._carry_out(self.role.relay(msg.Probe, slot, heard), watch)

    def _start_computing(self, frame: Frame, watch: Stopwatch) -> None:
        def job() -> Computed:
            watch.stop("queue")
            result: DataOrder | msg.AbortCode
            detail = ""
            try:
                result = self._firmware.compute(watch)
            except OSError as error:
                result = "hardware"
                detail = str(error)
            except Exception as error:  # a user's estimator or optimizer must not take the surface down
                result = "internal"
                detail = f"{type(error).__name__}: {error}"
                log.debug("frame %d failed", frame.number, exc_info=True)
            watch.start()
            return Computed(frame, result, detail, watch)

        self.submit(job)

    def _end(self, frame: Frame, outcome: msg.Report | msg.AbortCode) -> None:
        self._for_pause = None
        if isinstance(outcome, msg.Report):
            self._firmware.end(outcome)
            self.frames_completed += 1
            self.completed[frame.ues] = self.completed.pop(frame.ues, 0) + 1
            if len(self.completed) > _REMEMBERED_PAIRS:
                del self.completed[next(iter(self.completed))]
        if self.tries_per_draw:
            self._count_tries(frame.ues, outcome)
        assert self._counted_until is not None
        self._ending.wall_s = self._now - self._counted_until
        self._counted_until = self._now
        self._ending.outcome = outcome
        self._on_ending(self._ending)

    def _count_tries(self, pair: tuple[int, int], outcome: msg.Report | msg.AbortCode) -> None:
        given_up, failures = self._setbacks.pop(pair, (0, 0))
        if isinstance(outcome, msg.Report):
            failures = 0
        elif outcome == "hardware":
            failures += 1
        if failures == self.tries_per_draw:
            given_up += 1
            failures = 0
        self._setbacks[pair] = given_up, failures
        if len(self._setbacks) > _REMEMBERED_PAIRS:
            del self._setbacks[next(iter(self._setbacks))]

    def _stopwatch(self) -> Stopwatch:
        return Stopwatch(monotonic_ns(), self.delays_us)
