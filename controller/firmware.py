"""The firmware: a trainer, a configuration policy, link adaptation and a processor clock, taken through a frame.

It sees ADC codes, its calibration and control messages, and never the true channel.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from time import monotonic_ns

import numpy as np

from controller.configuration.interface import (
    Configuration,
    ConfigurationPolicy,
    Hold,
    LinkConfigurations,
    Outcome,
    TrainingResult,
    effective_channel,
)
from controller.frames import FrameContext, FrameResult, HeldFrame, OpenFrame, Sending, ServedFrame, TrainingFrame
from controller.hardware import Reflector
from controller.link_adaptation.interface import LinkAdaptation
from controller.per_link import PerLink
from controller.processor.clock import ProcessorClock
from controller.reflection.interface import Reflection
from controller.reflection.multiuser.users import Users, links_of
from controller.training.interface import PilotPhase, ProbePhase, Trainer, TrainingRequest
from protocol.actions import DataOrder, Frame, HoldOrder, UserStreams
from protocol.messages import Report
from protocol.timing import BackgroundTask, Stopwatch


class Firmware:
    def __init__(
        self,
        hardware: Reflector,
        trainer: Trainer,
        policy: ConfigurationPolicy,
        new_adaptation: Callable[[Frame], LinkAdaptation],
        clock: ProcessorClock,
        is_reciprocal: bool,
        tx_amplitudes: tuple[float, float],
        needs_last_report: bool = False,
    ) -> None:
        """The chapter's Hermitian channel is not reciprocal: each direction needs a configuration of its own.

        If the policy `needs_last_report`, no frame can be prepared while the one before it is on the air.
        """
        self._needs_last_report = needs_last_report
        self._hardware = hardware
        self._trainer = trainer
        self._policy = policy
        self._new_adaptation = new_adaptation
        self._clock = clock
        self._is_reciprocal = is_reciprocal
        self._tx_amplitudes = tx_amplitudes
        self._adaptations: PerLink[LinkAdaptation] = PerLink()
        self._joint_adaptations: PerLink[LinkAdaptation] = PerLink()
        self._configurations: PerLink[LinkConfigurations] = PerLink()
        self._joint_configurations: PerLink[LinkConfigurations] = PerLink()
        """Apart from the pairs', which changing groups of users would otherwise crowd out."""
        self._shown: Reflection | None = None
        """What the elements hold, if a later frame can go on under it."""
        self._free_slot = 0
        """From where on the processor can prepare the next frame: usually from the start of the last data phase."""
        self._unheard: tuple[ServedFrame, Report] | None = None

    def begin(self, frame: Frame, index: int) -> OpenFrame:
        timer = self._clock.new_timer()
        with timer.task("listen"):
            link = frame.ues, frame.antennas, frame.coded
            adaptations = self._joint_adaptations if frame.is_joint else self._adaptations
            adaptation = adaptations.recall(link, partial(self._new_adaptation, frame))
            context = FrameContext(frame, index, timer, adaptation, self._configurations_of(frame))
            decision = self._policy.decide(frame, context.configurations)
            timer.spent_ns["listen"] += decision.waited_ns
            if isinstance(decision, Hold):
                return HeldFrame(context, HoldOrder(self._trainer.corrections(frame)), decision.configuration)
            plan = adaptation.plan(frame)
        self._shown = None
        will_reuse, channel_has_changed, _ = decision
        request = TrainingRequest(frame, index, adaptation.statistics, timer, will_reuse, channel_has_changed)
        return TrainingFrame(context, self._trainer.begin(request), plan, will_reuse)

    def _configurations_of(self, frame: Frame) -> LinkConfigurations:
        """As the frame begins. A coded link sends both ways under the same ones."""
        direction = None if frame.coded and self._is_reciprocal else frame.sender
        known = self._joint_configurations if frame.is_joint else self._configurations
        own = known.recall((frame.ues, frame.antennas, frame.holds, direction), LinkConfigurations)
        if own.pending and own.pending.job.done_slot <= frame.slot:
            own.install(own.pending)
        return own

    def grant(self, opened: OpenFrame, direct: np.ndarray, slot: int) -> OpenFrame:
        """After the probes. The air is free from `slot` on."""
        assert isinstance(opened, TrainingFrame) and isinstance(opened.phase, ProbePhase)
        return opened._replace(phase=opened.phase.grant(direct, slot))

    def accumulate(self, opened: OpenFrame) -> None:
        assert isinstance(opened, TrainingFrame) and isinstance(opened.phase, PilotPhase)
        opened.phase.accumulate()

    def compute(self, opened: OpenFrame, watch: Stopwatch) -> ServedFrame:
        """From the last pilot to a reflecting surface. Runs while the sockets may be served by another thread."""
        if isinstance(opened, TrainingFrame):
            return self._train(opened, watch)
        sending = self._reuse(opened.context, opened.configuration, opened.context.timer.spent_ns["listen"], watch)
        return ServedFrame(opened.context, _result_of(opened, sending, None), sending, None)

    def _train(self, opened: TrainingFrame, watch: Stopwatch) -> ServedFrame:
        context = opened.context
        plan = opened.plan
        frame = context.frame
        clock = self._clock
        assert isinstance(opened.phase, PilotPhase)
        begun_ns = monotonic_ns()
        deadlines = clock.budget.start(watch)
        csi, teach_trainer = opened.phase.estimate(watch, deadlines.estimate)
        if self._tx_amplitudes[0] != self._tx_amplitudes[1]:
            power_back = (self._tx_amplitudes[1 - frame.sender] / self._tx_amplitudes[frame.sender]) ** 2
            csi = csi._replace(power_back=power_back)
        if plan.audience:
            audience = plan.audience.with_errors(csi.errors)
            csi = csi._replace(users=Users(links_of(csi.link, audience.antennas), audience))

        reflection = csi.reflection
        if not reflection:
            watch.start()
            reflection = self._policy.optimize(frame, csi, deadlines.optimize)
            watch.stop("optimize")

        watch.start()
        channel = effective_channel(csi, frame.sender, reflection, self._hardware.surface.reflection)
        data_slots = plan.layouts[0].segments * plan.layouts[0].segment_slots
        meanwhile = self._policy.use_meanwhile(frame, context.configurations, data_slots)
        if meanwhile:
            watch.stop("adapt")
            training_us = clock.training_us(monotonic_ns() - begun_ns, csi.effort)
            sending = self._reuse(context, meanwhile, 0, watch)
            found = Configuration(
                reflection, channel, clock.charge_training(frame, training_us, context.timer), frame.slot
            )
        else:
            transmission = context.adaptation.choose(plan, channel)
            watch.stop("adapt")
            self._show(reflection, watch)
            training_us = clock.training_us(monotonic_ns() - begun_ns, csi.effort)
            found = Configuration(
                reflection, channel, clock.charge_training(frame, training_us, context.timer), frame.slot
            )
            sending = Sending(found, transmission, clock.idle_slots_until(found.job, frame, training_us))
        result = _result_of(opened, sending, TrainingResult(csi, found, opened.will_reuse))
        return ServedFrame(context, result, sending, teach_trainer)

    def _reuse(self, context: FrameContext, configuration: Configuration, spent_ns: int, watch: Stopwatch) -> Sending:
        """None of this needs the last report or new pilots, so it can run while the last data is on the air."""
        frame = context.frame
        begun_ns = context.timer.read_ns()
        switches = configuration.reflection is not self._shown
        if switches:
            self._show(configuration.reflection, watch)
        watch.start()
        transmission, ageing_db = context.configurations.ageing.choose(frame, context.adaptation, configuration.channel)
        watch.stop("adapt")
        spent_ns += context.timer.read_ns() - begun_ns
        done_slot = self._clock.charge_urgent(max(self._free_slot, configuration.job.done_slot), spent_ns)
        late_slots = max(math.ceil(done_slot) - frame.end_slot, 0)
        return Sending(configuration, transmission, late_slots + switches * self._clock.switch_slots, ageing_db)

    def _show(self, reflection: Reflection, watch: Stopwatch) -> None:
        watch.start()
        self._shown = None  # in case the panel fails
        self._hardware.reflect(reflection.states)
        self._shown = reflection
        watch.stop("set")

    def end(self, served: ServedFrame, report: Report) -> Mapping[BackgroundTask, int]:
        """After a completed frame; what a failed one has found is dropped. Returns the time of its background tasks.

        Where learning takes time, the air does not wait for it after a frame without pilots: that frame's report is
        heard during the next data phase, and so counts one frame later.
        """
        frame = served.context.frame
        self._free_slot = frame.end_slot if self._needs_last_report else frame.data_slots.start
        if self._unheard:
            late, late_report = self._unheard
            self._unheard = None
            in_force = late.context.configurations.in_force
            if (
                in_force and in_force.reflection is late.sending.configuration.reflection
            ):  # or its configuration is gone
                self._learn(late, late_report, self._free_slot)
        if frame.held and self._clock.measures and not self._needs_last_report:
            self._unheard = served, report
        else:
            self._learn(served, report, frame.end_slot)
        return served.context.timer.spent_ns

    def _learn(self, served: ServedFrame, report: Report, slot: int) -> None:
        frame, _, timer, adaptation, configurations = served.context
        sending = served.sending
        training = served.result.training
        with timer.task("learn"):
            if training and training.found is sending.configuration:
                configurations.install(training.found)
            elif training:
                configurations.pending = training.found
            error_db = adaptation.learn(frame, sending.transmission, report, configurations.is_fresh)
            outcome = Outcome(frame, report, adaptation.statistics.doppler, sending.configuration, training)
            served_slots = max(self._policy.learn(outcome, configurations), frame.end_slot - frame.slot)
            configurations.age(error_db, sending.ageing_db)
        if training and served.teach_trainer:
            served.teach_trainer(report, training.found.reflection, served_slots - len(frame.pilot_slots))
        self._clock.charge_urgent(slot, timer.spent_ns["learn"])
        self._clock.charge_background(slot, timer.spent_ns["drift"])

    def take_busy_slots(self) -> float:
        """The air time that the processor's work was charged with since the last call."""
        return self._clock.processor.take_busy_slots()


def _result_of(opened: OpenFrame, sending: Sending, training: TrainingResult | None) -> FrameResult:
    context = opened.context
    sent = sending.transmission
    layout = context.adaptation.layout_for(context.frame, sent)
    users = tuple(UserStreams(len(own.modulation), own.code_rate) if own else UserStreams(0) for own in sent.users)
    order = DataOrder(
        sent.precoder, sent.modulation, context.draw_index, sending.idle_slots, layout, sent.code_rate, users
    )
    channel = sending.configuration.channel
    precoder = channel.precoder if channel.sender == context.frame.sender else None
    return FrameResult(order, precoder, opened.order.corrections, training)
