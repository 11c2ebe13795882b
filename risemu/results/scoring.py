"""Judging a frame against the true channel, which only this side of the hardware interface may see."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from controller.calibration.beacon import Recording
from controller.calibration.factors import Calibration
from controller.frames import FrameResult
from controller.link_adaptation.delivery import delivered_bits
from controller.runtime.frame_loop import DataPhase, Ending
from controller.training.interface import Csi
from hw_model import cascade
from hw_model.board import Board
from protocol.actions import Frame
from protocol.fields import FULL_QUEUE
from protocol.messages import Report
from protocol.timing import STAGES, BackgroundTask
from risemu.results.energy import note_energy
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.results.listening_scores import ListeningScores
from risemu.results.rates import Rates, outside_prefix, true_link_of
from risemu.scenario.model import Scenario


class _Judged(NamedTuple):
    """All of a frame's scores that do not need the receiver's report."""

    data: DataPhase
    row: FrameRow
    detail: FrameDetail | None


class Scorer:
    def __init__(
        self, board: Board, scenario: Scenario, calibration: Calibration | None, beacon: Recording | None
    ) -> None:
        self._board = board
        self._scenario = scenario
        self._rates = Rates(board, scenario)
        self._listening = ListeningScores(board, scenario, calibration, beacon)
        self._ahead: _Judged | None = None

    def judge_ahead(self, data: DataPhase) -> None:
        """Once the data is on its way, most of `score` can be done while the receiver works."""
        self._ahead = self._judge(data)

    def score(self, ending: Ending) -> tuple[FrameRow, FrameDetail | None]:
        ahead = self._ahead
        self._ahead = None
        if isinstance(ending.outcome, str):
            row = self._new_row(ending.frame, ending.draw_index)
            row.status = ending.outcome
            row.cause = ending.cause
            detail = None
        else:
            assert ending.data
            _, row, detail = ahead if ahead and ahead.data is ending.data else self._judge(ending.data)
            _note_data_phase(row, ending.frame, ending.data.result, ending.outcome, self._scenario)
        if detail:
            _note_latency(row, detail, ending.background_ns)
            row.late = row.latency_us["turnaround"] > (self._scenario.processing.deadline_us or math.inf)
        row.wall_ms = 1000 * ending.wall_s
        note_energy(row, ending.frame, ending.busy_slots, self._scenario)
        return row, detail

    def _new_row(self, frame: Frame, index: int) -> FrameRow:
        row = FrameRow(frame.number, *frame.ues, index, frame.slot * self._scenario.radio.slot_us / 1000)
        row.air_slots = frame.end_slot - frame.slot
        row.idle_slots = frame.idle_slots
        row.sender = frame.ues[frame.sender]
        return row

    def _judge(self, data: DataPhase) -> _Judged:
        frame, index, result, turnaround_ns, spans = data
        row = self._new_row(frame, index)
        link = self._rates.score(row, frame, result)
        if not result.training:
            return _Judged(data, row, None)
        csi = result.training.csi
        reflection = result.training.found.reflection
        if csi.effort.measured_us is not None:
            row.firmware_us = csi.effort.measured_us
            row.firmware_stages_us = dict(csi.effort.stages_us)
            row.firmware_instructions = csi.effort.instructions
        codebook = self._board.metasurface.codebook
        states = self._board.metasurface.taken(reflection.states)
        detail = FrameDetail(
            ris_shape=self._board.surface.shape,
            codebook=codebook,
            states=states,
            coefficients=codebook.coefficients(states),
            precoder=reflection.precoder,
            link=link,
            turnaround_ns=turnaround_ns,
            spans=spans,
        )
        if csi.pilots:
            row.tracked = csi.start is not None
            return _Judged(data, row, self._listening.score(row, detail, frame, csi.pilots, result.corrections))
        _score_scan(row, frame, self._board, csi)
        if self._scenario.surface.baseline:  # whose one pattern is the sender's probe
            row.probe_slots = row.pilot_slots - row.feedback_slots
            row.pilot_slots = 0
        return _Judged(data, row, detail)


def _note_data_phase(row: FrameRow, frame: Frame, result: FrameResult, report: Report, scenario: Scenario) -> None:
    order = result.order
    slot_rate_hz = scenario.radio.slot_rate_hz
    row.held = frame.held
    row.modulation = " ".join(map(str, order.modulation))
    row.segment_slots = order.layout.segment_slots
    row.reference_slots = order.layout.reference_slots
    row.bits = report.bits
    row.bit_errors = report.bit_errors
    row.evm = report.evm
    row.doppler_hz = math.nan if report.doppler is None else report.doppler * slot_rate_hz
    symbols = row.air_slots * scenario.radio.subcarriers / outside_prefix(scenario)
    if order.code_rate:
        row.code_rate = order.code_rate
        _note_packets(row, frame, report)
    row.rate_delivered = (8 * row.packet_bytes if row.coded else delivered_bits(row.bits, row.bit_errors)) / symbols
    row.timing1_slots, row.timing2_slots = (correction.advance or 0.0 for correction in result.corrections)
    row.frequency1_hz, row.frequency2_hz = ((correction.shift or 0) * slot_rate_hz for correction in result.corrections)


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


def _note_latency(row: FrameRow, detail: FrameDetail, background_ns: Mapping[BackgroundTask, int]) -> None:
    row.latency_us = dict.fromkeys(STAGES, 0.0) | {"turnaround": np.ptp(detail.turnaround_ns).item() / 1000}
    for stage, begin, end in detail.spans:
        row.latency_us[stage] += (end - begin) / 1000
    row.latency_us |= {task: spent_ns / 1000 for task, spent_ns in background_ns.items()}


def _score_scan(row: FrameRow, frame: Frame, board: Board, csi: Csi) -> None:
    """The error is the cascaded channel's, against the truth in the middle of the patterns. A sweep has none."""
    assert frame.scan
    row.pilot_slots = frame.scan.air_slots
    row.feedback_slots = frame.scan.feedback_slots
    if csi.reflection:
        return
    middle = (row.pilot_slots - row.feedback_slots) / 2
    true_link = true_link_of(board.in_training.link, board.in_training.data_noise_var, middle)
    # The firmware knows the link only relative to the noise.
    links = true_link, csi.link
    true, found = (link.snr**0.5 * cascade.join(link.incoming, link.outgoing) for link in links)
    if power := np.vdot(true, true).real:
        row.nmse = float(np.vdot(true - found, true - found).real / power)
