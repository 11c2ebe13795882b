"""The policy that keeps one configuration for all users, chosen for their mean rate.

The optimizer knows how to serve many subcarriers with one configuration, so the users take the subcarriers' place.
"""

import numpy as np

from controller.configuration.interface import (
    Configuration,
    Hold,
    LinkConfigurations,
    Outcome,
    Train,
    effective_channel,
)
from controller.configuration.reuse import Reuse
from controller.processor.clock import ProcessorClock
from controller.processor.deadline import Deadline
from controller.reflection.interface import Link, Reflection, TimedOptimizer
from controller.reflection.thinning import representatives
from controller.training.interface import Csi
from hw_model.surface.codebook import Codebook
from protocol.actions import Frame

_WORTH_A_CHANGE = 1.005
"""A new configuration must promise this much of the old rate. Any change unsettles the other users' adaptation."""


class Shared:
    def __init__(self, optimizer: TimedOptimizer, clock: ProcessorClock, codebook: Codebook) -> None:
        self._optimizer = optimizer
        self._reuse = Reuse(optimizer, clock)
        self._codebook = codebook
        self._members: dict[tuple[int, int], tuple[Csi, int]] = {}
        """Each link's last estimate, and the side that it starts from."""
        self._in_force: Configuration | None = None
        self._latest: Configuration | None = None
        """Each as the link has it whose training led to it."""

    def decide(self, frame: Frame, configurations: LinkConfigurations) -> Train | Hold:
        if frame.holds and configurations.in_force:
            schedule = self._reuse.schedule_of(configurations)
            if replacement := self._replacement(frame, configurations.in_force):
                configurations.follow(replacement)
                schedule.forget_level()
            # The configuration may still make room for a user that has gone.
            schedule.alarmed |= not all(map(frame.joined.issuperset, self._members))
        return self._reuse.decide(frame, configurations)

    def optimize(self, frame: Frame, csi: Csi, deadline: Deadline) -> Reflection:
        """With the link that this frame has just estimated, and the other users' last."""
        members = self._present(frame) | {frame.ues: (csi, frame.sender)}
        stacked = _stacked([_from_first(own, sender) for own, sender in members.values()])
        found = self._optimizer.optimize(stacked, None, deadline)
        if not self._latest:
            return found
        kept = self._latest.reflection
        new_rate, old_rate = (stacked.rate(self._codebook.coefficients(each.states)) for each in (found, kept))
        return found if new_rate > _WORTH_A_CHANGE * old_rate else kept

    def use_meanwhile(self, frame: Frame, configurations: LinkConfigurations, data_slots: int) -> Configuration | None:
        return self._reuse.use_meanwhile(frame, configurations, data_slots)

    def learn(self, outcome: Outcome, configurations: LinkConfigurations) -> int:
        frame = outcome.frame
        if outcome.training:
            self._catch_up(frame.end_slot)
            self._latest = outcome.training.found
            self._members = self._present(frame) | {frame.ues: (outcome.training.csi, frame.sender)}
        return self._reuse.learn(outcome, configurations)

    def _replacement(self, frame: Frame, own: Configuration) -> Configuration | None:
        """What a link has instead of its `own`, if another's training has changed the configuration since."""
        self._catch_up(frame.slot)
        shared = self._in_force
        member = self._members.get(frame.ues)
        if not shared or not member or shared.reflection is own.reflection:
            return None
        return shared._replace(channel=effective_channel(*member, shared.reflection, self._codebook))

    def _catch_up(self, slot: int) -> None:
        if self._latest and self._latest.job.done_slot <= slot:
            self._in_force = self._latest

    def _present(self, frame: Frame) -> dict[tuple[int, int], tuple[Csi, int]]:
        return {ues: member for ues, member in self._members.items() if frame.joined.issuperset(ues)}


def _from_first(csi: Csi, sender: int) -> Link:
    """Sent by the pair's first UE, and with the SNR folded into the gains, so that all users' links are alike."""
    link = csi.link
    if sender == 0:
        scale = link.snr**0.5
        return Link.unchecked(
            incoming=scale * link.incoming, outgoing=link.outgoing, direct=scale * link.direct, snr=1.0
        )
    # The SNR is for each sending antenna, and the first UE spreads its power over its own.
    first_antennas, second_antennas = link.direct.shape[-2:]
    scale = (csi.power_back * link.snr * second_antennas / first_antennas) ** 0.5
    return Link.unchecked(
        incoming=scale * link.outgoing, outgoing=link.incoming, direct=scale * link.direct.mT, snr=1.0
    )


def _stacked(links: list[Link]) -> Link:
    """Each user gets as many rows as the others: a few of its subcarriers, with zeros for antennas that it lacks."""
    wideband = links[0].direct.ndim == 3
    kept = max(map(representatives, links), key=len) if wideband else np.zeros(1, int)
    receiving, sending = np.max([link.direct.shape[-2:] for link in links], axis=0)
    front = len(links), len(kept)
    elements = links[0].incoming.shape[-2]
    outgoing = np.zeros((*front, elements, receiving), complex)
    incoming = np.zeros((*front, elements, sending), complex)
    direct = np.zeros((*front, receiving, sending), complex)
    for user, link in enumerate(links):
        for padded, own in zip((outgoing, incoming, direct), link.by_subcarrier(), strict=True):
            _, rows, columns = own.shape
            padded[user, :, :rows, :columns] = own[kept]
    outgoing, incoming, direct = (np.concatenate(part) for part in (outgoing, incoming, direct))
    return Link.unchecked(incoming=incoming, outgoing=outgoing, direct=direct, snr=1.0)
