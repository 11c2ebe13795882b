"""Judging a frame against the true channel, which only this side of the hardware interface may see."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.calibration.beacon import Recording
from controller.firmware import Firmware
from controller.frame_loop import Ending
from controller.passive.firmware import PassiveFirmware
from controller.policy.clocks import Clock
from controller.policy.delivery import delivered_bits
from controller.reflection.interface import Link, Reflection
from controller.serving import Serving
from controller.turn import Turn
from hw_model import cascade
from hw_model.board import Board
from hw_model.propagation import Hop, Reflected
from protocol.actions import Frame
from protocol.fields import FULL_QUEUE
from protocol.messages import Report
from protocol.timing import CHORES, STAGES
from risemu.results.energy import note_energy
from risemu.results.frame_detail import FrameDetail, HeardDetail
from risemu.results.frame_row import FrameRow
from risemu.results.listening_scores import calibrated, middle, score_listening
from risemu.results.summary import decibels
from risemu.scenario.model import Scenario

_RANDOM_DRAWS = 4
"""Per frame. More would steady the rate with random states, which the mean over frames does anyway."""
_INSTANTS = (np.arange(8) + 0.5) / 8
"""The shares of the data phase at which a moving channel's rate is averaged. More cost time, and hardly change the
mean over frames."""


class _Judged(NamedTuple):
    """All of a frame's scores that do not need the receiver's report."""

    ending: Ending
    row: FrameRow
    detail: FrameDetail | None


class Scorer:
    def __init__(self, board: Board, firmware: Serving, scenario: Scenario, beacon: Recording | None) -> None:
        self._board = board
        self._firmware = firmware
        self._scenario = scenario
        self._beacon = beacon
        self._ahead: _Judged | None = None
        self._informed = lru_cache(1)(self._inform)

    def judge_ahead(self, ending: Ending) -> None:
        """Once the data is on its way, most of `score` can be done while the receiver works."""
        self._ahead = self._judge(ending)

    def score(self, ending: Ending) -> tuple[FrameRow, FrameDetail | None]:
        ahead = self._ahead
        self._ahead = None
        report = ending.outcome
        if not isinstance(report, Report):
            row = self._new_row(ending)
            row.status = report
            row.cause = ending.detail
            self._note_costs(row, ending)
            return row, None
        _, row, detail = ahead if ahead and ahead.ending is ending else self._judge(ending)
        self._note_costs(row, ending)
        firmware = self._firmware
        _note_data_phase(row, firmware.turn, report, self._scenario)
        if detail:
            _note_latency(row, detail, firmware.turn)
            row.late = row.latency_us["turnaround"] > (self._scenario.processing.deadline_us or math.inf)
        if isinstance(detail, HeardDetail) and isinstance(firmware, Firmware):
            _note_clocks(row, firmware.work.clocks, self._scenario)
            if self._board.impairments or firmware.calibration:  # which has learnt from this frame by now
                detail = replace(detail, calibration=calibrated(self._board, firmware, self._beacon))
        return row, detail

    def _note_costs(self, row: FrameRow, ending: Ending) -> None:
        row.wall_ms = 1000 * ending.wall_s
        note_energy(row, ending.frame, self._firmware.take_busy_slots(), self._scenario)

    def _new_row(self, ending: Ending) -> FrameRow:
        frame = ending.frame
        row = FrameRow(frame.number, *frame.ues, ending.index, frame.slot * self._scenario.radio.slot_us / 1000)
        row.air_slots = frame.end_slot - frame.slot
        row.idle_slots = frame.idle_slots
        row.sender = frame.ues[frame.sender]
        return row

    def _judge(self, ending: Ending) -> _Judged:
        board = self._board
        firmware = self._firmware
        frame = ending.frame
        row = self._new_row(ending)
        hops = board.hops_of_link()
        link, best = self._informed(hops, middle(frame.data_slots) - frame.slot if self._scenario.moves else 0)
        self._score_rates(row, link, best, ending)
        if frame.held:
            return _Judged(ending, row, None)
        detail = _detail(ending, link, board, firmware.turn)
        if isinstance(firmware, Firmware):
            return _Judged(ending, row, score_listening(row, detail, board, firmware, self._scenario))
        assert isinstance(firmware, PassiveFirmware)
        _score_scan(row, frame, board, firmware)
        return _Judged(ending, row, detail)

    def _inform(self, hops: tuple[Hop, Hop, Hop], slot: float) -> tuple[Link, Reflection]:
        """The true link, and what the optimizer makes of it. A channel that stands still needs this only once."""
        link = _true_link(hops, self._board.true_noise_var, slot)
        return link, self._firmware.optimizer.optimize(link, None)

    def _score_rates(self, row: FrameRow, link: Link, best: Reflection, ending: Ending) -> None:
        board = self._board
        firmware = self._firmware
        scenario = self._scenario
        frame = ending.frame
        codebook = board.surface.reflection
        hops = board.hops_of_link()
        data_slot = frame.data_slots.start - frame.slot
        middle_slot = middle(frame.data_slots) - frame.slot

        def in_data_phase(way: Reflected) -> np.ndarray:
            return way.at_each(data_slot + len(frame.data_slots) * _INSTANTS) if scenario.moves else way.at(0)

        def rate_of(reflection: Reflection) -> float:
            way = Reflected.build(hops, codebook.responses(reflection.states))
            return link.rate_through(in_data_phase(way), reflection.precoder)

        in_force = in_data_phase(board.reflected())
        row.rate_achieved = link.rate_through(in_force, firmware.turn.precoder)
        if scenario.scene.ue_positions_m:
            path_gain = float(np.mean(abs(board.reflected().at(middle_slot)) ** 2))
            row.rx_power_dbm = scenario.radio.tx_power_dbm + decibels(path_gain)
        row.rate_perfect_csi = rate_of(best)
        # Old states against new ones would say nothing of the band.
        if board.surface.band and isinstance(firmware, Firmware) and not firmware.turn.hold:
            centre = firmware.estimated_link(subcarrier=board.surface.band[0] // 2)
            row.rate_centre = rate_of(firmware.optimizer.optimize(centre, None))
        rng = np.random.default_rng([scenario.seed, *frame.ues, ending.index, 3])
        guesses = codebook.responses(codebook.random_states(rng, (_RANDOM_DRAWS, board.surface.elements)))
        row.rate_random = link.rate_through(np.array([Reflected.build(hops, own).at(middle_slot) for own in guesses]))
        # A coded frame's precoder can beat the equal powers of `rate_achieved`, and a bound must allow for that.
        bound = max(row.rate_achieved, link.rate_through(in_force, firmware.turn.order.precoder) if frame.coded else 0)
        row.rate_effective = bound * frame.payload_slots / row.air_slots * _outside_prefix(scenario)


def _note_data_phase(row: FrameRow, turn: Turn, report: Report, scenario: Scenario) -> None:
    row.held = turn.frame.held
    row.modulation = " ".join(map(str, turn.order.modulation))
    row.segment_slots = turn.order.layout.segment_slots
    row.reference_slots = turn.order.layout.reference_slots
    row.bits = report.bits
    row.bit_errors = report.bit_errors
    row.evm = report.evm
    row.doppler_hz = math.nan if report.doppler is None else report.doppler * scenario.radio.slot_rate_hz
    symbols = row.air_slots * scenario.radio.subcarriers / _outside_prefix(scenario)
    if turn.order.code_rate:
        row.code_rate = turn.order.code_rate
        _note_packets(row, turn.frame, report)
    row.rate_delivered = (8 * row.packet_bytes if row.coded else delivered_bits(row.bits, row.bit_errors)) / symbols
    _note_clocks(row, turn.policy.clocks, scenario)


def _note_packets(row: FrameRow, frame: Frame, report: Report) -> None:
    first_tries = (report.missing or ())[report.repeats :]
    row.blocks = len(first_tries)
    row.block_errors = sum(map(bool, first_tries))
    row.retransmissions = report.repeats or 0
    row.packets = report.packets or 0
    row.packet_bytes = report.packet_bytes or 0
    row.packets_dropped = sum(request.dropped or 0 for request in frame.requests)
    if (waiting := sum(request.backlog or 0 for request in frame.requests)) < FULL_QUEUE:
        row.queue_bytes = waiting
    delays_ms = (request.delay_ms for request in frame.requests if request.delay_ms is not None)
    row.packet_delay_ms = max(delays_ms, default=math.nan)


def _note_latency(row: FrameRow, detail: FrameDetail, turn: Turn) -> None:
    row.latency_us = dict.fromkeys(STAGES, 0.0) | {"turnaround": np.ptp(detail.turnaround_ns).item() / 1000}
    for stage, begin, end in detail.spans:
        row.latency_us[stage] += (end - begin) / 1000
    row.latency_us |= {chore: turn.chores_ns[chore] / 1000 for chore in CHORES}


def _note_clocks(row: FrameRow, clocks: tuple[Clock, Clock], scenario: Scenario) -> None:
    advances, shifts = zip(*(clock.correction for clock in clocks), strict=True)
    row.timing1_slots, row.timing2_slots = advances
    row.frequency1_hz, row.frequency2_hz = (shift * scenario.radio.slot_rate_hz for shift in shifts)


def _detail(ending: Ending, link: Link, board: Board, turn: Turn) -> FrameDetail:
    assert ending.turnaround and ending.spans
    codebook = board.surface.reflection
    return FrameDetail(
        ris_shape=board.surface.shape,
        codebook=codebook,
        states=turn.reflection.states,
        coefficients=codebook.coefficients(turn.reflection.states),
        precoder=turn.reflection.precoder,
        link=link,
        turnaround_ns=ending.turnaround,
        spans=ending.spans,
    )


def _score_scan(row: FrameRow, frame: Frame, board: Board, firmware: PassiveFirmware) -> None:
    """The error is the cascaded channel's, against the truth in the middle of the patterns. A sweep has none."""
    assert frame.scan
    row.pilot_slots = frame.scan.air_slots
    row.feedback_slots = frame.scan.feedback_slots
    if firmware.found.reflection:
        return
    true_link = _true_link(board.hops_of_link(), board.true_noise_var, (row.pilot_slots - row.feedback_slots) / 2)
    # The firmware knows the link only relative to the noise.
    links = true_link, firmware.found.link
    true, found = (link.snr**0.5 * cascade.join(link.incoming, link.outgoing) for link in links)
    if power := np.vdot(true, true).real:
        row.nmse = float(np.vdot(true - found, true - found).real / power)


def _outside_prefix(scenario: Scenario) -> float:
    return scenario.radio.subcarriers * scenario.radio.slot_rate_hz / scenario.radio.bandwidth_hz


def _true_link(hops: tuple[Hop, Hop, Hop], noise_var: float, slot: float) -> Link:
    incoming, outgoing, direct = (hop.at(slot) for hop in hops)
    return Link.unchecked(incoming=incoming, outgoing=outgoing, direct=direct, snr=1 / (noise_var * incoming.shape[-1]))
