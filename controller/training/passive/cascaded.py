"""Least squares for the cascaded channel, from the link as measured under N + 1 patterns or a few more.

The link is G = D + Σₙ φₙ · Cₙ, where Cₙ (Nr, Nt) is the way over element n. The patterns take two states,
φₙ = centre ± reach, with the signs s[p, n] of a Hadamard matrix whose other column is all +1. So over P patterns
    Cₙ = Σₚ s[p, n] · Gₚ / (P · reach),    D = mean(G) − centre · Σₙ Cₙ.
"""

import numpy as np

from controller.estimation.hadamard import hadamard_is_negative, hadamard_order
from controller.processor.deadline import NEVER, Deadline
from controller.training.passive.method import Found, Measured, TwoStates
from hw_model.surface.codebook import Codebook

_LEAST_TRUST = 0.01
"""An estimate that is all noise still keeps this much of itself, so that there is something to optimize."""


def pattern_count(elements: int) -> int:
    return hadamard_order(elements + 1)


class Cascaded:
    def __init__(self, elements: int, codebook: Codebook, seed: int) -> None:
        order = pattern_count(elements)
        index = np.arange(order, dtype=np.int16)
        negative = hadamard_is_negative(order, rows=index[:, None], columns=index[None, : elements + 1])
        negative = negative[:, 1:] ^ negative[:, :1]
        # Random signs keep any pattern from forming a beam, whose peak would overload the feedback's codes.
        negative ^= np.random.default_rng(seed).integers(2, size=elements, dtype=bool)
        self._signs = np.where(negative.T, np.float32(-1), np.float32(1))
        self._states = TwoStates(codebook)
        self.patterns = self._states.patterns(negative)

    def estimate(self, measured: Measured, deadline: Deadline = NEVER) -> Found:
        assert measured.deviations is not None
        reach = self._states.reach
        elements, count = self._signs.shape
        parts = measured.deviations.reshape(count, -1).view(float).astype(np.float32)
        sums = (self._signs @ parts).astype(float).view(complex)
        cascade = np.moveaxis(sums.reshape(elements, *measured.mean.shape), 0, -3) / (count * reach[..., None])

        error_var = measured.error_var / count * float(np.mean(abs(reach) ** -2))
        error = error_var / max(float(np.mean(abs(cascade) ** 2)), error_var)
        # Wiener's factor: the optimizer would otherwise line the noise up too, and promise a link that is not there.
        link = self._states.link(cascade * max(1 - error, _LEAST_TRUST), measured)
        # Under good states the elements' gains add up in phase, and their errors do not.
        link_error = min(error / (max(1 - error, _LEAST_TRUST) * elements), 1)
        return Found(link=link, reflection=None, link_error=link_error, lost_share=error)
