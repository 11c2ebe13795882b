"""All that the firmware learns about one pair of UEs, and the choices that follow."""

import math
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from controller.link_adaptation.layout import choose_layout, independent_values
from controller.link_adaptation.outer_loop import CodedOuterLoop
from controller.link_adaptation.settings import AdaptationSettings
from controller.training.length import TrainingLength
from controller.training.receiving.clock_offsets import Clock
from protocol.actions import Correction, Layout, SoundingOrder
from protocol.messages import MAX_BLOCK_SAMPLES, Report
from protocol.settings import FrameSettings

_FEWEST_SYNC_SLOTS = 16
"""A shorter probe cannot show a clock's errors."""
_USUAL_SYNC_SLOTS = 32
_MOST_SYNC_SLOTS = 256
"""Weak links, which train long, also probe longer, up to this."""
_SYNC_EVERY = 32
"""Trainings between two measurements of the clocks at most. The long probes then cost under 0.3% of the air time."""
_SYNC_IN_TROUBLE_EVERY = 4
_FIXED_MARGIN = 1.6
"""On the noise, for a receiver's errors that nobody has measured: 2 dB."""
_SAFETY = 1.25
"""On the noise, 1 dB: less would load more bits, and miss the error ratio in more frames."""
_SMOOTHING = 0.15
"""The weight of the newest report. About seven frames count: enough to average fading, few enough to follow it."""
_DOPPLER_DECAY = 0.2
"""The same, for a report of less motion than is known."""
_LARGEST_SURPRISE_DB = 10
"""One wild frame moves the outer loop no more than this would."""
OFFSET_RANGE_DB = (-6, 40)


@dataclass(frozen=True)
class Outcome:
    """A completed frame with pilots, as the firmware saw it."""

    report: Report
    clocks: tuple[Clock, Clock]
    synced: bool
    pilot_slots: int
    other_slots: int
    """The rest of the air time that one training serves."""
    error: float | None
    """What the estimator expected of a full training; None after a tracked one."""
    unfit: bool


def corrections(clocks: tuple[Clock, Clock]) -> tuple[Correction, Correction]:
    first, second = (Correction(*clock.correction) if clock.history else Correction() for clock in clocks)
    return first, second


def _is_garbled(report: Report) -> bool:
    return report.bit_errors > 0.2 * report.bits or any(report.missing or ())


def _clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


class PairPolicy:
    """Only completed frames teach it, so that a frame that is tried again gets the same choices."""

    def __init__(self, settings: AdaptationSettings, frame: FrameSettings, lengths: tuple[int, ...]) -> None:
        self._settings = settings
        self._frame = frame
        self.training = TrainingLength(lengths)
        self.coded = CodedOuterLoop(), CodedOuterLoop()
        """By the side that sends."""
        self.clocks = Clock(), Clock()
        self.corrections = corrections(self.clocks)
        self.doppler: float | None = None
        """In cycles per slot. It rises at once and falls slowly, as too few references cost more than too many."""
        self._sinr = 100.0
        self._offset_db = 0.0
        """The outer loop: how much worse the receiver's EVM has been than expected."""
        self._frames = 0
        self._since_sync = 0
        self._sync_after = 0

    def sounding(
        self, antennas: tuple[int, int], syncs: tuple[bool, bool], subcarriers: int, seed: int
    ) -> SoundingOrder:
        slots = max(self._frame.probe_slots, *antennas)
        # Both probes must be of one kind, as the receiver measures the direct link on the sender's.
        if not (self._settings.enabled and self._settings.sync and all(syncs)):
            return SoundingOrder(slots)
        long = max(_USUAL_SYNC_SLOTS, 4 * max(antennas), min(self.training.slots // 2, _MOST_SYNC_SLOTS))
        long = min(long, MAX_BLOCK_SAMPLES // (subcarriers * max(antennas)))
        long = slots if self._frame.is_set("probe_slots") else long
        if self._since_sync < self._sync_after or long < max(_FEWEST_SYNC_SLOTS, 2 * max(antennas)):
            return SoundingOrder(slots, corrections=self.corrections)
        return SoundingOrder(long, sync_seed=seed, corrections=self.corrections)

    def layout(self, streams: int) -> Layout:
        # Coarse steps keep the layouts few, and the receiver prepares each only once.
        doppler = self.doppler and 2 ** (round(2 * math.log2(self.doppler)) / 2)
        sinr = 10.0 ** round(math.log10(self._sinr))
        return choose_layout(self._frame, streams, doppler=doppler, sinr=sinr, slots=self._settings.data_slots)

    def margin(self, streams: int) -> float:
        """The factor by which the receiver's own errors, and whatever else its reports show, raise the noise."""
        if not self._settings.enabled:
            return _FIXED_MARGIN
        return _SAFETY * self.tracking_loss(streams) * 10 ** (self._offset_db / 10)

    def tracking_loss(self, streams: int) -> float:
        """The part of that which comes from finding the channel on a few references."""
        segments, spacing, references = self.layout(streams)
        values = segments if self.doppler is None else independent_values(self.doppler, segments * spacing)
        return 1 + streams * values / ((segments + 1) * references)

    def hear(self, report: Report, expected_evm: float, fresh: bool = True) -> float:
        """Learn from a data phase. Returns by how many decibels its EVM was worse than expected, as far as that tells.

        Only `fresh` states teach the outer loop, as what old ones have lost says nothing about the next.
        """
        if not self._settings.enabled:
            return 0.0
        evm = _clip(report.evm, 1e-4, 30)
        self._learn_sinr(evm**-2)
        if not self._learn_doppler(report.doppler):
            return 0.0
        surprise_db = 20 * math.log10(evm / max(expected_evm, 1e-4)) + 10 * math.log10(_SAFETY)
        surprise_db = _clip(surprise_db, -_LARGEST_SURPRISE_DB, _LARGEST_SURPRISE_DB)
        if fresh:
            self._offset_db = _clip(self._offset_db + _SMOOTHING * surprise_db, *OFFSET_RANGE_DB)
        return surprise_db

    def hear_coded(self, report: Report, sender: int, expected_db: np.ndarray, *, fresh: bool, full: bool) -> float:
        """As `hear`, for a coded frame, whose streams were expected to have these SINRs."""
        if not self._settings.enabled:
            return 0.0
        assert report.sinr_db
        self._learn_sinr(10 ** (_clip(fmean(report.sinr_db), -30, 80) / 10))
        if not self._learn_doppler(report.doppler):
            return 0.0
        return self.coded[sender].hear(report, expected_db, fresh=fresh, full=full)

    def _learn_sinr(self, sinr: float) -> None:
        self._frames += 1
        step = max(1 / self._frames, _SMOOTHING)
        self._sinr *= (sinr / self._sinr) ** step

    def learn(self, outcome: Outcome) -> None:
        """From a training, after its frame's report has been heard."""
        if not self._settings.enabled:
            return
        if outcome.error is not None:
            self.training.learn(
                slots=outcome.pilot_slots,
                error=outcome.error,
                sinr=self._sinr,
                other_slots=outcome.other_slots,
                doppler=self.doppler or 0,
            )
        self._schedule_sync(outcome)

    def _learn_doppler(self, reported: float | None) -> bool:
        """Whether the layout suited the frame; if not, its EVM says nothing about the next."""
        if reported is None:
            return True
        known = self.doppler or 0
        self.doppler = max(reported, known + _DOPPLER_DECAY * (reported - known))
        if self.doppler < 1e-4:
            self.doppler = 0
        return reported <= max(2 * known, 1e-3)

    def _schedule_sync(self, outcome: Outcome) -> None:
        """Each measurement doubles the wait for the next. Strong pilots that fit no paths cut the wait short."""
        self._since_sync += 1
        if outcome.synced:
            jumped = any(
                len(new.history) < len(old.history) for new, old in zip(outcome.clocks, self.clocks, strict=True)
            )
            self._sync_after = 1 if jumped else min(max(2 * self._sync_after, 1), _SYNC_EVERY)
            self.clocks = outcome.clocks
            self.corrections = corrections(self.clocks)
            self._since_sync = 1
        elif outcome.unfit and _is_garbled(outcome.report):
            self._sync_after = min(self._sync_after, _SYNC_IN_TROUBLE_EVERY)
