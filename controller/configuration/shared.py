"""One set of states for all users, chosen for their mean rate.

The optimizer knows how to serve many subcarriers with one set of states, so the users take the subcarriers' place.
"""

from typing import NamedTuple

import numpy as np

from controller.configuration.reuse import Configuration
from controller.processor.deadline import Deadline
from controller.reflection.interface import Link, Reflection, TimedOptimizer, end_to_end_link
from controller.reflection.thinning import representatives
from hw_model.surface.codebook import Codebook
from protocol.actions import Frame

_WORTH_A_CHANGE = 1.005
"""New states must promise this much of the old ones' rate. Any change unsettles the other users' adaptation."""


class _Member(NamedTuple):
    link: Link
    """As last estimated."""
    doubt: float
    sender: int


class Sharing:
    def __init__(self, optimizer: TimedOptimizer, codebook: Codebook) -> None:
        self._optimizer = optimizer
        self._codebook = codebook
        self._members: dict[tuple[int, int], _Member] = {}
        self._in_force: Configuration | None = None
        self._latest: Configuration | None = None
        """Each as the pair has it whose training led to it."""

    def optimize(self, frame: Frame, link: Link, deadline: Deadline) -> Reflection:
        """With the link that this frame has just estimated, and the other users' last."""
        members = self._present(frame) | {frame.ues: _Member(link, 1, frame.sender)}
        stacked = _stacked([_from_first(member.link, member.sender) for member in members.values()])
        found = self._optimizer.optimize(stacked, None, deadline)
        if not self._latest:
            return found
        kept = self._latest.reflection
        new_rate, old_rate = (stacked.rate(self._codebook.coefficients(each.states)) for each in (found, kept))
        return found if new_rate > _WORTH_A_CHANGE * old_rate else kept

    def adopt(self, frame: Frame, link: Link, found: Configuration) -> None:
        """After a completed frame with pilots."""
        self._members = self._present(frame)
        self._members[frame.ues] = _Member(link, found.doubt, frame.sender)
        self._catch_up(frame.end_slot)
        self._latest = found

    def has_lost_a_user(self, frame: Frame) -> bool:
        """Whether the states still make room for one that has gone."""
        return not all(map(frame.joined.issuperset, self._members))

    def replacement(self, frame: Frame, held: Configuration) -> Configuration | None:
        """What a pair has instead of `held`, if another's training has changed the states since."""
        self._catch_up(frame.slot)
        shared = self._in_force
        member = self._members.get(frame.ues)
        if not shared or not member or shared.reflection is held.reflection:
            return None
        channel = member.link.end_to_end(self._codebook.responses(shared.reflection.states))
        link = end_to_end_link(channel, member.link.snr)
        return Configuration(shared.reflection, link, member.doubt, shared.job, member.sender)

    def _catch_up(self, slot: int) -> None:
        if self._latest and self._latest.job.done_slot <= slot:
            self._in_force = self._latest

    def _present(self, frame: Frame) -> dict[tuple[int, int], _Member]:
        return {ues: member for ues, member in self._members.items() if frame.joined.issuperset(ues)}


def _from_first(link: Link, sender: int) -> Link:
    """Sent by the pair's first UE, and with the SNR folded into the gains, so that all users' links are alike."""
    if sender == 0:
        scale = link.snr**0.5
        return Link.unchecked(
            incoming=scale * link.incoming, outgoing=link.outgoing, direct=scale * link.direct, snr=1.0
        )
    # The SNR is for each sending antenna, and the first UE spreads the same power over its own.
    first_antennas, second_antennas = link.direct.shape[-2:]
    scale = (link.snr * second_antennas / first_antennas) ** 0.5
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
