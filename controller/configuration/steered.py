"""The policy that follows a user's decisions, and leaves the rest to one of ours."""

from collections.abc import Callable
from time import monotonic_ns

import numpy as np

from controller.configuration.actions import Action
from controller.configuration.interface import (
    Configuration,
    ConfigurationPolicy,
    Hold,
    LinkConfigurations,
    Outcome,
    Train,
    effective_channel,
)
from controller.configuration.seen import Knowledge, Seen
from controller.link_adaptation.ageing import CsiAgeing
from controller.link_adaptation.interface import EffectiveChannel
from controller.per_link import PerLink
from controller.processor.clock import busy_ns
from controller.processor.deadline import Deadline
from controller.processor.jobs import Job
from controller.reflection.interface import Reflection
from controller.training.interface import Csi
from hw_model.surface.design import Surface
from protocol.actions import Frame

_FIRST_GUESS_DB = 5
"""Of the SINR, before any report. Low enough for QPSK."""


class Steered:
    def __init__(
        self, ours: ConfigurationPolicy, decide: Callable[[Seen], Action], knowledge: Knowledge, surface: Surface
    ) -> None:
        self._ours = ours
        self._decide = decide
        self._knowledge = knowledge
        self._surface = surface
        self._held_slots: PerLink[int] = PerLink()
        """Since each link's last training."""

    def decide(self, frame: Frame, configurations: LinkConfigurations) -> Train | Hold:
        """A link without states, or whose UEs cannot go without pilots, trains in place of holding.

        So do the users of a joint frame that have no estimate yet, without which no precoder keeps them apart.
        """
        ours = self._ours.decide(frame, configurations)
        self._knowledge.before(frame, configurations)
        can_be_set = frame.holds and (not frame.is_joint or self._knowledge.of(frame.ues).csi)
        begun_ns = monotonic_ns() - busy_ns()
        action = self._decide(self._knowledge.seen(frame.ues, frame.slot))
        waited_ns = max(monotonic_ns() - busy_ns() - begun_ns, 0)
        if action is None:
            action = "train" if isinstance(ours, Train) else "hold"
        if isinstance(action, np.ndarray) and can_be_set:
            self._set(frame, configurations, action)
        elif isinstance(action, np.ndarray) or action == "train" or not (frame.holds and configurations.in_force):
            return (ours if isinstance(ours, Train) else Train(will_reuse=True))._replace(waited_ns=waited_ns)
        assert configurations.in_force
        if configurations.in_force.is_blind:
            configurations.follow(configurations.in_force._replace(channel=self._blind_channel(frame)))
            configurations.ageing = CsiAgeing()
        return Hold(configurations.in_force, waited_ns)

    def _set(self, frame: Frame, configurations: LinkConfigurations, states: np.ndarray) -> None:
        """They take the place of any that are on their way. What the reports have shown of the estimate's age stays."""
        configurations.pending = None
        configurations.is_fresh = False
        if configurations.in_force and np.array_equal(states, configurations.in_force.reflection.states):
            return
        known = self._knowledge.of(frame.ues)
        reflection = Reflection.unchecked(states=states)
        if known.csi:
            channel = effective_channel(known.csi, known.csi_sender, reflection, self._surface.reflection)
        else:
            channel = self._blind_channel(frame)
        configurations.follow(Configuration(reflection, channel, Job(done_slot=0), frame.slot, is_blind=not known.csi))

    def _blind_channel(self, frame: Frame) -> EffectiveChannel:
        """Without an estimate, the sender's first antenna sends one stream, at the MCS that the last report allows."""
        report = self._knowledge.of(frame.ues).report
        sinr = 10 ** ((report.sinr_db if report else _FIRST_GUESS_DB) / 10)
        sending = frame.antennas[frame.sender]
        gains = np.zeros((frame.antennas[frame.receiver], sending), complex)
        gains[0, 0] = sinr**0.5
        return EffectiveChannel(gains, 1 / sending, frame.sender, sinr_backoff=1, precoder=np.eye(sending, 1))

    def optimize(self, frame: Frame, csi: Csi, deadline: Deadline) -> Reflection:
        return self._ours.optimize(frame, csi, deadline)

    def use_meanwhile(self, frame: Frame, configurations: LinkConfigurations, data_slots: int) -> Configuration | None:
        """A link that trains again before its last result is ready has to wait, or none would ever take effect."""
        return None if configurations.pending else self._ours.use_meanwhile(frame, configurations, data_slots)

    def learn(self, outcome: Outcome, configurations: LinkConfigurations) -> int:
        frame = outcome.frame
        self._knowledge.learn(outcome)
        served_slots = self._ours.learn(outcome, configurations)
        slots = self._held_slots.pop(frame.ues, 0) + frame.end_slot - frame.slot
        if frame.held:
            self._held_slots.remember(frame.ues, slots)
        return served_slots or slots
