"""Judging a frame against the true channel, which only this side of the hardware interface may see."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from controller.doppler import Turn

from controller.calibration.beacon import Recording
from controller.firmware import Firmware
from controller.link_adaptation.delivery import delivered_bits
from controller.reflection.interface import Link
from controller.runtime.frame_loop import Ending
from controller.serving import Serving
from controller.training.passive.trainer import PassiveFirmware
from controller.training.receiving.clock_offsets import Clock
from hw_model import cascade
from hw_model.board import Board
from protocol.actions import Frame
from protocol.fields import FULL_QUEUE
from protocol.messages import Report
from protocol.timing import BACKGROUND_TASKS, STAGES
from risemu.results.energy import note_energy
from risemu.results.frame_detail import FrameDetail, HeardDetail
from risemu.results.frame_row import FrameRow
from risemu.results.listening_scores import calibrated, score_listening
from risemu.results.rates import Rates, outside_prefix, true_link_of
from risemu.scenario.model import Scenario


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
        self._rates = Rates(board, firmware, scenario)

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
        link = self._rates.score(row, frame, ending.index)
        if frame.held:
            return _Judged(ending, row, None)
        detail = _detail(ending, link, board, firmware.turn)
        if isinstance(firmware, Firmware):
            return _Judged(ending, row, score_listening(row, detail, board, firmware, self._scenario))
        assert isinstance(firmware, PassiveFirmware)
        _score_scan(row, frame, board, firmware)
        return _Judged(ending, row, detail)


def _note_data_phase(row: FrameRow, turn: Turn, report: Report, scenario: Scenario) -> None:
    row.held = turn.frame.held
    row.modulation = " ".join(map(str, turn.order.modulation))
    row.segment_slots = turn.order.layout.segment_slots
    row.reference_slots = turn.order.layout.reference_slots
    row.bits = report.bits
    row.bit_errors = report.bit_errors
    row.evm = report.evm
    row.doppler_hz = math.nan if report.doppler is None else report.doppler * scenario.radio.slot_rate_hz
    symbols = row.air_slots * scenario.radio.subcarriers / outside_prefix(scenario)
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
    if timed := [request for request in frame.requests if request.delay_ms is not None]:
        row.packets_timed = sum(request.timed or 1 for request in timed)
        delays_ms = sum((request.delay_ms or 0) * (request.timed or 1) for request in timed)
        row.packet_delay_ms = delays_ms / row.packets_timed


def _note_latency(row: FrameRow, detail: FrameDetail, turn: Turn) -> None:
    row.latency_us = dict.fromkeys(STAGES, 0.0) | {"turnaround": np.ptp(detail.turnaround_ns).item() / 1000}
    for stage, begin, end in detail.spans:
        row.latency_us[stage] += (end - begin) / 1000
    row.latency_us |= {chore: turn.chores_ns[chore] / 1000 for chore in BACKGROUND_TASKS}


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
    true_link = true_link_of(board.hops_of_link(), board.true_noise_var, (row.pilot_slots - row.feedback_slots) / 2)
    # The firmware knows the link only relative to the noise.
    links = true_link, firmware.found.link
    true, found = (link.snr**0.5 * cascade.join(link.incoming, link.outgoing) for link in links)
    if power := np.vdot(true, true).real:
        row.nmse = float(np.vdot(true - found, true - found).real / power)
