"""How a passive surface trains: it steps through patterns, and the receiver reports what it has heard."""

import math

import numpy as np

from controller.deadline import Deadlines
from controller.hardware import PassiveHardware
from controller.pairs import PerPair
from controller.passive.beam_sweep import BeamSweep
from controller.passive.cascaded import Cascaded
from controller.passive.limits import most_pilot_slots
from controller.passive.method import Found, Measured, Method
from controller.passive.settings import PassiveSettings
from controller.policy.pair import Outcome
from controller.policy.training_length import ladder
from controller.reflection.interface import Link
from controller.serving import FirmwareSettings, Serving
from controller.turn import Turn
from hw_model.quantizer import loading
from protocol import feedback
from protocol.actions import Frame, ScanOrder
from protocol.messages import Report
from protocol.timing import Stopwatch

_MOST_REPEATS = 16
"""Of a pattern's pilots. Beyond that a scan outlasts any channel that it could be meant for."""
_QUANTIZATION_SHARE = 1 / 3
"""Of the noise. The codes then cost the estimate 1.2 dB at most; halving that would take half a bit more."""


class PassiveFirmware(Serving):
    _hardware: PassiveHardware
    found: Found
    """By the latest scan."""

    def __init__(
        self, hardware: PassiveHardware, settings: FirmwareSettings, passive: PassiveSettings, bandwidth_hz: float
    ) -> None:
        super().__init__(hardware, settings)
        self._passive = passive
        self._feedback_bits_per_us = passive.feedback_bps_hz * bandwidth_hz / 1e6
        surface = hardware.surface
        self._method: Method
        if passive.method == "sweep":
            beams = passive.beams or surface.shape
            self._method = BeamSweep(surface.shape, beams, surface.reflection, settings.optimizer.water_filling)
        else:
            self._method = Cascaded(surface.elements, surface.reflection, seed=settings.seed)
        self.restart()

    def restart(self) -> None:
        super().restart()
        self._bits: PerPair[int] = PerPair()

    def _lengths(self, antennas: tuple[int, int]) -> tuple[int, ...]:
        """As if the UE with more antennas sent. Only their ratios to the shortest are used."""
        shortest = len(self._method.patterns) * max(antennas)
        if self._passive.pattern_slots != "auto" or not self._settings.adaptation.enabled:
            return (shortest,)
        most = most_pilot_slots(antennas, subcarriers=math.prod(self._hardware.surface.band))
        return ladder(shortest, longest=min(_MOST_REPEATS * shortest, most))

    def _begin_training(self, turn: Turn) -> ScanOrder:
        frame = turn.frame
        method = self._method
        self._plan_data()
        training = turn.policy.training
        self._length = training.choose(sample_snr=math.inf, doppler=turn.policy.doppler or 0)
        pattern_slots = frame.antennas[frame.sender] * self._length // training.lengths[0]
        if self._passive.pattern_slots != "auto":
            pattern_slots = max(pattern_slots, self._passive.pattern_slots)
        pause = self._settings.processing.switch_us / self._settings.slot_us
        self._hardware.step_through(
            method.patterns, first_slot=frame.slot, pattern_slots=pattern_slots, pause_slots=pause
        )
        gains = frame.subcarriers * math.prod(frame.antennas)
        bits = self._feedback_bits(frame)
        expected = feedback.Expected(patterns=len(method.patterns), bits=bits, gains=gains)
        return ScanOrder(
            patterns=len(method.patterns),
            pattern_slots=pattern_slots,
            pause=pause,
            bits=bits,
            feedback_slots=self._in_slots(expected.size_bits / self._feedback_bits_per_us),
        )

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
        allowed = _QUANTIZATION_SHARE * _noise_var(frame)
        most = self._passive.most_feedback_bits
        enough = (bits for bits in range(1, most) if loading(bits)[1] * power <= allowed)
        self._bits.remember(frame.ues, next(enough, most))

    def _configure(self, watch: Stopwatch, deadlines: Deadlines) -> Link:
        watch.start()
        self._measured = self._decoded(self.turn.frame)
        found = self._method.estimate(self._measured)
        self.found = found
        watch.stop("estimate")

        watch.start()
        self.turn.reflection = found.reflection or self.optimizer.optimize(found.link, None, deadlines.optimize)
        watch.stop("optimize")
        return found.link

    def _decoded(self, frame: Frame) -> Measured:
        scan = frame.scan
        message = frame.feedback
        assert scan and message
        senders = frame.antennas[frame.sender]
        shape = (*self._hardware.surface.band, frame.antennas[frame.receiver], senders)
        mean = feedback.decode(message.mean, feedback.MEAN_BITS, message.mean_step, shape)
        noise_var = _noise_var(frame)
        if scan.bits is None:
            return Measured(mean, best=message.best, deviations=None, error_var=noise_var + message.mean_step**2 / 6)
        assert message.deviations and message.step is not None
        deviations = feedback.decode(message.deviations, scan.bits, message.step, (scan.patterns, *shape))
        return Measured(mean, best=None, deviations=deviations, error_var=noise_var + message.step**2 / 6)

    def _estimation_error(self) -> float:
        return self.found.link_error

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


def _noise_var(frame: Frame) -> float:
    """Of a gain that the receiver has fitted to one pattern's pilots."""
    assert frame.scan
    return frame.antennas[frame.sender] / frame.scan.pattern_slots
