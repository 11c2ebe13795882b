"""A joint frame's rates on the true channels, where each user hears the others' streams as noise."""

import numpy as np

from controller.per_link import PerLink
from controller.reflection.interface import Link
from controller.reflection.multiuser.precoding import precode, rates_of
from controller.reflection.multiuser.sum_rate import SumRate
from controller.reflection.multiuser.users import Audience, Users
from hw_model.board import Board, OnAir
from hw_model.surface.reflected import Reflected
from protocol.actions import DataOrder, Frame
from risemu.results.frame_row import FrameRow
from risemu.results.listening_scores import middle
from risemu.results.rates import Truth, channel_during, outside_prefix, true_link_of
from risemu.scenario.model import Scenario

_INSTANTS = (np.arange(5) + 0.5) / 5
"""The shares of the data phase for which a moving channel is optimized."""


class JointRates:
    def __init__(self, board: Board, scenario: Scenario) -> None:
        self._board = board
        self._scenario = scenario
        self._truth = Truth(board, scenario)
        self._optimizer = SumRate(board.surface.reflection)
        """Never the firmware's own, which must not see the true channel."""
        self._informed: PerLink[tuple[Users, np.ndarray]] = PerLink()
        """By the frame's UEs. Channels that stand still need their rates with perfect CSI only once."""

    def score(self, rows: list[FrameRow], frame: Frame, order: DataOrder) -> tuple[Link, ...]:
        """Returns the true links in the middle of the data phase."""
        board = self._board
        slots = self._truth.data_slots(frame)
        links = tuple(true_link_of(own.link, own.data_noise_var, middle(slots)) for own in board.pairs_on_air)
        weights = np.array([self._scenario.ue.weight_of(pair) for pair in frame.pairs])
        audience = Audience(frame.antennas[1:], weights, np.zeros(len(links)))

        in_force = list(map(board.reflected, range(len(rows))))
        achieved = rates_of(self._gains_during(in_force, slots), audience, order.precoder, order.streams)
        informed = self._with_perfect_csi(frame, Users(links, audience), slots)
        guesses = self._truth.random_responses(frame, rows[0].index)
        random = np.mean([self._rates_under(responses, audience, slots) for responses in guesses], axis=0)
        for place, row in enumerate(rows):
            row.rate_achieved, row.rate_perfect_csi, row.rate_random = (
                row.users * float(rates[place]) for rates in (achieved, informed, random)
            )
            payload_share = frame.payload_slots / row.air_slots * outside_prefix(self._scenario)
            row.rate_effective = float(achieved[place]) * payload_share
            self._truth.note_power(row, frame, in_force[place], slots)
        return links

    def _with_perfect_csi(self, frame: Frame, users: Users, slots: range) -> np.ndarray:
        known = self._informed.get(frame.ues)
        if known and all(map(_are_equal, known[0].links, users.links)):
            return known[1]
        if len(slots) > 1:
            users = users._replace(links=tuple(_over_time(own, slots) for own in self._board.pairs_on_air))
        found = self._optimizer.optimize(users)
        responses = self._board.surface.reflection.responses(found.states)
        rates = self._rates_under(responses, users.audience, slots, found.precoder)
        if len(slots) == 1:
            self._informed.remember(frame.ues, (users, rates))
        return rates

    def _rates_under(
        self, responses: np.ndarray, audience: Audience, slots: range, start: np.ndarray | None = None
    ) -> np.ndarray:
        """With the best precoder for the whole data phase."""
        gains = self._gains_during([Reflected.build(own.link, responses) for own in self._board.pairs_on_air], slots)
        return rates_of(gains, audience, precode(gains, audience, start).precoder)

    def _gains_during(self, reflected: list[Reflected], slots: range) -> np.ndarray:
        """To all users' antennas, for a total power and a noise of 1. Some users may stand still while others move."""
        each = [channel_during(own, slots) for own in reflected]
        front = max((gains.shape[:-2] for gains in each), key=len)
        each = [np.broadcast_to(gains, front + gains.shape[-2:]) for gains in each]
        return np.concatenate(each, axis=-2) / self._board.on_air.data_noise_var**0.5


def _over_time(on_air: OnAir, slots: range) -> Link:
    """With instants on the subcarriers' axis, as one configuration and one precoder must serve them all too."""
    instants = [true_link_of(on_air.link, on_air.data_noise_var, slots.start + len(slots) * at) for at in _INSTANTS]
    outgoing, incoming, direct = map(np.concatenate, zip(*(link.by_subcarrier() for link in instants), strict=True))
    return Link.unchecked(incoming=incoming, outgoing=outgoing, direct=direct, snr=instants[0].snr)


def _are_equal(one: Link, other: Link) -> bool:
    return all(map(np.array_equal, one.by_subcarrier(), other.by_subcarrier()))
