"""A peak is a place where a new path may lie. Lists of peaks are record arrays, which kernels can read too."""

import numpy as np

from hw_model.compiler.jit import kernel

PEAK = np.dtype(
    [
        ("score", float),  # the energy that a path here would take from the residual
        ("terminal", np.int64),
        ("uy", float),
        ("uz", float),
        ("ud", float),
        ("inverse_range", float),
        ("delay", float),
    ]
)
NO_PEAKS = np.zeros(0, PEAK)


def directions(peaks: np.ndarray) -> np.ndarray:
    return np.stack([peaks["uy"], peaks["uz"]], axis=1)


@kernel
def make_room(peaks: np.ndarray, count: int, score: float) -> int:
    """Move the first `count` peaks, the best first, apart for one of this score. Returns its place."""
    place = count
    while place and peaks[place - 1].score < score:
        peaks[place] = peaks[place - 1]
        place -= 1
    return place
