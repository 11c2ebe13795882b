"""The policy that reuses a configuration for as long as that pays, and sends data while the next one is computed."""

import math
from dataclasses import dataclass, field
from functools import partial

from controller.configuration.interface import Configuration, Hold, LinkConfigurations, Outcome, Train
from controller.configuration.optimizers import Optimizers
from controller.configuration.schedule import TrainingSchedule
from controller.link_adaptation.delivery import delivered_bits
from controller.link_adaptation.interface import EffectiveChannel
from controller.per_link import PerLink
from controller.processor.clock import ProcessorClock
from controller.processor.deadline import Deadline
from controller.reflection.interface import Reflection, rate_of
from controller.training.interface import Csi
from protocol.actions import Frame


@dataclass
class _Client:
    """A link, which shares the processor with the others."""

    schedule: TrainingSchedule = field(default_factory=TrainingSchedule)
    served_slot: int = 0
    due_since: int | None = None
    """While it waits for the processor."""


class Reuse:
    def __init__(self, optimizer: Optimizers, clock: ProcessorClock) -> None:
        self._optimizer = optimizer
        self._clock = clock
        self._clients: PerLink[_Client] = PerLink()

    def schedule_of(self, configurations: LinkConfigurations) -> TrainingSchedule:
        return self._clients.recall(configurations, _Client).schedule

    def decide(self, frame: Frame, configurations: LinkConfigurations) -> Train | Hold:
        if not frame.holds:
            return Train()
        client = self._clients.recall(configurations, _Client)
        last_served = client.served_slot
        client.served_slot = frame.slot
        if configurations.in_force:
            if configurations.pending or not client.schedule.is_due(frame.slot):
                client.due_since = None
                return Hold(configurations.in_force)
            if self._must_queue(client, frame.slot, last_served):
                return Hold(configurations.in_force)
        client.due_since = None
        return Train(will_reuse=True, channel_has_changed=client.schedule.alarmed)

    def _must_queue(self, client: _Client, slot: int, last_served: int) -> bool:
        """The processor works on one training at a time, and the link that has waited longest goes first."""
        if client.due_since is None:
            client.due_since = slot
        # A link that has not come since this one's last frame may have left.
        others = (other.due_since for other in self._clients.values() if other.served_slot >= last_served)
        is_behind = any(since is not None and since < client.due_since for since in others)
        return is_behind or self._clock.processor.has_job(slot)

    def optimize(self, frame: Frame, csi: Csi, deadline: Deadline) -> Reflection:
        return self._optimizer.optimize(csi, deadline)

    def use_meanwhile(self, frame: Frame, configurations: LinkConfigurations, data_slots: int) -> Configuration | None:
        """Decided on the last processing time, as this one's is not known until it is over."""
        if not (frame.holds and configurations.in_force):
            return None
        waits = self.schedule_of(configurations).should_wait(frame.slot, self._clock.last_training_slots, data_slots)
        return None if waits else configurations.in_force

    def learn(self, outcome: Outcome, configurations: LinkConfigurations) -> int:
        frame = outcome.frame
        if not frame.holds:
            return 0
        schedule = self.schedule_of(configurations)
        rate, evm = _quality(outcome)
        is_fresh = configurations.is_fresh
        hear = partial(schedule.hear, rate, len(frame.data_slots), evm=evm, doppler=outcome.doppler, is_fresh=is_fresh)
        if not outcome.has_waited:
            hear()
        if outcome.training:
            schedule.trained(frame.slot, frame.training_slots + self._clock.switch_slots, outcome.doppler)
        if outcome.has_waited:
            hear()
        return schedule.age


def _quality(outcome: Outcome) -> tuple[float, float]:
    """Bits per slot, and the EVM. In a coded frame the data pilots show both, whatever there was to send."""
    frame = outcome.frame
    report = outcome.report
    if not frame.coded:
        return delivered_bits(report.bits, report.bit_errors) / len(frame.data_slots), report.evm
    assert report.sinr_db
    capacity = sum(math.log2(1 + 10 ** (sinr_db / 10)) for sinr_db in report.sinr_db)
    if frame.sender and frame.antennas[0] != frame.antennas[1]:
        capacity *= _forth_over_back(outcome.used.channel)
    return capacity, 2 ** (-capacity / (2 * min(frame.antennas[0], sum(frame.antennas[1:]))))


def _forth_over_back(channel: EffectiveChannel) -> float:
    """What turns a rate from the second UE into one from the first."""
    forth, back = (rate_of(sent.gains, sent.snr) for sent in map(channel.sent_by, (0, 1)))
    return forth / back if back else 1
