"""The receiver's report on a scan: asking for it, and reading it."""

import numpy as np

from controller.training.interface import TrainerSettings
from controller.training.passive.method import Measured
from controller.training.passive.settings import PassiveSettings
from hw_model.front_end.quantizer import loading
from protocol import feedback, path_report
from protocol.actions import Frame, PathOrder, ScanOrder


def scan_order(
    expected: feedback.Expected,
    pattern_slots: int,
    settings: TrainerSettings,
    passive: PassiveSettings,
    paths: PathOrder | None = None,
) -> ScanOrder:
    pause = settings.processing.switch_us / settings.radio.slot_us
    feedback_slots = settings.report_slots(expected.size_bits, passive.feedback_bps_hz)
    return ScanOrder(expected.patterns, pattern_slots, pause, expected.bits, feedback_slots, paths)


def gain_noise_var(frame: Frame) -> float:
    """Of a gain that the receiver has fitted to one pattern's pilots."""
    assert frame.scan
    return frame.antennas[frame.sender] / frame.scan.pattern_slots


def decode_feedback(frame: Frame, band: tuple[int, ...], linearizes: bool) -> Measured:
    scan = frame.scan
    message = frame.feedback
    assert scan and message
    shape = (*band, frame.antennas[frame.receiver], frame.antennas[frame.sender])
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
    if not linearizes:
        return Measured(mean, best=None, deviations=deviations, error_var=noise_var + message.step**2 / 6)
    # Coarse codes shrink their input, as a converter's do; `AdcBurst.linearized` undoes the same.
    _, distortion = loading(scan.bits)
    deviations = deviations / (1 - distortion)
    error_var = noise_var + distortion * float(np.mean(abs(deviations) ** 2))
    return Measured(mean, best=None, deviations=deviations, error_var=error_var)
