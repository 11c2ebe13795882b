"""A passive surface that looks for few paths, and so chooses the size of each scan."""

import itertools
import math
from functools import lru_cache

import numpy as np

from controller.hardware import PassiveHardware
from controller.per_link import PerLink
from controller.serving import FirmwareSettings
from controller.training.passive import limits
from controller.training.passive.method import Measured
from controller.training.passive.scan_effort import ScanEffort
from controller.training.passive.settings import PassiveSettings
from controller.training.passive.sparse import Sparse
from controller.training.passive.trainer import PassiveFirmware, gain_noise_var
from controller.turn import Turn
from hw_model.front_end.quantizer import loading
from protocol.actions import Frame, PathOrder, ScanOrder
from protocol.messages import MAX_BLOCK_SLOTS, Report

_REPEATS = (1, 2, 4, 8, 16, 32, 64)
"""Of a pattern's pilots."""
_PLACES = (2, 3, 4, 6, 8, 10, 12, 16, 24, 32)
"""For paths, in a report."""
_FIRST_FRAME_SLOTS = 650
_FIRST_HELD_SLOTS = 8000
"""The air time that a pair's first scan is taken to serve: a default frame, or about the first interval of holding."""
_KEPT_METHODS = 2 * len(limits.SPARSE_PATTERNS)
"""Enough for both directions between two UEs."""


class SparseFirmware(PassiveFirmware):
    def __init__(self, hardware: PassiveHardware, settings: FirmwareSettings, passive: PassiveSettings) -> None:
        super().__init__(hardware, settings, passive)
        self._sparse = lru_cache(_KEPT_METHODS)(self._build)
        self._scans = lru_cache(_KEPT_METHODS)(self._possible_scans)
        self.restart()

    def restart(self) -> None:
        super().restart()
        self._efforts: PerLink[ScanEffort] = PerLink()

    def prepare(self, antennas: tuple[int, int], every_length: bool) -> None:
        """Ahead of time, so that no frame waits for it. `antennas` may be those of either direction."""
        for direction in (antennas, antennas[::-1]):
            counts = sorted({scan.patterns for scan in self._scans(direction, False)})
            for patterns in counts if every_length else counts[:1]:
                _ = self._sparse(patterns, direction).wave_fit

    def _build(self, patterns: int, antennas: tuple[int, int]) -> Sparse:
        return Sparse(self._hardware.surface, patterns, antennas, seed=self._settings.seed)

    def _lengths(self, antennas: tuple[int, int]) -> tuple[int, ...]:
        """`ScanEffort` chooses in the place of the pair's policy."""
        return ()

    def _possible_scans(self, antennas: tuple[int, int], receiver_fits: bool) -> list[ScanOrder]:
        """All that the settings and the protocol allow. `antennas` are the receiver's, then the sender's."""
        passive = self._passive
        surface = self._hardware.surface
        subcarriers = math.prod(surface.band)
        senders = antennas[1]
        counts = limits.SPARSE_PATTERNS if passive.patterns == "auto" else (passive.patterns,)
        if passive.pattern_slots == "auto":
            slots = [senders * repeats for repeats in _REPEATS if senders * repeats <= MAX_BLOCK_SLOTS]
        else:
            slots = [max(senders, passive.pattern_slots)]
        gains = subcarriers * math.prod(antennas)
        reports = self._reports(antennas, receiver_fits)
        scans = (
            self._scan(patterns, pattern_slots, bits, gains=gains, paths=paths)
            for patterns, pattern_slots, (bits, paths) in itertools.product(counts, slots, reports)
        )
        return [scan for scan in scans if limits.fits(scan, surface.elements, antennas, subcarriers)]

    def _reports(self, antennas: tuple[int, int], receiver_fits: bool) -> list[tuple[int | None, PathOrder | None]]:
        """Paths are much shorter than gains, but their codes know neither ranges nor delays."""
        passive = self._passive
        surface = self._hardware.surface
        if passive.feedback_bits != "auto":
            return [(passive.feedback_bits, None)]
        if receiver_fits and not surface.carrier_hz:
            return [(None, PathOrder(places, (*surface.shape, *antennas), self._settings.seed)) for places in _PLACES]
        return [(bits, None) for bits in range(1, passive.most_feedback_bits + 1)]

    def _choose_scan(self, turn: Turn) -> ScanOrder:
        frame = turn.frame
        antennas = frame.antennas[frame.receiver], frame.antennas[frame.sender]
        self._effort = self._efforts.get((frame.ues, antennas)) or ScanEffort(
            gains=frame.subcarriers * math.prod(antennas),
            other_slots=_FIRST_HELD_SLOTS if turn.hold else _FIRST_FRAME_SLOTS,
        )
        self._efforts.remember((frame.ues, antennas), self._effort)
        scan = self._effort.choose(self._scans(antennas, frame.fits), doppler=turn.policy.doppler or 0)
        self._method = self._sparse(scan.patterns, antennas)
        return scan

    def _decoded(self, frame: Frame) -> Measured:
        """Coarse codes shrink their input, as a converter's do; `AdcBurst.linearized` undoes the same."""
        measured = super()._decoded(frame)
        if measured.deviations is None:
            return measured
        assert frame.scan and frame.scan.bits
        _, distortion = loading(frame.scan.bits)
        deviations = measured.deviations / (1 - distortion)
        power = float(np.mean(abs(deviations) ** 2))
        return measured._replace(deviations=deviations, error_var=gain_noise_var(frame) + distortion * power)

    def _end_training(self, report: Report, other_slots: int) -> None:
        if not self._settings.adaptation.enabled:
            return
        frame = self.turn.frame
        scan = frame.scan
        assert scan
        # At least one deviation of the measurement, so that a scan lost in noise does not pass for no signal at all.
        snr = max(self._signal_power() / gain_noise_var(frame), (scan.patterns * self._effort.gains) ** -0.5)
        self._effort.learn(
            signal=snr / scan.pattern_slots,
            paths=self.found.paths,
            error=self.found.lost_share,
            other_slots=other_slots + len(frame.pilot_slots) - scan.air_slots,
        )

    def _signal_power(self) -> float:
        """Of a gain's deviation from its mean."""
        measured = self._measured
        if measured.waves:
            return self._hardware.surface.elements * float(np.sum(abs(measured.waves.gains) ** 2))
        assert measured.deviations is not None
        return float(np.mean(abs(measured.deviations) ** 2)) - measured.error_var
