"""Scans that look for few paths, and so can choose their own size."""

import itertools
import math
from functools import lru_cache, partial

import numpy as np

from controller.per_link import PerLink
from controller.training.interface import TrainerSettings, TrainingRequest
from controller.training.passive import limits
from controller.training.passive.method import Found, Measured
from controller.training.passive.reports import gain_noise_var, scan_order
from controller.training.passive.scan_effort import ScanEffort
from controller.training.passive.settings import PassiveSettings
from controller.training.passive.sparse import Sparse
from controller.training.passive.trainer import Scan
from hw_model.surface.design import Surface
from protocol import feedback
from protocol.actions import Frame, PathOrder, ScanOrder
from protocol.messages import MAX_BLOCK_SLOTS

_REPEATS = (1, 2, 4, 8, 16, 32, 64)
"""Of a pattern's pilots."""
_PLACES = (2, 3, 4, 6, 8, 10, 12, 16, 24, 32)
"""For paths, in a report."""
_FIRST_FRAME_SLOTS = 650
_FIRST_HELD_SLOTS = 8000
"""The air time that a pair's first scan is taken to serve: a default frame, or about the first interval of holding."""
_KEPT_METHODS = 2 * len(limits.SPARSE_PATTERNS)
"""Enough for both directions between two UEs."""


class SparseScans:
    def __init__(self, surface: Surface, settings: TrainerSettings, passive: PassiveSettings) -> None:
        self._surface = surface
        self._settings = settings
        self._passive = passive
        self._sparse = lru_cache(_KEPT_METHODS)(self._build)
        self._scans = lru_cache(_KEPT_METHODS)(self._possible_scans)
        self.restart()

    def restart(self) -> None:
        self._efforts: PerLink[ScanEffort] = PerLink()

    def prepare(self, antennas: tuple[int, int], every_length: bool) -> None:
        """`antennas` may be those of either direction."""
        for direction in (antennas, antennas[::-1]):
            counts = sorted({scan.patterns for scan in self._scans(direction, False)})
            for patterns in counts if every_length else counts[:1]:
                _ = self._sparse(patterns, direction).wave_fit

    def _build(self, patterns: int, antennas: tuple[int, int]) -> Sparse:
        return Sparse(self._surface, patterns, antennas, seed=self._settings.seed)

    def _possible_scans(self, antennas: tuple[int, int], receiver_fits: bool) -> list[ScanOrder]:
        """All that the settings and the protocol allow. `antennas` are the receiver's, then the sender's."""
        passive = self._passive
        surface = self._surface
        subcarriers = math.prod(surface.band)
        senders = antennas[1]
        counts = limits.SPARSE_PATTERNS if passive.patterns == "auto" else (passive.patterns,)
        if passive.pattern_slots == "auto":
            slots = [senders * repeats for repeats in _REPEATS if senders * repeats <= MAX_BLOCK_SLOTS]
        else:
            slots = [max(senders, passive.pattern_slots)]
        gains = subcarriers * math.prod(antennas)
        reports = self._reports(antennas, receiver_fits)
        scans = []
        for patterns, pattern_slots, (bits, paths) in itertools.product(counts, slots, reports):
            expected = feedback.Expected(patterns, bits, gains, path_bytes=paths.size_bytes if paths else 0)
            scans.append(scan_order(expected, pattern_slots, self._settings, passive, paths))
        return [scan for scan in scans if limits.fits(scan, surface.elements, antennas, subcarriers)]

    def _reports(self, antennas: tuple[int, int], receiver_fits: bool) -> list[tuple[int | None, PathOrder | None]]:
        """Paths are much shorter than gains, but their codes know neither ranges nor delays."""
        passive = self._passive
        surface = self._surface
        if passive.feedback_bits != "auto":
            return [(passive.feedback_bits, None)]
        if receiver_fits and not surface.carrier_hz:
            return [(None, PathOrder(places, (*surface.shape, *antennas), self._settings.seed)) for places in _PLACES]
        return [(bits, None) for bits in range(1, passive.most_feedback_bits + 1)]

    def plan(self, request: TrainingRequest) -> Scan:
        frame = request.frame
        antennas = frame.antennas[frame.receiver], frame.antennas[frame.sender]
        other_slots = _FIRST_HELD_SLOTS if request.will_reuse else _FIRST_FRAME_SLOTS
        new_effort = partial(ScanEffort, frame.subcarriers * math.prod(antennas), other_slots)
        effort = self._efforts.recall((frame.ues, antennas), new_effort)
        order = effort.choose(self._scans(antennas, frame.fits), doppler=request.statistics.doppler or 0)
        return Scan(order, self._sparse(order.patterns, antennas), partial(self._learn, frame, effort), linearizes=True)

    def _learn(self, frame: Frame, effort: ScanEffort, measured: Measured, found: Found, other_slots: int) -> None:
        if not self._settings.adaptation.enabled:
            return
        scan = frame.scan
        assert scan
        # At least one deviation of the measurement, so that a scan lost in noise does not pass for no signal at all.
        snr = max(self._signal_power(measured) / gain_noise_var(frame), (scan.patterns * effort.gains) ** -0.5)
        other_slots += len(frame.pilot_slots) - scan.air_slots
        effort.learn(snr / scan.pattern_slots, found.paths, found.lost_share, other_slots)

    def _signal_power(self, measured: Measured) -> float:
        """Of a gain's deviation from its mean."""
        if measured.waves:
            return self._surface.elements * float(np.sum(abs(measured.waves.gains) ** 2))
        assert measured.deviations is not None
        return float(np.mean(abs(measured.deviations) ** 2)) - measured.error_var
