"""The policy that keeps one configuration for all users, chosen for their weighted sum rate."""

from collections.abc import Callable

import numpy as np

from controller.configuration.interface import (
    Configuration,
    Hold,
    LinkConfigurations,
    Outcome,
    Train,
    effective_channel,
)
from controller.configuration.optimizers import Optimizers
from controller.configuration.reuse import Reuse
from controller.per_link import PerLink
from controller.processor.clock import ProcessorClock
from controller.processor.deadline import Deadline
from controller.reflection.interface import Link, Reflection
from controller.reflection.multiuser.precoding import precode
from controller.reflection.multiuser.users import Audience, Users
from controller.training.interface import Csi
from hw_model.surface.codebook import Codebook
from protocol.actions import Frame

_WORTH_A_CHANGE = 1.005
"""A new configuration must promise this much of the old rate. Any change unsettles the other users' adaptation."""
_LEAST_SHARE = 0.4
"""States for serving users at once may leave some without a beam. Each must keep this much of the rate that it would
have under states for serving them in turns, or its own frames would carry next to nothing."""
Estimate = tuple[Csi, int]
"""With the side that it starts from."""


class Shared:
    def __init__(
        self,
        optimizer: Optimizers,
        clock: ProcessorClock,
        codebook: Codebook,
        weight_of: Callable[[tuple[int, ...]], float],
        at_once: bool,
    ) -> None:
        """`at_once` says whether most data goes in joint frames, or in turns."""
        self._at_once = optimizer.at_once if at_once else None
        self._optimizer = optimizer
        self._reuse = Reuse(optimizer, clock)
        self._codebook = codebook
        self._weight_of = weight_of
        self._members: dict[tuple[int, ...], Estimate] = {}
        """Each pair's last estimate."""
        self._groups: PerLink[Estimate] = PerLink()
        """The same for the users of each joint frame."""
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
        """With the links that this frame has just estimated, and the other users' last."""
        users = self._users(self._with_estimate(frame, csi))
        found = self._optimizer.in_turns.optimize(users.in_rows(), None, deadline)
        least_rates = _LEAST_SHARE * users.rates_in_turns(self._codebook.responses(found.states))
        if self._at_once and len(users.links) > 1:
            # Without its precoder, as each frame gets one for its own users.
            jointly = Reflection.unchecked(states=self._at_once.optimize(users, None, deadline).states)
            found = max(found, jointly, key=lambda own: self._merit(users, own, least_rates))
        if not self._latest:
            return found
        kept = self._latest.reflection
        new_merit, old_merit = (self._merit(users, own, least_rates) for own in (found, kept))
        return found if new_merit > _WORTH_A_CHANGE * old_merit else kept

    def _users(self, members: dict[tuple[int, ...], Estimate]) -> Users:
        links = tuple(_from_first(*estimate) for estimate in members.values())
        antennas = tuple(link.direct.shape[-2] for link in links)
        weights = np.array(list(map(self._weight_of, members)))
        errors = [csi.error for csi, _ in members.values()]
        return Users(links, Audience(antennas, weights, np.zeros(len(links))).with_errors(errors))

    def _merit(self, users: Users, reflection: Reflection, least_rates: np.ndarray) -> float:
        """The weighted sum rate."""
        responses = self._codebook.responses(reflection.states)
        alone = users.rates_in_turns(responses)
        if not self._at_once:
            return float(users.audience.weights @ alone)
        return precode(users.end_to_end(responses), users.audience).rate if (alone >= least_rates).all() else 0.0

    def use_meanwhile(self, frame: Frame, configurations: LinkConfigurations, data_slots: int) -> Configuration | None:
        return self._reuse.use_meanwhile(frame, configurations, data_slots)

    def learn(self, outcome: Outcome, configurations: LinkConfigurations) -> int:
        frame = outcome.frame
        if outcome.training:
            self._catch_up(frame.end_slot)
            self._latest = outcome.training.found
            self._members = self._with_estimate(frame, outcome.training.csi)
            if frame.is_joint:
                self._groups.remember(frame.ues, (outcome.training.csi, frame.sender))
        return self._reuse.learn(outcome, configurations)

    def _replacement(self, frame: Frame, own: Configuration) -> Configuration | None:
        """What a link has instead of its `own`, if another's training has changed the configuration since."""
        self._catch_up(frame.slot)
        shared = self._in_force
        member = (self._groups if frame.is_joint else self._members).get(frame.ues)
        if not shared or not member or shared.reflection is own.reflection:
            return None
        return shared._replace(channel=effective_channel(*member, shared.reflection, self._codebook))

    def _catch_up(self, slot: int) -> None:
        if self._latest and self._latest.job.done_slot <= slot:
            self._in_force = self._latest

    def _with_estimate(self, frame: Frame, csi: Csi) -> dict[tuple[int, ...], Estimate]:
        """The members that are still there, with what this frame has found."""
        members = {ues: member for ues, member in self._members.items() if frame.joined.issuperset(ues)}
        for place, pair in enumerate(frame.pairs):
            members[pair] = csi.of_pair(place), frame.sender
        return members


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
