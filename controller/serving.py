"""The firmware's part of a frame that is the same for every way of training: from the states to the data and back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic_ns

import numpy as np

from controller import data_format
from controller.configuration.reuse import Configuration, Format, Hold, Holding
from controller.configuration.shared import Sharing
from controller.estimation.settings import EstimatorSettings
from controller.hardware import Reflector
from controller.link_adaptation.pair import PairPolicy
from controller.link_adaptation.settings import AdaptationSettings
from controller.per_link import PerLink
from controller.processor.deadline import Budget, Deadline, Deadlines
from controller.processor.jobs import Processor, busy_ns
from controller.reflection.choice import BUILT_IN, built_in, make_optimizer
from controller.reflection.interface import Link, Reflection, TimedOptimizer, end_to_end_link
from controller.reflection.settings import OptimizerSettings
from controller.settings import ProcessingSettings, TrackingSettings, TrainingSettings
from controller.turn import Turn
from protocol.actions import DataOrder, Frame, HoldOrder, ScanOrder, SoundingOrder
from protocol.messages import Report
from protocol.settings import FrameSettings
from protocol.timing import BackgroundTask, Stopwatch


@dataclass(frozen=True)
class FirmwareSettings:
    training: TrainingSettings
    estimator: EstimatorSettings
    optimizer: OptimizerSettings
    tracking: TrackingSettings
    processing: ProcessingSettings
    adaptation: AdaptationSettings
    frame: FrameSettings
    shortest_training: Callable[[tuple[int, int]], int]
    """What `training.slots = "auto"` starts from, given the UEs' antennas."""
    slot_us: float
    hermitian: bool
    seed: int
    bandwidth_hz: float
    follow_drift: bool = False


class Serving(ABC):
    """A subclass says how its surface trains."""

    turn: Turn

    def __init__(self, hardware: Reflector, settings: FirmwareSettings) -> None:
        self._hardware = hardware
        self._settings = settings
        self._optimizer = self._make_optimizer(settings.optimizer)
        # Processor time takes a system call to read, which only work that is charged is worth.
        self._work_ns = busy_ns if settings.processing.factor else monotonic_ns
        self._budget = Budget(settings.processing.deadline_us)
        self._switch_slots = self._in_slots(settings.processing.switch_us)

    def _make_optimizer(self, settings: OptimizerSettings) -> TimedOptimizer:
        surface = self._hardware.surface
        shared = self._settings.optimizer.shared
        return make_optimizer(surface.reflection, settings, wideband=shared or bool(surface.band), thins=not shared)

    @contextmanager
    def rehearsing(self) -> Iterator[None]:
        """For frames that do not count. A user's optimizer may learn from what it is given, so ours stands in."""
        chosen = self._optimizer
        if self._settings.optimizer.name not in BUILT_IN:
            self._optimizer = self._make_optimizer(built_in(self._settings.optimizer))
        try:
            yield
        finally:
            self._optimizer = chosen

    @abstractmethod
    def _lengths(self, antennas: tuple[int, int]) -> tuple[int, ...]:
        """The pilot slots that a training may have, shortest first."""

    @abstractmethod
    def _begin_training(self, turn: Turn) -> SoundingOrder | ScanOrder:
        """Call `_plan_data` before the pilots."""

    @abstractmethod
    def _configure(self, watch: Stopwatch, deadlines: Deadlines) -> Link:
        """Set `turn.reflection`, and return the link as estimated."""

    @abstractmethod
    def _estimation_error(self) -> float:
        """Relative and squared, of the link that `_configure` has just returned; 0 if unknown."""

    @abstractmethod
    def _end_training(self, report: Report, other_slots: int) -> None:
        """Learn from a completed frame with pilots. `other_slots` is the rest of the air time that they serve."""

    def restart(self) -> None:
        """Go back to the state right after start-up."""
        self._policies: PerLink[PairPolicy] = PerLink()
        self._processor = Processor()
        settings = self._settings
        holds = settings.tracking.hold or settings.optimizer.shared
        self._holding = Holding(self._processor, reciprocal=not settings.hermitian) if holds else None
        self._sharing = (
            Sharing(self._optimizer, self._hardware.surface.reflection) if settings.optimizer.shared else None
        )
        self._shown: Reflection | None = None
        """What the elements hold, if a later frame can go on under it."""
        self._last_processing_slots = 0
        self._last_data_slot = 0
        """Where the last data phase began. From then on the processor can prepare the next frame."""
        self._unheard: tuple[Turn, Report] | None = None

    def begin(self, frame: Frame, index: int) -> SoundingOrder | ScanOrder | HoldOrder:
        begun_ns = self._work_ns()
        settings = self._settings
        policy = self._policies.get((frame.ues, frame.antennas))
        policy = policy or PairPolicy(settings.adaptation, settings.frame, self._lengths(frame.antennas))
        hold = self._holding.of(frame) if self._holding else None
        if self._sharing and hold and hold.in_force:
            if replacement := self._sharing.replacement(frame, hold.in_force):
                hold.follow(replacement)
            hold.policy.alarmed |= self._sharing.has_lost_a_user(frame)
        self.turn = Turn(frame, index, policy, hold)
        if self._holding and hold and not self._holding.lets_train(hold, frame.slot):
            order = HoldOrder(policy.corrections)
            self.turn.planning_ns = self._work_ns() - begun_ns
            return order
        self._shown = None
        self.turn.chores_ns["listen"] += self._work_ns() - begun_ns
        return self._begin_training(self.turn)

    def _plan_data(self) -> None:
        data_format.plan(self.turn, self._settings.adaptation)

    def _optimize(self, link: Link, start: np.ndarray | None, deadline: Deadline) -> Reflection:
        if self._sharing:
            return self._sharing.optimize(self.turn.frame, link, deadline)
        return self._optimizer.optimize(link, start, deadline)

    def compute(self, watch: Stopwatch) -> DataOrder:
        """From the last pilot to a reflecting surface. Runs while the sockets may be served by another thread."""
        turn = self.turn
        if turn.frame.held:
            turn.waits = False
            idle_slots = self._serve_in_force(watch)
        else:
            idle_slots = self._serve_after_training(watch)
        turn.order = DataOrder(
            turn.streams.precoder,
            turn.streams.modulation,
            seed=turn.index,
            processing_slots=idle_slots,
            layout=data_format.layout_of(turn, may_shorten=not self._settings.frame.is_set("segments")),
            code_rate=turn.streams.code_rate,
        )
        return turn.order

    def _serve_after_training(self, watch: Stopwatch) -> int:
        """Returns the slots for which the air stays idle.

        New states are computed at once, whenever they are to take effect: only air time tells when the processor is
        done. So a run repeats on any host.
        """
        turn = self.turn
        begun = monotonic_ns()
        link = self._configure(watch, self._budget.start(watch))
        turn.link = link
        doubt = (1 + self._estimation_error() ** 0.5) ** 2
        if turn.hold:
            watch.start()
            coefficients = self._hardware.surface.reflection.responses(turn.reflection.states)
            link = end_to_end_link(link.end_to_end(coefficients), link.snr)
            watch.stop("adapt")
        turn.waits = self._waits()
        if turn.waits:
            coefficients = self._show(turn.reflection, watch)
            self._adapt(link, _ONE_ELEMENT if turn.hold else coefficients, doubt, watch)
        computing_us = self._computing_us(monotonic_ns() - begun)
        idle_slots = self._in_slots(computing_us + self._settings.processing.switch_us)
        if not self._holding and not self._settings.processing.factor:
            self._processor.queue(turn.frame.end_slot, self._in_slots(computing_us))
            return idle_slots
        if not turn.waits:
            idle_slots = self._serve_in_force(watch)
        slots = self._in_slots(computing_us)
        self._last_processing_slots = slots
        job = self._processor.queue(turn.frame.end_slot, self._charged_slots(turn.chores_ns["listen"]) + slots)
        turn.found = Configuration(turn.reflection, link, doubt, job, turn.frame.sender)
        if turn.waits:
            idle_slots += math.ceil(job.done_slot) - slots - turn.frame.end_slot
        return idle_slots

    def _waits(self) -> bool:
        """Decided on the last processing time, as this one's is not known until it is over."""
        turn = self.turn
        if not turn.hold or not turn.hold.in_force:
            return True
        layout = turn.layouts[0]
        return turn.hold.policy.should_wait(
            turn.frame.slot,
            processing_slots=self._last_processing_slots,
            frame_slots=layout.segments * layout.segment_slots,
        )

    def _serve_in_force(self, watch: Stopwatch) -> int:
        """None of this needs the last report or new pilots, so it can run while the last data is on the air."""
        turn = self.turn
        hold = turn.hold
        assert hold and hold.in_force
        reflection = hold.in_force.reflection
        begun_ns = self._work_ns()
        switches = reflection is not self._shown
        if switches:
            self._show(reflection, watch)
        turn.in_force = reflection
        kept = hold.keep_format(turn.frame.sender, turn.policy.doppler) if turn.frame.held else None
        chosen = kept or self._choose_format(hold, hold.in_force, watch)
        turn.layouts = chosen.layouts
        turn.streams = chosen.streams
        turn.ageing_db = chosen.ageing_db
        slots = self._charged_slots(turn.planning_ns + self._work_ns() - begun_ns)
        done_slot = self._processor.interrupt(max(self._last_data_slot, hold.in_force.job.done_slot), slots)
        late_slots = max(math.ceil(done_slot) - turn.frame.end_slot, 0)
        return late_slots + (self._switch_slots if switches else 0)

    def _choose_format(self, hold: Hold, in_force: Configuration, watch: Stopwatch) -> Format:
        turn = self.turn
        if turn.frame.held:
            self._plan_data()
        sender = turn.frame.sender
        link = in_force.link_from(sender)
        self._adapt(link, _ONE_ELEMENT, in_force.doubt * 10 ** (hold.ageing_db / 10), watch)
        hold.formats[sender] = Format(turn.layouts, turn.streams, ageing_db=hold.ageing_db, doppler=turn.policy.doppler)
        return hold.formats[sender]

    def _show(self, reflection: Reflection, watch: Stopwatch) -> np.ndarray:
        watch.start()
        self._shown = None  # in case the panel fails
        coefficients = self._hardware.reflect(reflection.states)
        self._shown = reflection
        self.turn.in_force = reflection
        watch.stop("set")
        return coefficients

    def _adapt(self, link: Link, coefficients: np.ndarray, doubt: float, watch: Stopwatch) -> None:
        watch.start()
        self.turn.streams = data_format.choose(self.turn, link, coefficients, doubt, self._settings.adaptation)
        watch.stop("adapt")

    def end(self, report: Report) -> None:
        """After a completed frame. What a failed one has found is dropped, and the states in force stay.

        Where learning takes time, the air does not wait for it after a frame without pilots: that frame's report is
        heard during the next data phase, and so counts one frame later.
        """
        turn = self.turn
        self._last_data_slot = turn.frame.data_slots.start
        self._hear_late_report()
        if turn.frame.held and self._settings.processing.factor:
            self._unheard = turn, report
            return
        with self._chore("learn"):
            self._learn(turn, report)
        self._processor.interrupt(turn.frame.end_slot, self._charged_slots(turn.chores_ns["learn"]))

    def take_busy_slots(self) -> float:
        """The air time that the processor's work was charged with since the last call."""
        return self._processor.take_busy_slots()

    def _hear_late_report(self) -> None:
        if not self._unheard:
            return
        begun_ns = self._work_ns()
        turn, report = self._unheard
        self._unheard = None
        assert turn.hold and turn.hold.in_force
        if turn.hold.in_force.reflection is turn.in_force:  # or it is about states that are gone
            self._learn(turn, report)
        self._processor.interrupt(self._last_data_slot, self._charged_slots(self._work_ns() - begun_ns))

    @contextmanager
    def _chore(self, chore: BackgroundTask) -> Iterator[None]:
        begun_ns = self._work_ns()
        yield
        self.turn.chores_ns[chore] += self._work_ns() - begun_ns

    def _learn(self, turn: Turn, report: Report) -> None:
        frame = turn.frame
        fresh = turn.waits or bool(turn.hold and turn.hold.fresh)
        surprise_db = data_format.hear(turn, report, fresh)
        self._policies.remember((frame.ues, frame.antennas), turn.policy)
        served_slots = frame.end_slot - frame.slot
        if turn.hold:
            self._end_holding(turn, turn.hold, report, surprise_db)
            served_slots = max(served_slots, turn.hold.policy.age)
        if self._sharing and not frame.held:
            self._sharing.adopt(frame, turn.link, turn.found)
        if not frame.held:
            self._end_training(report, other_slots=served_slots - len(frame.pilot_slots))

    def _end_holding(self, turn: Turn, hold: Hold, report: Report, surprise_db: float) -> None:
        frame = turn.frame
        slots = len(frame.data_slots)
        rate, evm = data_format.quality(turn, report)
        if not turn.waits:
            hold.policy.hear(rate, slots, evm=evm, doppler=turn.policy.doppler)
        if not frame.held:
            cost_slots = frame.training_slots + self._switch_slots
            hold.policy.trained(frame.slot, cost_slots, turn.policy.doppler)
            hold.pending = turn.found
        if turn.waits:
            hold.install(turn.found)
            hold.policy.hear(rate, slots, evm=evm, doppler=turn.policy.doppler)
        # The surprise is against this frame's format, which may be older than the ageing that is known by now.
        allowed_db = 0 if turn.waits else hold.ageing_db - turn.ageing_db
        hold.age(surprise_db - allowed_db)

    def _computing_us(self, measured_ns: int) -> float:
        """The air time that a computation is taken to last."""
        processing = self._settings.processing
        return processing.factor * measured_ns / 1000 if processing.factor else processing.fixed_us

    def _charged_slots(self, measured_ns: int) -> float:
        """Of the work beside the estimate and the optimization, which `processing.fixed_us` takes to be free."""
        return (self._settings.processing.factor or 0) * measured_ns / 1000 / self._settings.slot_us

    def _report_slots(self, bits: int, bps_hz: float) -> int:
        """The air time of a report on the control channel."""
        return self._in_slots(bits / (bps_hz * self._settings.bandwidth_hz / 1e6))

    def _in_slots(self, time_us: float) -> int:
        return math.ceil(time_us / self._settings.slot_us)


_ONE_ELEMENT = np.zeros(1, complex)
