"""Judging a frame against the true channel, which only this side of the hardware interface may see."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.calibration.beacon import Recording
from controller.calibration.factors import Calibration, at_carrier
from controller.estimation.interface import ChannelEstimate, Paths
from controller.firmware import Firmware, Work
from controller.frame_loop import Ending
from controller.localization import Fix, locate
from controller.plan import TrainingPlan
from controller.policy.clocks import Clock
from controller.policy.delivery import delivered_bits
from controller.reflection.interface import Link
from controller.serving import Turn
from hw_model.board import Board
from hw_model.codebook import Codebook
from hw_model.propagation import Hop
from protocol.messages import Report
from protocol.timing import STAGES, Span
from risemu.results.frame_row import FIX_FIGURES, FrameRow
from risemu.results.summary import decibels
from risemu.scenario.model import Scenario

_RANDOM_DRAWS = 4
"""Per frame. More would steady the rate with random states, which the mean over frames does anyway."""
_INSTANTS_WHEN_MOVING = 8
"""At which a moving channel's rate is averaged. Each costs as much as scoring a still one. Not tuned."""


@dataclass(frozen=True, eq=False)
class FrameDetail:
    """The arrays behind the row of a completed frame with pilots."""

    plan: TrainingPlan
    samples: np.ndarray
    noise_var: float
    """As the estimator was told it, the converters' distortion included."""
    amplitudes: tuple[float, float]
    """At which power control had each UE send its pilots."""
    truth: tuple[np.ndarray, np.ndarray]
    """H1 and H2 in the middle of the pilots."""
    true_paths: tuple[Paths, Paths] | None
    """None for a channel file."""
    estimate: ChannelEstimate
    codebook: Codebook
    states: np.ndarray
    """As found from these pilots. A pair that holds may use them only in later frames."""
    coefficients: np.ndarray
    link: Link
    """The true link in the middle of the data phase."""
    turnaround_ns: tuple[int, int]
    spans: list[Span]
    precoder: np.ndarray | None = None
    calibration: "Calibrated | None" = None


class Calibrated(NamedTuple):
    """The receive path's factors at the time of a frame, (elements,), with each waveguide's chain in them."""

    true: np.ndarray
    believed: np.ndarray
    start: Calibration | None
    beacon: Recording | None


def score(
    ending: Ending, board: Board, firmware: Firmware, scenario: Scenario, beacon: Recording | None
) -> tuple[FrameRow, FrameDetail | None]:
    frame = ending.frame
    report = ending.outcome
    row = FrameRow(frame.number, *frame.ues, ending.index, frame.slot * scenario.radio.slot_us / 1000)
    row.air_slots = frame.end_slot - frame.slot
    if not isinstance(report, Report):
        row.status = report
        row.cause = ending.detail
        return row, None
    _note_data_phase(row, firmware.turn, report, scenario)
    link = _true_link(board, _middle(frame.data_slots) - frame.slot)
    _score_rates(row, link, ending, board, firmware, scenario)
    if frame.held:
        return row, None
    detail = _detail(ending, link, board, firmware, beacon)
    _note_latency(row, detail)
    work = firmware.work
    _note_training(row, work, scenario)
    _score_estimate(row, detail, up_to_phase=scenario.impaired)
    if board.scene.positions_m is not None and work.estimate.paths:
        fixes = (locate(paths, scenario.radio.wavelength_m) for paths in work.estimate.paths)
        row.fixes = list(map(_score_fix, fixes, board.scene.positions_m))
    return row, detail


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
    row.rate_delivered = delivered_bits(report.bits, report.bit_errors) / symbols
    _note_clocks(row, turn.policy.clocks, scenario)


def _note_latency(row: FrameRow, detail: FrameDetail) -> None:
    row.latency_us = dict.fromkeys(STAGES, 0.0) | {"turnaround": np.ptp(detail.turnaround_ns).item() / 1000}
    for stage, begin, end in detail.spans:
        row.latency_us[stage] += (end - begin) / 1000


def _note_training(row: FrameRow, work: Work, scenario: Scenario) -> None:
    row.probe_slots = work.sounding.slots
    row.pilot_slots = len(work.frame.pilot_slots)
    row.tracked = work.track is not None
    row.backoff1_db, row.backoff2_db = work.backoff_db
    row.unfit = work.unfit
    row.pilot_snr_db = 10 * math.log10(work.sample_snr)
    _note_clocks(row, work.clocks, scenario)


def _note_clocks(row: FrameRow, clocks: tuple[Clock, Clock], scenario: Scenario) -> None:
    advances, shifts = zip(*(clock.correction for clock in clocks), strict=True)
    row.timing1_slots, row.timing2_slots = advances
    row.frequency1_hz, row.frequency2_hz = (shift * scenario.radio.slot_rate_hz for shift in shifts)


def _detail(ending: Ending, link: Link, board: Board, firmware: Firmware, beacon: Recording | None) -> FrameDetail:
    assert ending.turnaround and ending.spans
    frame = ending.frame
    work = firmware.work
    observation = work.prepared.observation
    training_slot = _middle(frame.pilot_slots) - frame.slot
    first, second = board.scene.hops
    paths = _paths(first, training_slot), _paths(second, training_slot)
    return FrameDetail(
        plan=observation.plan,
        samples=observation.samples.copy(),
        noise_var=observation.noise_var,
        amplitudes=work.amplitudes,
        truth=(first.at(training_slot), second.at(training_slot)),
        true_paths=(paths[0], paths[1]) if paths[0] and paths[1] else None,
        estimate=work.estimate,
        codebook=board.surface.reflection,
        states=work.reflection.states,
        coefficients=board.surface.reflection.coefficients(work.reflection.states),
        link=link,
        turnaround_ns=ending.turnaround,
        spans=ending.spans,
        precoder=work.reflection.precoder,
        calibration=_calibrated(board, firmware, beacon) if board.impairments or firmware.calibration else None,
    )


def _calibrated(board: Board, firmware: Firmware, beacon: Recording | None) -> Calibrated:
    surface = board.surface
    impairments = board.impairments
    start = firmware.calibration

    def joined(elements: np.ndarray, chains: np.ndarray) -> np.ndarray:
        return elements * np.repeat(chains[: surface.blocks], surface.group)

    true = np.ones(surface.elements)
    if impairments:
        true = joined(
            at_carrier(impairments.receive, surface.subcarrier_hz), impairments.chain_gains(firmware.work.frame.slot)
        )
    return Calibrated(
        true, joined(start.elements if start else np.ones(surface.elements), firmware.chain_gains), start, beacon
    )


def _score_fix(fix: Fix | None, truth_m: np.ndarray) -> dict[str, float]:
    figures: tuple[float, ...] = fix[:2] if fix else ()
    if fix and fix.position_m and fix.radius_m is not None:
        figures += (*fix.position_m, fix.radius_m, math.dist(fix.position_m, truth_m))
    return dict.fromkeys(FIX_FIGURES, math.nan) | dict(zip(FIX_FIGURES, figures, strict=False))


def _outside_prefix(scenario: Scenario) -> float:
    return scenario.radio.subcarriers * scenario.radio.slot_rate_hz / scenario.radio.bandwidth_hz


def _score_estimate(row: FrameRow, detail: FrameDetail, up_to_phase: bool) -> None:
    """Nothing tells an impaired board's mean phase from the channels', so that is not held against the estimate."""
    estimate = detail.estimate
    channels = (detail.estimate.h1, detail.estimate.h2)
    if up_to_phase:
        turn = np.exp(1j * np.angle(sum(map(np.vdot, channels, detail.truth))))
        channels = turn * estimate.h1, turn * estimate.h2
    errors = [
        float(np.vdot(true - found, true - found).real / power)
        for true, found in zip(detail.truth, channels, strict=True)
        if (power := np.vdot(true, true).real)  # the ratio means nothing for a UE with no channel at all
    ]
    if errors:
        row.nmse = sum(errors) / len(errors)
        row.chapter_nmse = sum(error**0.5 for error in errors)
    if estimate.nmse:
        row.predicted_nmse = float(sum(estimate.nmse) / 2)
    row.misfit = math.nan if estimate.residual is None else float(estimate.residual)
    row.paths = sum(len(own.gains) for own in estimate.paths or ())
    row.iterations = int(estimate.iterations)


def _score_rates(
    row: FrameRow, link: Link, ending: Ending, board: Board, firmware: Firmware, scenario: Scenario
) -> None:
    frame = ending.frame
    codebook = board.surface.reflection
    links = [link]
    if scenario.moves:
        instants = (np.arange(_INSTANTS_WHEN_MOVING) + 0.5) * len(frame.data_slots) / _INSTANTS_WHEN_MOVING
        links = [_true_link(board, frame.data_slots.start - frame.slot + slot) for slot in instants]

    def mean_rate(coefficients: np.ndarray, precoder: np.ndarray | None) -> float:
        return sum(instant.rate(coefficients, precoder) for instant in links) / len(links)

    assert board.reflecting is not None
    row.rate_achieved = mean_rate(board.reflecting, firmware.turn.in_force.precoder)
    if scenario.scene.ue_positions_m:
        path_gain = float(np.mean(abs(link.end_to_end(board.reflecting)) ** 2))
        row.rx_power_dbm = scenario.radio.tx_power_dbm + decibels(path_gain)
    informed = firmware.optimizer.optimize(link, None)
    row.rate_perfect_csi = mean_rate(codebook.coefficients(informed.states), informed.precoder)
    if board.surface.band and not firmware.turn.hold:  # old states against new ones would say nothing of the band
        centre = firmware.optimizer.optimize(firmware.estimated_link().subcarrier(board.surface.band[0] // 2), None)
        row.rate_centre = mean_rate(codebook.coefficients(centre.states), centre.precoder)
    rng = np.random.default_rng([scenario.seed, *frame.ues, ending.index, 3])
    guesses = codebook.coefficients(codebook.random_states(rng, (_RANDOM_DRAWS, board.surface.elements)))
    row.rate_random = sum(map(link.rate, guesses)) / _RANDOM_DRAWS
    row.rate_effective = row.rate_achieved * frame.payload_slots / row.air_slots * _outside_prefix(scenario)


def _true_link(board: Board, slot: float) -> Link:
    incoming, outgoing, direct = (hop.at(slot) for hop in board.hops_of_link())
    return Link(incoming, outgoing, direct, 1 / (board.noise_var * incoming.shape[-1]))


def _paths(hop: Hop, slot: float) -> Paths | None:
    if hop.cosines is None:
        return None
    delays_s = hop.delays_s if hop.arrival.ndim == 3 else None
    return Paths(hop.cosines, hop.departure[:, 0] * np.exp(1j * hop.turn * slot), hop.inverse_ranges, delays_s)


def _middle(slots: range) -> float:
    return (slots.start + slots.stop - 1) / 2
