"""How a passive surface trains: it steps through patterns, and the receiver reports what it has heard."""

from abc import abstractmethod

from controller.hardware import PassiveHardware
from controller.processor.deadline import Deadlines
from controller.reflection.interface import Link
from controller.serving import FirmwareSettings, Serving
from controller.training.passive.method import Found, Measured, Method
from controller.training.passive.settings import PassiveSettings
from controller.turn import Turn
from protocol import feedback, path_report
from protocol.actions import Frame, PathOrder, ScanOrder
from protocol.timing import Stopwatch


class PassiveFirmware(Serving):
    _hardware: PassiveHardware
    _method: Method
    found: Found
    """By the latest scan."""

    def __init__(self, hardware: PassiveHardware, settings: FirmwareSettings, passive: PassiveSettings) -> None:
        super().__init__(hardware, settings)
        self._passive = passive

    def _begin_training(self, turn: Turn) -> ScanOrder:
        self._plan_data()
        order = self._choose_scan(turn)
        self._hardware.step_through(
            self._method.patterns,
            first_slot=turn.frame.slot,
            pattern_slots=order.pattern_slots,
            pause_slots=order.pause,
        )
        return order

    @abstractmethod
    def _choose_scan(self, turn: Turn) -> ScanOrder:
        """With `_method` set to the one whose patterns it has."""

    def _scan(
        self, patterns: int, pattern_slots: int, bits: int | None, gains: int, paths: PathOrder | None = None
    ) -> ScanOrder:
        expected = feedback.Expected(
            patterns=patterns, bits=bits, gains=gains, path_bytes=paths.size_bytes if paths else 0
        )
        return ScanOrder(
            patterns=patterns,
            pattern_slots=pattern_slots,
            pause=self._settings.processing.switch_us / self._settings.slot_us,
            bits=bits,
            feedback_slots=self._report_slots(expected.size_bits, self._passive.feedback_bps_hz),
            paths=paths,
        )

    def _configure(self, watch: Stopwatch, deadlines: Deadlines) -> Link:
        watch.start()
        self._measured = self._decoded(self.turn.frame)
        found = self._method.estimate(self._measured, deadlines.estimate)
        self.found = found
        watch.stop("estimate")

        watch.start()
        self.turn.reflection = found.reflection or self._optimize(found.link, None, deadlines.optimize)
        watch.stop("optimize")
        return found.link

    def _decoded(self, frame: Frame) -> Measured:
        scan = frame.scan
        message = frame.feedback
        assert scan and message
        senders = frame.antennas[frame.sender]
        shape = (*self._hardware.surface.band, frame.antennas[frame.receiver], senders)
        mean = feedback.decode(message.mean, feedback.MEAN_BITS, message.mean_step, shape)
        noise_var = gain_noise_var(frame)
        if scan.paths:
            assert message.paths and message.step is not None and message.error is not None
            waves = path_report.decode(message.paths, message.step, scan.paths.places, scan.paths.sizes)
            return Measured(mean, None, None, error_var=noise_var, waves=waves, waves_error=message.error)
        if scan.bits is None:
            return Measured(mean, best=message.best, deviations=None, error_var=noise_var + message.mean_step**2 / 6)
        assert message.deviations and message.step is not None
        deviations = feedback.decode(message.deviations, scan.bits, message.step, (scan.patterns, *shape))
        return Measured(mean, best=None, deviations=deviations, error_var=noise_var + message.step**2 / 6)

    def _estimation_error(self) -> float:
        return self.found.link_error


def gain_noise_var(frame: Frame) -> float:
    """Of a gain that the receiver has fitted to one pattern's pilots."""
    assert frame.scan
    return frame.antennas[frame.sender] / frame.scan.pattern_slots
