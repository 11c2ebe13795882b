"""A passive surface that tries all of its patterns in each scan: every beam, or one for each element."""

import math

import numpy as np

from controller.hardware import PassiveHardware
from controller.link_adaptation.pair import Outcome
from controller.per_link import PerLink
from controller.serving import FirmwareSettings
from controller.training.length import ladder
from controller.training.passive.beam_sweep import BeamSweep
from controller.training.passive.cascaded import Cascaded
from controller.training.passive.limits import most_pilot_slots
from controller.training.passive.method import Method
from controller.training.passive.settings import PassiveSettings
from controller.training.passive.trainer import PassiveFirmware, gain_noise_var
from controller.turn import Turn
from hw_model.front_end.quantizer import loading
from protocol.actions import Frame, ScanOrder
from protocol.messages import Report

_MOST_REPEATS = 16
"""Of a pattern's pilots. Beyond that a scan outlasts any channel that it could be meant for."""
_QUANTIZATION_SHARE = 1 / 3
"""Of the noise. The codes then cost the estimate 1.2 dB at most; halving that would take half a bit more."""


class FullScanFirmware(PassiveFirmware):
    def __init__(self, hardware: PassiveHardware, settings: FirmwareSettings, passive: PassiveSettings) -> None:
        super().__init__(hardware, settings, passive)
        self._method = self._make_method()
        self.restart()

    def _make_method(self) -> Method:
        surface = self._hardware.surface
        if self._passive.method == "cascaded":
            return Cascaded(surface.elements, surface.reflection, seed=self._settings.seed)
        beams = self._passive.beams or surface.shape
        return BeamSweep(surface.shape, beams, surface.reflection, self._settings.optimizer.water_filling)

    def restart(self) -> None:
        super().restart()
        self._bits: PerLink[int] = PerLink()

    def _lengths(self, antennas: tuple[int, int]) -> tuple[int, ...]:
        """As if the UE with more antennas sent. Only their ratios to the shortest are used."""
        shortest = len(self._method.patterns) * max(antennas)
        if self._passive.pattern_slots != "auto" or not self._settings.adaptation.enabled:
            return (shortest,)
        most = most_pilot_slots(antennas, subcarriers=math.prod(self._hardware.surface.band))
        return ladder(shortest, longest=min(_MOST_REPEATS * shortest, most))

    def _choose_scan(self, turn: Turn) -> ScanOrder:
        frame = turn.frame
        training = turn.policy.training
        self._length = training.choose(sample_snr=math.inf, doppler=turn.policy.doppler or 0)
        pattern_slots = frame.antennas[frame.sender] * self._length // training.lengths[0]
        if self._passive.pattern_slots != "auto":
            pattern_slots = max(pattern_slots, self._passive.pattern_slots)
        gains = frame.subcarriers * math.prod(frame.antennas)
        return self._scan(len(self._method.patterns), pattern_slots, self._feedback_bits(frame), gains=gains)

    def _feedback_bits(self, frame: Frame) -> int | None:
        passive = self._passive
        if passive.method == "sweep":
            return None
        return self._bits.get(frame.ues, passive.most_feedback_bits)

    def _learn_feedback_bits(self, frame: Frame) -> None:
        """The fewest whose steps stay well below the noise."""
        deviations = self._measured.deviations
        if deviations is None or self._passive.feedback_bits != "auto":
            return
        power = float(np.mean(abs(deviations) ** 2))
        allowed = _QUANTIZATION_SHARE * gain_noise_var(frame)
        most = self._passive.most_feedback_bits
        enough = (bits for bits in range(1, most) if loading(bits)[1] * power <= allowed)
        self._bits.remember(frame.ues, next(enough, most))

    def _computing_us(self, measured_ns: int) -> float:
        """A sweep only looks its states up, so it is spared the fixed time of an estimate and an optimization."""
        if self._passive.method == "sweep" and not self._settings.processing.factor:
            return 0
        return super()._computing_us(measured_ns)

    def _end_training(self, report: Report, other_slots: int) -> None:
        policy = self.turn.policy
        outcome = Outcome(
            report=report,
            clocks=policy.clocks,
            synced=False,
            pilot_slots=self._length,
            other_slots=other_slots,
            error=1 - math.sqrt(1 - self.found.lost_share),  # the policy's law is for two hops with this error each
            unfit=False,
        )
        policy.learn(outcome)
        self._learn_feedback_bits(self.turn.frame)
