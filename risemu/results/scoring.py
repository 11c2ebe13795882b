"""Judging a frame against the true channel, which only this side of the hardware interface may see."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from controller.calibration.beacon import Recording
from controller.calibration.factors import Calibration
from controller.frames import FrameResult
from controller.link_adaptation.delivery import delivered_bits
from controller.reflection.interface import Link
from controller.runtime.frame_loop import DataPhase, Ending
from controller.training.interface import Csi
from hw_model import cascade
from hw_model.board import Board
from protocol.actions import Frame, own_sides
from protocol.fields import FULL_QUEUE
from protocol.messages import Report
from protocol.timing import STAGES, BackgroundTask
from risemu.results.energy import note_energy
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.results.joint_rates import JointRates
from risemu.results.listening_scores import ListeningScores
from risemu.results.rates import Rates, outside_prefix, true_link_of
from risemu.scenario.model import Scenario

Scored = tuple[FrameRow, FrameDetail | None]


class _Judged(NamedTuple):
    """All of a frame's scores that do not need the receivers' reports."""

    data: DataPhase
    pairs: list[Scored]


class Scorer:
    def __init__(
        self, board: Board, scenario: Scenario, calibration: Calibration | None, beacon: Recording | None
    ) -> None:
        self._board = board
        self._scenario = scenario
        self._rates = Rates(board, scenario)
        self._joint_rates = JointRates(board, scenario) if scenario.ue.at_once else None
        self._listening = ListeningScores(board, scenario, calibration, beacon)
        self._ahead: _Judged | None = None

    def judge_ahead(self, data: DataPhase) -> None:
        """Once the data is on its way, most of `score` can be done while the receiver works."""
        self._ahead = self._judge(data)

    def score(self, ending: Ending) -> list[Scored]:
        """A row for each of the frame's pairs."""
        frame = ending.frame
        judged = self._ahead
        self._ahead = None
        if not isinstance(ending.outcome, str) and not (judged and judged.data is ending.data):
            assert ending.data
            judged = self._judge(ending.data)
        return [self._conclude(ending, place, judged) for place in range(len(frame.pairs))]

    def _conclude(self, ending: Ending, place: int, judged: _Judged | None) -> Scored:
        frame = ending.frame
        outcome = frame.outcomes[place]
        if isinstance(outcome, str):
            row = self._new_row(frame, place, ending.draw_index)
            row.status = outcome
            row.cause = ending.cause
            detail = None
        else:
            assert judged
            row, detail = judged.pairs[place]
            _note_data_phase(row, frame.of_pair(place), judged.data.result, outcome, self._scenario)
        if detail:
            _note_latency(row, detail, ending.background_ns)
            row.late = row.latency_us["turnaround"] > (self._scenario.processing.deadline_us or math.inf)
        row.wall_ms = 1000 * ending.wall_s / row.users
        note_energy(row, frame, ending.busy_slots, self._scenario)
        return row, detail

    def _new_row(self, frame: Frame, place: int, index: int) -> FrameRow:
        row = FrameRow(frame.number, *frame.pairs[place], index, frame.slot * self._scenario.radio.slot_us / 1000)
        row.users = len(frame.pairs)
        row.place = place
        row.frame_slots = frame.end_slot - frame.slot
        row.air_slots = (row.frame_slots + place) // row.users  # these add up to the frame's
        row.idle_slots = 0 if place else frame.idle_slots
        row.sender = frame.ues[frame.sender]
        return row

    def _judge(self, data: DataPhase) -> _Judged:
        frame = data.frame
        rows = [self._new_row(frame, place, data.draw_index) for place in range(len(frame.pairs))]
        if frame.is_joint:
            assert self._joint_rates
            links = self._joint_rates.score(rows, frame, data.result.order)
        else:
            links = (self._rates.score(rows[0], frame, data.result),)
        return _Judged(data, [(row, self._detail(row, data, link)) for row, link in zip(rows, links, strict=True)])

    def _detail(self, row: FrameRow, data: DataPhase, link: Link) -> FrameDetail | None:
        """Also scores the training, if the frame had one."""
        frame, _, result, turnaround_ns, spans = data
        if not result.training:
            return None
        csi = result.training.csi.of_pair(row.place)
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
            precoder=result.order.of_pair(row.place).precoder if frame.is_joint else reflection.precoder,
            link=link,
            turnaround_ns=turnaround_ns,
            spans=spans,
        )
        if csi.pilots:
            row.tracked = csi.start is not None
            return self._listening.score(row, detail, frame, csi.pilots, own_sides(result.corrections, row.place))
        _score_scan(row, frame, self._board, csi)
        if self._scenario.surface.baseline:  # whose one pattern is the sender's probe
            row.probe_slots = row.pilot_slots - row.feedback_slots
            row.pilot_slots = 0
        return detail


def _note_data_phase(
    row: FrameRow, frame: Frame, result: FrameResult, report: Report | None, scenario: Scenario
) -> None:
    """`frame` is that of the row's pair, which has no `report` if it had no stream."""
    order = result.order.of_pair(row.place)
    slot_rate_hz = scenario.radio.slot_rate_hz
    row.held = frame.held
    row.modulation = " ".join(map(str, order.modulation))
    row.segment_slots = order.layout.segment_slots
    row.reference_slots = order.layout.reference_slots
    if frame.coded:
        row.code_rate = order.code_rate or 0.0
        _note_queues(row, frame)
    if report:
        _note_report(row, report, slot_rate_hz)
    symbols = row.air_slots * scenario.radio.subcarriers / outside_prefix(scenario)
    row.rate_delivered = (8 * row.packet_bytes if row.coded else delivered_bits(row.bits, row.bit_errors)) / symbols
    corrections = own_sides(result.corrections, row.place)
    row.timing1_slots, row.timing2_slots = (correction.advance or 0.0 for correction in corrections)
    row.frequency1_hz, row.frequency2_hz = ((correction.shift or 0) * slot_rate_hz for correction in corrections)


def _note_report(row: FrameRow, report: Report, slot_rate_hz: float) -> None:
    row.bits = report.bits
    row.bit_errors = report.bit_errors
    row.evm = report.evm
    row.doppler_hz = math.nan if report.doppler is None else report.doppler * slot_rate_hz
    if not row.coded:
        return
    first_tries = (report.missing or ())[report.repeats :]
    row.blocks = len(first_tries)
    row.block_errors = sum(map(bool, first_tries))
    row.retransmissions = report.repeats or 0
    row.packets = report.packets or 0
    row.packet_bytes = report.packet_bytes or 0


def _note_queues(row: FrameRow, frame: Frame) -> None:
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
    (in_training,) = board.pairs_in_training
    true_link = true_link_of(in_training.link, in_training.data_noise_var, middle)
    # The firmware knows the link only relative to the noise.
    links = true_link, csi.link
    true, found = (link.snr**0.5 * cascade.join(link.incoming, link.outgoing) for link in links)
    if power := np.vdot(true, true).real:
        row.nmse = float(np.vdot(true - found, true - found).real / power)
