"""Scans that try all of a method's patterns: every beam, or one for each element."""

import math
from functools import partial

import numpy as np

from controller.per_link import PerLink
from controller.processor.clock import Effort
from controller.training.interface import TrainerSettings, TrainingRequest
from controller.training.length import TrainingLength, ladder
from controller.training.passive.limits import most_pilot_slots
from controller.training.passive.method import Found, Measured, Method
from controller.training.passive.reports import gain_noise_var, scan_order
from controller.training.passive.settings import PassiveSettings
from controller.training.passive.trainer import Scan
from hw_model.front_end.quantizer import loading
from protocol import feedback

_MOST_REPEATS = 16
"""Of a pattern's pilots. Beyond that a scan outlasts any channel that it could be meant for."""
_QUANTIZATION_SHARE = 1 / 3
"""Of the noise. The codes then cost the estimate 1.2 dB at most; halving that would take half a bit more."""


class FullScans:
    def __init__(self, method: Method, settings: TrainerSettings, passive: PassiveSettings) -> None:
        self._method = method
        self._settings = settings
        self._passive = passive
        self.restart()

    def prepare(self, antennas: tuple[int, int], every_length: bool) -> None:
        """The method has made its patterns."""

    def restart(self) -> None:
        self._lengths: PerLink[TrainingLength] = PerLink()
        self._bits: PerLink[int] = PerLink()

    def _new_length(self, antennas: tuple[int, ...]) -> TrainingLength:
        """As if the UE with more antennas sent. Only the lengths' ratios to the shortest are used."""
        shortest = len(self._method.patterns) * max(antennas)
        varies = self._passive.pattern_slots == "auto" and self._settings.adaptation.enabled
        most = most_pilot_slots(antennas, self._settings.radio.subcarriers)
        return TrainingLength(ladder(shortest, longest=min(_MOST_REPEATS * shortest, most) if varies else 0))

    def plan(self, request: TrainingRequest) -> Scan:
        frame = request.frame
        passive = self._passive
        length = self._lengths.recall((frame.ues, frame.antennas), partial(self._new_length, frame.antennas))
        slots = length.choose(sample_snr=math.inf, doppler=request.statistics.doppler or 0)
        pattern_slots = frame.antennas[frame.sender] * slots // length.lengths[0]
        if passive.pattern_slots != "auto":
            pattern_slots = max(pattern_slots, passive.pattern_slots)
        sweeps = passive.method == "sweep"
        bits = None if sweeps else self._bits.get(frame.ues, passive.most_feedback_bits)
        expected = feedback.Expected(len(self._method.patterns), bits, frame.subcarriers * math.prod(frame.antennas))
        order = scan_order(expected, pattern_slots, self._settings, passive)
        # A sweep only looks its beam up, so it is spared the fixed time of an estimate and an optimization.
        effort = Effort(assumed_us=0 if sweeps else None)
        return Scan(order, self._method, partial(self._learn, request, length, slots), effort)

    def _learn(
        self,
        request: TrainingRequest,
        length: TrainingLength,
        slots: int,
        measured: Measured,
        found: Found,
        other_slots: int,
    ) -> None:
        if self._settings.adaptation.enabled:
            error = 1 - math.sqrt(1 - found.lost_share)  # the law of lengths is for two hops with this error each
            length.learn(slots, error, request.statistics.sinr, other_slots, request.statistics.doppler or 0)
        if measured.deviations is None or self._passive.feedback_bits != "auto":
            return
        # The fewest bits whose steps stay well below the noise.
        power = float(np.mean(abs(measured.deviations) ** 2))
        allowed = _QUANTIZATION_SHARE * gain_noise_var(request.frame)
        most = self._passive.most_feedback_bits
        enough = (bits for bits in range(1, most) if loading(bits)[1] * power <= allowed)
        self._bits.remember(request.frame.ues, next(enough, most))
