"""Judging what a surface that listens has made of a frame's pilots: its estimate, calibration and positions."""

import math
from dataclasses import replace

import numpy as np

from controller.calibration.beacon import Recording
from controller.calibration.factors import at_carrier
from controller.estimation.interface import Paths
from controller.estimation.localization import Fix, locate
from controller.firmware import Firmware
from controller.training.receiving.clock_offsets import Clock
from hw_model.board import Board
from hw_model.channel.propagation import Hop
from risemu.results.frame_detail import Calibrated, FrameDetail, HeardDetail
from risemu.results.frame_row import FIX_FIGURES, FrameRow
from risemu.scenario.model import Scenario

_LEAST_NMSE = 1e-16
"""Less is rounding."""


def score_listening(
    row: FrameRow, detail: FrameDetail, board: Board, firmware: Firmware, scenario: Scenario
) -> HeardDetail:
    work = firmware.work
    row.probe_slots = work.sounding.slots
    row.pilot_slots = len(work.frame.pilot_slots)
    row.feedback_slots = work.frame.overhead.report
    row.tracked = work.track is not None
    row.backoff1_db, row.backoff2_db = work.backoff_db
    row.unfit = work.unfit
    row.pilot_snr_db = 10 * math.log10(work.sample_snr)
    heard = _heard(detail, board, firmware, scenario)
    _score_estimate(row, heard, up_to_phase=scenario.impaired)
    if board.scene.positions_m is not None and work.estimate.paths:
        fixes = (locate(paths, scenario.radio.wavelength_m) for paths in work.estimate.paths)
        row.fixes = list(map(_score_fix, fixes, board.scene.positions_m))
    return heard


def _heard(detail: FrameDetail, board: Board, firmware: Firmware, scenario: Scenario) -> HeardDetail:
    work = firmware.work
    observation = work.prepared.observation
    training_slot = middle(work.frame.pilot_slots) + work.frame.overhead.pilot_pauses / 2 - work.frame.slot
    first, second = board.scene.hops
    first_turn, second_turn = _carrier_turns(work.clocks, scenario, training_slot)
    paths = _paths(first, training_slot, first_turn), _paths(second, training_slot, second_turn)
    return HeardDetail(
        **vars(detail),
        plan=observation.plan,
        samples=observation.samples.copy(),
        noise_var=observation.noise_var,
        amplitudes=work.amplitudes,
        truth=(_channel(first, training_slot, first_turn), _channel(second, training_slot, second_turn)),
        true_paths=(paths[0], paths[1]) if paths[0] and paths[1] else None,
        estimate=work.estimate,
        calibration=None,
    )


def _carrier_turns(clocks: tuple[Clock, Clock], scenario: Scenario, slot: float) -> np.ndarray:
    """The phase that what is left of each UE's carrier offset has added by `slot`. No link can tell it from the
    channel's own, and it costs no rate."""
    offsets = np.array(scenario.ue.frequency_offset_hz) / scenario.radio.slot_rate_hz
    shifts = [shift for _, shift in (clock.correction for clock in clocks)]
    return np.exp(2j * np.pi * (offsets - shifts) * slot)


def _channel(hop: Hop, slot: float, turn: complex) -> np.ndarray:
    if turn == 1:
        return hop.at(slot)
    return replace(hop, departure=turn * hop.departure).at(slot) if hop.moves else turn * hop.at(slot)


def calibrated(board: Board, firmware: Firmware, beacon: Recording | None) -> Calibrated:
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


def _score_estimate(row: FrameRow, detail: HeardDetail, up_to_phase: bool) -> None:
    """Nothing tells an impaired board's mean phase from the channels', so that is not held against the estimate."""
    estimate = detail.estimate
    channels = [found.astype(complex, copy=False) for found in (estimate.h1, estimate.h2)]
    overlaps = list(map(np.vdot, channels, detail.truth))
    turn = np.exp(1j * np.angle(sum(overlaps))) if up_to_phase else 1
    errors = []
    for true, found, overlap in zip(detail.truth, channels, overlaps, strict=True):
        if power := np.vdot(true, true).real:  # the ratio means nothing for a UE with no channel at all
            # ‖turn · found − true‖² without a wideband difference in memory. It holds down to about −140 dB.
            error = power + np.vdot(found, found).real - 2 * (overlap / turn).real
            errors.append(float(max(error / power, _LEAST_NMSE)))
    if errors:
        row.nmse = sum(errors) / len(errors)
        row.chapter_nmse = sum(error**0.5 for error in errors)
    if estimate.nmse:
        row.predicted_nmse = float(sum(estimate.nmse) / 2)
    row.misfit = math.nan if estimate.residual is None else float(estimate.residual)
    row.paths = sum(len(own.gains) for own in estimate.paths or ())
    row.iterations = int(estimate.iterations)


def _paths(hop: Hop, slot: float, turn: complex) -> Paths | None:
    if hop.cosines is None:
        return None
    delays_s = hop.delays_s if hop.arrival.ndim == 3 else None
    return Paths(hop.cosines, turn * hop.leaving(slot)[:, 0], hop.inverse_ranges, delays_s)


def middle(slots: range) -> float:
    return (slots.start + slots.stop - 1) / 2
