"""A frame's rates on the true channel: with its own configuration, with perfect CSI, and with random ones."""

from functools import lru_cache
from statistics import fmean

import numpy as np

from controller.frames import FrameResult
from controller.reflection.choice import built_in, make_optimizer
from controller.reflection.interface import Link, Reflection
from controller.reflection.water_filling import water_fill_band
from hw_model.board import Board
from hw_model.channel.hop import LinkHops
from hw_model.surface.reflected import Reflected
from protocol.actions import Frame
from risemu.results.frame_row import FrameRow
from risemu.results.listening_scores import middle
from risemu.results.summary import decibels
from risemu.scenario.model import Scenario

_RANDOM_DRAWS = 4
"""Per frame. More would steady the rate with random states, which the mean over frames does anyway."""
_INSTANTS = (np.arange(8) + 0.5) / 8
"""The shares of the data phase at which a moving channel's rate is averaged. More cost time, and hardly change the
mean over frames."""


class Truth:
    """What the rates of a pair's frame and of a joint one both need of the board."""

    def __init__(self, board: Board, scenario: Scenario) -> None:
        self._board = board
        self._scenario = scenario
        self._moves = scenario.moves
        self._knows_power = bool(scenario.scene_channels or scenario.stored_paths())

    def data_slots(self, frame: Frame) -> range:
        """As the hops count them. Without motion, any one slot stands for all."""
        first = self._board.on_air.first_slot
        return range(frame.data_slots.start - first, frame.data_slots.stop - first) if self._moves else range(1)

    def note_power(self, row: FrameRow, frame: Frame, reflected: Reflected, slots: range) -> None:
        if self._knows_power:
            path_gain = float(np.mean(abs(reflected.at(middle(slots))) ** 2))
            row.rx_power_dbm = self._scenario.radio.tx_powers_dbm[frame.sender] + decibels(path_gain)

    def random_responses(self, frame: Frame, index: int) -> np.ndarray:
        surface = self._board.surface
        rng = np.random.default_rng([self._scenario.seed, *frame.ues, index, 3])
        return surface.reflection.responses(surface.reflection.random_states(rng, (_RANDOM_DRAWS, surface.elements)))


class Rates:
    def __init__(self, board: Board, scenario: Scenario) -> None:
        self._board = board
        self._scenario = scenario
        self._truth = Truth(board, scenario)
        surface = board.surface
        self._optimizer = make_optimizer(surface.reflection, built_in(scenario.optimizer), wideband=bool(surface.band))
        """Never the firmware's own, which must not see the true channel."""
        self._informed = lru_cache(1)(self._inform)
        """A channel that stands still needs this only once."""

    def score(self, row: FrameRow, frame: Frame, result: FrameResult) -> Link:
        """Returns the true link in the middle of the data phase."""
        board = self._board
        scenario = self._scenario
        hops = board.on_air.link
        slots = self._truth.data_slots(frame)

        link, row.rate_perfect_csi = self._informed(hops, board.on_air.data_noise_var, slots, frame.coded)
        in_force = channel_during(board.reflected(), slots)
        row.rate_achieved = link.rate_through(in_force, result.precoder)
        if frame.coded:
            row.rate_achieved = max(row.rate_achieved, link.rate_through(in_force, result.order.precoder))
        self._truth.note_power(row, frame, board.reflected(), slots)
        # Old states against new ones would say nothing of the band.
        training = result.training
        if board.surface.band and training and training.csi.pilots and not training.will_reuse:
            centre = training.csi.link.subcarrier(board.surface.band[0] // 2)
            row.rate_centre = self._rate_under(self._optimizer.optimize(centre, None), link, hops, slots, frame.coded)

        guesses = self._truth.random_responses(frame, row.index)
        guessed = Reflected.build_each(hops, guesses).at(middle(slots))
        if frame.coded:
            row.rate_random = fmean(_precoded_rate(link, channel) for channel in guessed)
        else:
            row.rate_random = link.rate_through(guessed)
        row.rate_effective = row.rate_achieved * frame.payload_slots / row.air_slots * outside_prefix(scenario)
        return link

    def _inform(self, hops: LinkHops, noise_var: float, slots: range, coded: bool) -> tuple[Link, float]:
        """The true link, and the rate of the configuration that the optimizer finds for it."""
        link = true_link_of(hops, noise_var, middle(slots))
        return link, self._rate_under(self._optimizer.optimize(link, None), link, hops, slots, coded)

    def _rate_under(self, reflection: Reflection, link: Link, hops: LinkHops, slots: range, coded: bool) -> float:
        reflected = Reflected.build(hops, self._board.surface.reflection.responses(reflection.states))
        channel = channel_during(reflected, slots)
        if coded and reflection.precoder is None:
            return _precoded_rate(link, channel)
        return link.rate_through(channel, reflection.precoder)


def channel_during(reflected: Reflected, slots: range) -> np.ndarray:
    return reflected.at_each(slots.start + len(slots) * _INSTANTS) if reflected.still is None else reflected.still


def _precoded_rate(link: Link, channel: np.ndarray) -> float:
    """A coded frame's sender precodes, so its bounds do too."""
    precoder = water_fill_band(channel, link.snr * channel.shape[-1])
    rates = [link.rate_through(channel, precoder)]
    if channel.ndim > 2:  # over several subcarriers or instants, water-filling on the mean is not always the best
        rates.append(link.rate_through(channel))
    if precoder.shape[1] > (antennas := channel.shape[-2]):  # the mean has more streams than the receiver can take
        strongest = precoder[:, :antennas]
        rates.append(link.rate_through(channel, strongest / np.linalg.norm(strongest)))
    return max(rates)


def true_link_of(hops: LinkHops, noise_var: float, slot: float) -> Link:
    incoming, outgoing, direct = (hop.at(slot) for hop in hops)
    return Link.unchecked(incoming=incoming, outgoing=outgoing, direct=direct, snr=1 / (noise_var * incoming.shape[-1]))


def outside_prefix(scenario: Scenario) -> float:
    """The share of a slot that its cyclic prefix leaves."""
    return scenario.radio.subcarriers * scenario.radio.slot_rate_hz / scenario.radio.bandwidth_hz
