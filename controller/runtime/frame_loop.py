"""Carries out the protocol machine's actions on the firmware, the air and the link, whichever link that is."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from time import monotonic_ns
from typing import NamedTuple, Protocol

import numpy as np

from controller.configuration.actions import PolicyFault
from controller.frames import FrameResult, OpenFrame, ServedFrame
from controller.hardware import Air
from protocol import actions as act
from protocol import messages as msg
from protocol.actions import Action, Frame, Route, Send
from protocol.errors import PeerError
from protocol.roles.controller_role import ControllerRole
from protocol.timing import BackgroundTask, Span, Stage, Stopwatch

log = logging.getLogger(__name__)
_REMEMBERED_PAIRS = 4096


class Steps(Protocol):
    """The firmware, as the loop drives it. Each step takes what the one before it returned."""

    def begin(self, frame: Frame, index: int) -> OpenFrame: ...
    def grant(self, opened: OpenFrame, direct: np.ndarray, slot: int) -> OpenFrame: ...
    def accumulate(self, opened: OpenFrame) -> None: ...
    def compute(self, opened: OpenFrame, watch: Stopwatch) -> ServedFrame: ...
    def end(self, served: ServedFrame, report: msg.Report) -> Mapping[BackgroundTask, int]: ...
    def take_busy_slots(self) -> float: ...


class Computed(NamedTuple):
    frame: Frame
    served: ServedFrame | msg.AbortCode
    cause: str
    watch: Stopwatch


Computation = Callable[[], Computed]


class DataPhase(NamedTuple):
    """A frame whose data is on its way."""

    frame: Frame
    draw_index: int
    result: FrameResult
    turnaround_ns: tuple[int, int]
    """From the arrival of the last pilot block to the sending of the second ACK."""
    spans: list[Span]


class Ending(NamedTuple):
    """How a frame ended."""

    frame: Frame
    draw_index: int
    """How many frames its pair had completed before it, and how many draws it had given up. Of a joint frame,
    the most among its pairs."""
    outcome: msg.Report | msg.AbortCode
    cause: str
    data: DataPhase | None
    background_ns: Mapping[BackgroundTask, int]
    busy_slots: float
    """The air time that the processor was charged since the frame before it ended."""
    wall_s: float
    """Since then too, or since the first frame began."""


class Pauses(NamedTuple):
    """Work that a frame's pauses can hide. Each is called once for a frame, or not at all."""

    while_ues_probe: Callable[[Frame, int], None]
    while_sender_works: Callable[[Frame], None]
    while_receiver_works: Callable[[DataPhase], None]


@dataclass(slots=True)
class _UnderWay:
    frame: Frame
    draw_index: int
    opened: OpenFrame | None = None
    served: ServedFrame | None = None
    data: DataPhase | None = None
    cause: str = ""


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
        pauses: Pauses | None = None,
        tries_per_draw: int | None = None,
    ) -> None:
        """After `tries_per_draw` failures of the hardware a pair gives its draw up, as it may fail on it always."""
        self.role = role
        self.delays_us = delays_us
        self._air = air
        self._firmware = firmware
        self._on_ending = on_ending
        self._describe = describe
        self._pauses = pauses
        self._tries_per_draw = tries_per_draw
        self.submit: Callable[[Computation], None] = lambda computation: self.finish(computation(), self._now)
        self.wall_clock: Callable[[], float] | None = None
        """On a link in whose time the firmware's own work shows."""
        self.completed: Counter[tuple[int, int]] = Counter()
        """Frames per pair. This picks the channel draw, so that a failed frame is retried on the same one."""
        self._setbacks: dict[tuple[int, ...], tuple[int, int]] = {}
        """Per pair, the draws given up and the failures on the present one."""
        self._under_way: _UnderWay | None = None
        self._for_pause: Callable[[], None] | None = None
        self.stops_before_frames = False
        """Whether each frame waits for `begin_waiting_frame`."""
        self.waiting_frame: Frame | None = None
        self.frames_completed = 0
        """A joint frame counts for each pair that has completed it."""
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

    def begin_waiting_frame(self) -> None:
        frame = self.waiting_frame
        assert frame
        self.waiting_frame = None
        self._begin(frame, self._stopwatch())

    def use_pause(self) -> None:
        """A link calls this when it is about to wait."""
        if work := self._for_pause:
            self._for_pause = None
            work()

    def finish(self, computed: Computed, now: float) -> None:
        self._now = now
        frame, served, cause, watch = computed
        under_way = self._under_way
        watch.stop("queue")
        if under_way:  # unless the frame has ended meanwhile
            under_way.cause = cause
        watch.start()
        actions = self.role.computed(frame, served if isinstance(served, str) else served.result.order, now)
        watch.stop("protocol")
        watch.start()
        self._carry_out(actions, watch)
        watch.stop("send")
        if under_way and frame is self.role.frame and not isinstance(served, str):
            under_way.served = served
            under_way.data = DataPhase(
                frame, under_way.draw_index, served.result, (watch.arrived, monotonic_ns()), watch.spans
            )
            self._air.advance(frame.data_slots)
            self._for_pause = partial(self._pauses.while_sender_works, frame) if self._pauses else None

    def _current(self) -> _UnderWay:
        assert self._under_way, "the protocol's machine acts on frames only while they are under way"
        return self._under_way

    def _opened(self) -> OpenFrame:
        opened = self._current().opened
        assert opened, "a frame that the firmware could not begin has ended at once"
        return opened

    def _carry_out(self, actions: list[Action], watch: Stopwatch) -> None:
        for action in actions:
            match action:
                case Send():
                    self.send(action)
                case act.RadiatePilots():
                    watch.start()
                    self._air.radiate(*action)
                    watch.stop("board")
                    watch.start()
                    self._firmware.accumulate(self._opened())
                    watch.stop("accumulate")
                case act.Compute():
                    watch.start()
                    self._start_computing(action.frame, watch)
                case act.BeginFrame(frame) if self.stops_before_frames:
                    self.waiting_frame = frame
                case act.BeginFrame(frame):
                    self._begin(frame, watch)
                case act.RadiateProbes(frame):
                    self._radiate_probes(frame, watch)
                case act.PlanTraining(_, direct, slot):
                    self._announce(self._firmware.grant(self._opened(), direct, slot), watch)
                case act.Relay(kind, slot, samples, manifest, place):
                    heard = self._air.deliver(slot, samples, place)
                    self._carry_out(self.role.relay(kind, slot, heard, manifest, place), watch)
                    self._for_pause = self._work_after(slot + len(heard))
                case act.EndFrame(frame, outcome):
                    self._end(frame, outcome)
                case act.Renew(session):
                    self._carry_out(self.role.renew(session), watch)
                case act.Describe(route):
                    self.send(Send(msg.Channel.CONTROL, route, self._describe()))

    def _work_after(self, slot: int) -> Callable[[], None] | None:
        data = self._current().data
        if data and self._pauses and slot == data.frame.data_slots.stop:
            return partial(self._pauses.while_receiver_works, data)
        return None

    def _begin(self, frame: Frame, watch: Stopwatch) -> None:
        given_up, _ = self._setbacks.get(frame.ues, (0, 0))
        index = max(self.completed[pair] for pair in frame.pairs) + given_up
        if self._counted_until is None:
            self._counted_until = self._now
        self._air.draw(frame.ues, frame.antennas, sender=frame.sender, index=index, slot=frame.slot)
        self._under_way = _UnderWay(frame, index)
        try:
            opened = self._firmware.begin(frame, index)
        except PolicyFault as fault:
            self._under_way.cause = str(fault)
            log.debug("frame %d failed", frame.number, exc_info=True)
            self._carry_out(self.role.fail("internal"), watch)
        else:
            self._announce(opened, watch)

    def _announce(self, opened: OpenFrame, watch: Stopwatch) -> None:
        under_way = self._current()
        under_way.opened = opened
        match order := opened.order:
            case act.SoundingOrder():
                actions = self.role.sound(order)
                if self._pauses:
                    self._for_pause = partial(self._pauses.while_ues_probe, under_way.frame, under_way.draw_index)
            case act.TrainingOrder():
                actions = self.role.grant(order, self._now)
            case act.HoldOrder():
                actions = self.role.hold(order)
            case act.ScanOrder():
                actions = self.role.scan(order, self._now)
        if self.wall_clock and under_way.frame.is_joint:  # a group of a new size has just had its training planned
            self.role.restart_phase(self.wall_clock())
        self._carry_out(actions, watch)

    def _radiate_probes(self, frame: Frame, watch: Stopwatch) -> None:
        """Each receiver sends and then falls silent, to hear the sender over the direct link."""
        self._for_pause = None
        senders_slots = frame.probe_window(frame.sender)
        senders_probe = frame.probes[act.seat_of(frame.sender)]
        for side in frame.receivers:
            probe = frame.probes[act.seat_of(side)]
            own_slots = frame.probe_window(side)
            silence = np.zeros((senders_slots.stop - own_slots.stop, probe.shape[1]), probe.dtype)
            self._air.radiate(side, own_slots.start, np.concatenate([probe, silence]))
        self._air.radiate(frame.sender, senders_slots.start, senders_probe)
        for place in range(len(frame.receivers)):
            heard = self._air.deliver(senders_slots.start, senders_probe, place)
            self._carry_out(self.role.relay(msg.Probe, senders_slots.start, heard, place=place), watch)

    def _start_computing(self, frame: Frame, watch: Stopwatch) -> None:
        opened = self._opened()

        def compute() -> Computed:
            watch.stop("queue")
            served: ServedFrame | msg.AbortCode
            cause = ""
            try:
                served = self._firmware.compute(opened, watch)
            except OSError as error:
                served = "hardware"
                cause = str(error)
            except Exception as error:  # a user's estimator or optimizer must not take the surface down
                served = "internal"
                cause = f"{type(error).__name__}: {error}"
                log.debug("frame %d failed", frame.number, exc_info=True)
            watch.start()
            return Computed(frame, served, cause, watch)

        self.submit(compute)

    def _end(self, frame: Frame, outcome: msg.Report | msg.AbortCode) -> None:
        ended = self._current()
        self._under_way = None
        self._for_pause = None
        background_ns: Mapping[BackgroundTask, int] = {}
        if ended.served and isinstance(outcome, msg.Report):
            background_ns = self._firmware.end(ended.served, outcome)
            for place, pair in enumerate(frame.pairs):
                if not isinstance(frame.outcomes[place], str):
                    self._count_completed(pair)
        if self._tries_per_draw:
            self._count_tries(frame.ues, outcome)
        assert self._counted_until is not None
        wall_s = self._now - self._counted_until
        self._counted_until = self._now
        busy_slots = self._firmware.take_busy_slots()
        self._on_ending(
            Ending(frame, ended.draw_index, outcome, ended.cause, ended.data, background_ns, busy_slots, wall_s)
        )

    def _count_completed(self, pair: tuple[int, int]) -> None:
        self.frames_completed += 1
        self.completed[pair] = self.completed.pop(pair, 0) + 1
        if len(self.completed) > _REMEMBERED_PAIRS:
            del self.completed[next(iter(self.completed))]

    def _count_tries(self, pair: tuple[int, ...], outcome: msg.Report | msg.AbortCode) -> None:
        given_up, failures = self._setbacks.pop(pair, (0, 0))
        if isinstance(outcome, msg.Report):
            failures = 0
        elif outcome == "hardware":
            failures += 1
        if failures == self._tries_per_draw:
            given_up += 1
            failures = 0
        self._setbacks[pair] = given_up, failures
        if len(self._setbacks) > _REMEMBERED_PAIRS:
            del self._setbacks[next(iter(self._setbacks))]

    def _stopwatch(self) -> Stopwatch:
        return Stopwatch(monotonic_ns(), self.delays_us)
