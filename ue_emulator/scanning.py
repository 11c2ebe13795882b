"""What a receiver tells a passive surface about the patterns that it has measured."""

import numpy as np

from hw_model.quantizer import loading
from protocol import feedback
from protocol.messages import Feedback, Scan


def feed_back(scan: Scan, gains: np.ndarray) -> Feedback:
    """`gains` is (patterns, subcarriers, the receiver's antennas, the sender's), in units of the noise."""
    best = None if scan.bits else int(_rates(gains).argmax())
    mean = gains.mean(axis=0) if best is None else gains[best]
    largest = max(abs(mean.real).max(), abs(mean.imag).max())
    mean_step = float(largest) / 2 ** (feedback.MEAN_BITS - 1)
    coded_mean = feedback.encode(mean, feedback.MEAN_BITS, mean_step)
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


def _rates(gains: np.ndarray) -> np.ndarray:
    """Of each pattern in nats, with equal power on the sender's antennas, as the mean over the subcarriers."""
    powers = np.linalg.svd(gains, compute_uv=False) ** 2 / gains.shape[-1]
    return np.log1p(powers).sum(axis=-1).mean(axis=-1)
