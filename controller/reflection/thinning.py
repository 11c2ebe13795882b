"""Optimizing a wideband link on a few of its subcarriers, around an optimizer whose time grows with their number.

One set of states serves the whole band, so the optimizer needs only enough subcarriers to see how the link varies. That
follows from the delay spread: the link's phase rotates by 2π · bandwidth · RMS delay spread from one edge to the other.
"""

import math

import numpy as np

from controller.processor.deadline import NEVER, Deadline
from controller.reflection.interface import Link, Reflection, TimedOptimizer

# Both trade rate against time, and were set on emulated frames to lose under 0.4% of the rate.
_FEWEST = 3
_PER_RADIAN = 1.0
_ELEMENTS_LOOKED_AT = 64
"""All elements see about the same delays."""
_FAINT = 0.003
"""A direct link this far below both the noise and the surface's beam is taken for blocked. What a receiver reports of a
blocked one is noise, which differs on every subcarrier; in the presets it stays ten times below this."""


class Thinning:
    def __init__(self, optimizer: TimedOptimizer) -> None:
        self._optimizer = optimizer

    def optimize(self, link: Link, start: np.ndarray | None = None, deadline: Deadline = NEVER) -> Reflection:
        if link.direct.ndim == 3 and len(link.direct) > _FEWEST:
            link = link.subcarrier(representatives(link))
        return self._optimizer.optimize(link, start, deadline)


def representatives(link: Link) -> np.ndarray:
    """As few subcarriers as show how the link varies."""
    subcarriers = len(link.direct)
    count = min(_FEWEST + math.floor(_PER_RADIAN * _phase_spread(link)), subcarriers)
    return middles(subcarriers, count)


def middles(subcarriers: int, count: int) -> np.ndarray:
    """The middle subcarriers of so many equal parts of the band."""
    return ((np.arange(count) + 0.5) * subcarriers / count).astype(int)


def _phase_spread(link: Link) -> float:
    """The sum of the angles between neighbouring subcarriers' links. A phase that all ways share does not count."""
    step = link.incoming.shape[1] // _ELEMENTS_LOOKED_AT + 1
    incoming = link.incoming[:, ::step]
    outgoing = link.outgoing[:, ::step]
    likeness = _likeness(incoming) * _likeness(outgoing)
    beam_snr = link.snr * link.incoming.shape[1] ** 2 * _power(incoming) * _power(outgoing)
    if link.snr * _power(link.direct) > _FAINT * min(beam_snr, 1):
        likeness = (likeness + _likeness(link.direct)) / 2
    return float(np.arccos(np.minimum(abs(likeness), 1)).sum())


def _power(gains: np.ndarray) -> float:
    return float(np.mean(abs(gains) ** 2))


def _likeness(by_subcarrier: np.ndarray) -> np.ndarray:
    """The correlation of each subcarrier with the next; 0 where one of them is dark."""
    rows = by_subcarrier.reshape(len(by_subcarrier), -1)
    norms = np.linalg.norm(rows, axis=1)
    return np.vecdot(rows[:-1], rows[1:]) / (norms[:-1] * norms[1:] + 1e-300)
