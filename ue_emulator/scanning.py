"""What a receiver tells a passive surface about the patterns that it has measured."""

from collections.abc import Callable

import numpy as np

from hw_model.front_end.quantizer import loading
from protocol import feedback, path_report
from protocol.messages import Feedback, Scan
from protocol.path_report import Sizes, Waves

FindWaves = Callable[[np.ndarray, float, Sizes, int], tuple[Waves, float]]
"""Given the gains' deviations from their mean, their noise variance, the sizes and the patterns' seed, returns the
waves and the share of the channel that they are expected to miss."""
_LARGEST_STEP = 1e15


def feed_back(scan: Scan, gains: np.ndarray) -> Feedback:
    """`gains` is (patterns, subcarriers, the receiver's antennas, the sender's), in units of the noise."""
    best = None if scan.bits else int(_rates(gains).argmax())
    mean = gains.mean(axis=0) if best is None else gains[best]
    coded_mean, mean_step = _coded_mean(mean)
    coded_deviations = None
    step = None
    if scan.bits:
        deviations = gains - feedback.decode(coded_mean, feedback.MEAN_BITS, mean_step, mean.shape)
        # Sums over many elements are Gaussian, like a converter's input, so the same loading is best.
        unit_step, _ = loading(scan.bits)
        step = unit_step * float(np.sqrt(np.mean(abs(deviations) ** 2) / 2))
        coded_deviations = feedback.encode(deviations, scan.bits, step)
    return Feedback(
        session=scan.session,
        frame=scan.frame,
        mean=coded_mean,
        mean_step=mean_step,
        best=best,
        deviations=coded_deviations,
        step=step,
    )


def report_paths(scan: Scan, gains: np.ndarray, find_waves: FindWaves) -> Feedback:
    """As `feed_back`, for a scan that has `places`."""
    assert scan.places and scan.ris_shape and scan.seed is not None
    patterns, _, receivers, senders = gains.shape
    sizes = (*scan.ris_shape, receivers, senders)
    mean = gains.mean(axis=0)
    coded_mean, mean_step = _coded_mean(mean)
    deviations = (gains - mean).reshape(patterns, receivers, senders)
    waves, error = find_waves(deviations, senders / scan.pattern_slots, sizes, scan.seed)
    paths, strongest = path_report.encode(waves, scan.places, sizes)
    return Feedback(
        session=scan.session,
        frame=scan.frame,
        mean=coded_mean,
        mean_step=mean_step,
        step=min(strongest, _LARGEST_STEP),
        paths=paths,
        error=error,
    )


def _coded_mean(mean: np.ndarray) -> tuple[bytes, float]:
    largest = max(abs(mean.real).max(), abs(mean.imag).max())
    step = float(largest) / 2 ** (feedback.MEAN_BITS - 1)
    return feedback.encode(mean, feedback.MEAN_BITS, step), step


def _rates(gains: np.ndarray) -> np.ndarray:
    """Of each pattern in nats, with equal power on the sender's antennas, as the mean over the subcarriers."""
    powers = np.linalg.svd(gains, compute_uv=False) ** 2 / gains.shape[-1]
    return np.log1p(powers).sum(axis=-1).mean(axis=-1)
