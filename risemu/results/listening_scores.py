"""Judging what a surface that listens has made of a frame's pilots: its estimate, calibration and positions."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.calibration.beacon import Recording
from controller.calibration.factors import Calibration, at_carrier
from controller.estimation.interface import ChannelEstimate, Paths
from controller.estimation.localization import Fix, locate
from controller.training.interface import HeardPilots
from controller.training.receiving.power_control import amplitudes
from hw_model.board import Board
from hw_model.channel.hop import Hop
from protocol.actions import Correction, Frame, own_sides
from risemu.results.frame_detail import Calibrated, FrameDetail, HeardDetail
from risemu.results.frame_row import FIX_FIGURES, FrameRow
from risemu.scenario.model import Scenario

_LEAST_NMSE = 1e-16
"""Less is rounding."""


class ListeningScores(NamedTuple):
    board: Board
    scenario: Scenario
    calibration: Calibration | None
    beacon: Recording | None

    def score(
        self,
        row: FrameRow,
        detail: FrameDetail,
        frame: Frame,
        pilots: HeardPilots,
        corrections: tuple[Correction, Correction],
    ) -> HeardDetail:
        """Of the row's own pair."""
        in_training = self.board.pairs_in_training[row.place]
        row.probe_slots = frame.probe_slots
        row.pilot_slots = len(frame.pilot_slots)
        row.feedback_slots = frame.overhead.report
        row.backoff1_db, row.backoff2_db = pilots.backoff_db
        row.unfit = pilots.is_unfit
        row.pilot_snr_db = 10 * math.log10(pilots.probe_snr)
        (first, second), _, positions_m = in_training.channels
        slot = middle(frame.pilot_slots) + frame.overhead.pilot_pauses / 2
        first_cfo, second_cfo = self._cfo_phasors(corrections, slot - frame.slot)
        slot -= in_training.first_slot
        truth = _channel(first, slot, first_cfo), _channel(second, slot, second_cfo)
        paths = _paths(first, slot, first_cfo), _paths(second, slot, second_cfo)
        estimate = pilots.estimate
        if estimate:
            _score_estimate(row, estimate, truth, up_to_phase=self.scenario.impaired)
        if positions_m is not None and estimate and estimate.paths:
            fixes = (locate(own, self.scenario.radio.wavelength_m) for own in estimate.paths)
            row.fixes = list(map(_score_fix, fixes, positions_m))
        return HeardDetail(
            **vars(detail),
            plan=pilots.plan,
            samples=pilots.samples,
            noise_var=pilots.noise_var,
            amplitudes=own_sides(amplitudes(pilots.backoff_db, self.scenario.radio.tx_amplitudes), 0),
            truth=truth,
            true_paths=(paths[0], paths[1]) if paths[0] and paths[1] else None,
            estimate=estimate or ChannelEstimate.unchecked(h1=0 * truth[0], h2=0 * truth[1]),
            calibration=self._calibrated(pilots, frame.slot) if self.board.impairments or self.calibration else None,
        )

    def _cfo_phasors(self, corrections: tuple[Correction, Correction], slot: float) -> np.ndarray:
        """The phase that what is left of each UE's carrier frequency offset has added by `slot`. No link can tell it
        from the channel's own, and it costs no rate."""
        offsets = np.array(self.scenario.ue.frequency_offset_hz) / self.scenario.radio.slot_rate_hz
        return np.exp(2j * np.pi * (offsets - [correction.shift or 0 for correction in corrections]) * slot)

    def _calibrated(self, pilots: HeardPilots, slot: int) -> Calibrated:
        surface = self.board.surface
        impairments = self.board.impairments

        def joined(elements: np.ndarray, chains: np.ndarray) -> np.ndarray:
            return elements * np.repeat(chains[: surface.blocks], surface.group)

        true = np.ones(surface.elements)
        if impairments:
            true = joined(at_carrier(impairments.receive, surface.subcarrier_hz), impairments.chain_gains(slot))
        elements = self.calibration.elements if self.calibration else np.ones(surface.elements)
        return Calibrated(true, joined(elements, pilots.chain_gains), self.calibration, self.beacon)


def _channel(hop: Hop, slot: float, phasor: complex) -> np.ndarray:
    if phasor == 1:
        return hop.at(slot)
    return replace(hop, departure=phasor * hop.departure).at(slot) if hop.moves else phasor * hop.at(slot)


def _score_fix(fix: Fix | None, truth_m: np.ndarray) -> dict[str, float]:
    figures: tuple[float, ...] = fix[:2] if fix else ()
    if fix and fix.position_m and fix.radius_m is not None:
        figures += (*fix.position_m, fix.radius_m, math.dist(fix.position_m, truth_m))
    return dict.fromkeys(FIX_FIGURES, math.nan) | dict(zip(FIX_FIGURES, figures, strict=False))


def _score_estimate(
    row: FrameRow, estimate: ChannelEstimate, truth: tuple[np.ndarray, np.ndarray], up_to_phase: bool
) -> None:
    """Nothing tells an impaired board's mean phase from the channels', so that is not held against the estimate."""
    channels = [found.astype(complex, copy=False) for found in (estimate.h1, estimate.h2)]
    overlaps = list(map(np.vdot, channels, truth))
    phasor = np.exp(1j * np.angle(sum(overlaps))) if up_to_phase else 1
    errors = []
    for true, found, overlap in zip(truth, channels, overlaps, strict=True):
        if power := np.vdot(true, true).real:  # the ratio means nothing for a UE with no channel at all
            # ‖phasor · found − true‖² without a wideband difference in memory. It holds down to about −140 dB.
            error = power + np.vdot(found, found).real - 2 * (overlap / phasor).real
            errors.append(float(max(error / power, _LEAST_NMSE)))
    if errors:
        row.nmse = sum(errors) / len(errors)
        row.chapter_nmse = sum(error**0.5 for error in errors)
    if estimate.nmse:
        row.predicted_nmse = float(sum(estimate.nmse) / 2)
    row.misfit = math.nan if estimate.residual is None else float(estimate.residual)
    row.paths = sum(len(own.gains) for own in estimate.paths or ())
    row.iterations = int(estimate.iterations)


def _paths(hop: Hop, slot: float, phasor: complex) -> Paths | None:
    if hop.cosines is None:
        return None
    delays_s = hop.delays_s if hop.arrival.ndim == 3 else None
    return Paths(hop.cosines, phasor * hop.leaving(slot)[:, 0], hop.inverse_ranges, delays_s)


def middle(slots: range) -> float:
    return (slots.start + slots.stop - 1) / 2
