"""Optimizing the sender's precoder together with the surface, around any optimizer."""

import numpy as np

from controller.processor.deadline import NEVER, Deadline, Pace
from controller.reflection.interface import Link, Reflection, TimedOptimizer
from hw_model.surface.codebook import Codebook

_ROUNDS = 4
_SETTLED = 1e-4
"""Each round costs a run of the optimizer. They end once one gains less than this share. Both were set by trial."""


def water_fill(channel: np.ndarray, total_snr: float) -> np.ndarray:
    """The precoder F (Nt, streams) of unit Frobenius norm that maximizes log det(I + total_snr · G F Fᴴ Gᴴ)."""
    _, singular, right = np.linalg.svd(channel, full_matrices=False)
    floors = 1 / np.maximum(total_snr * singular**2, 1e-12)
    levels = (1 + np.cumsum(floors)) / np.arange(1, len(floors) + 1)
    streams = np.count_nonzero(levels > floors)
    powers = levels[streams - 1] - floors[:streams]
    return right[:streams].conj().T * np.sqrt(powers / powers.sum())


def water_fill_band(channel: np.ndarray, total_snr: float) -> np.ndarray:
    """One precoder for all subcarriers of `channel` (…, Nr, Nt), which fills their mean Gram matrix."""
    stacked = channel.reshape(-1, channel.shape[-1])
    return water_fill(stacked, total_snr * channel.shape[-2] / len(stacked))


class WaterFilling:
    """Alternates between the best precoder for the configuration and the best configuration for the precoder."""

    def __init__(self, optimizer: TimedOptimizer, codebook: Codebook) -> None:
        self._optimizer = optimizer
        self._codebook = codebook
        self._pace = Pace()

    def optimize(self, link: Link, start: np.ndarray | None = None, deadline: Deadline = NEVER) -> Reflection:
        total_snr = link.snr * link.incoming.shape[-1]
        respond = self._codebook.responses if link.direct.ndim == 3 else self._codebook.coefficients
        precoded = link
        best = None
        best_rate = 0.0
        for _ in range(_ROUNDS):
            if best and not self._pace.allows(deadline, steps=1):
                break
            self._pace.begin()
            start = self._optimizer.optimize(precoded, start, deadline.share(1 / 2)).states
            coefficients = respond(start)
            precoder = water_fill_band(link.end_to_end(coefficients), total_snr)
            rate = link.rate(coefficients, precoder)
            self._pace.end(steps=1)
            if best and rate <= best_rate * (1 + _SETTLED):
                break
            best = Reflection.unchecked(states=start, precoder=precoder)
            best_rate = rate
            precoded = Link.unchecked(
                incoming=link.incoming @ precoder, outgoing=link.outgoing, direct=link.direct @ precoder, snr=total_snr
            )
        assert best
        return best
