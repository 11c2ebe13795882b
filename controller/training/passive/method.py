"""What a way of training a passive surface is given, and what it returns."""

from typing import NamedTuple, Protocol

import numpy as np

from controller.estimation.hadamard import state_pair
from controller.processor.deadline import NEVER, Deadline
from controller.reflection.interface import Link, Reflection
from hw_model.cascade import factor
from hw_model.surface.codebook import Codebook
from protocol.path_report import Waves


class Measured(NamedTuple):
    """The receiver's feedback, decoded. Gains are in units of its noise, and shaped (…, Nr, Nt)."""

    mean: np.ndarray
    """Under the best pattern, or over all of them."""
    best: int | None
    deviations: np.ndarray | None
    """From the mean, with the patterns in front."""
    error_var: float
    """Of one gain under one pattern, from the noise and from the codes' steps."""
    waves: Waves | None = None
    """In place of `deviations`, from a receiver that has fitted them itself."""
    waves_error: float = 0

    @property
    def snr(self) -> float:
        """As `Link` counts it."""
        return 1 / self.mean.shape[-1]


class Found(NamedTuple):
    link: Link
    reflection: Reflection | None
    """None if the configuration is left to the optimizer. Otherwise `link` is the one under it."""
    link_error: float
    """Relative and squared, of the link under good states."""
    lost_share: float
    """Of the received power, which the measurements' errors are expected to cost."""
    paths: int = 0
    """Found, by a method that looks for them."""


class Method(Protocol):
    patterns: np.ndarray
    """States: (patterns, elements)."""

    def estimate(self, measured: Measured, deadline: Deadline = NEVER) -> Found: ...


class TwoStates:
    """The states that patterns are written in, whose responses are centre ± reach. Both are (1, 1), or (K, 1, 1)."""

    def __init__(self, codebook: Codebook) -> None:
        pair = state_pair(codebook)
        plus, minus = codebook.responses(pair).T[..., None, None]
        self.centre = (plus + minus) / 2
        self.reach = (plus - minus) / 2
        self._pair = pair if codebook.values is None else pair.astype(np.int16)

    def patterns(self, negative: np.ndarray) -> np.ndarray:
        return np.where(negative, self._pair[1], self._pair[0])

    def link(self, cascade: np.ndarray, measured: Measured, mean_signs: np.ndarray | None = None) -> Link:
        """The direct link is what the surface does not explain of the mean. `mean_signs` are over the patterns."""
        incoming, outgoing = factor(cascade)
        mean = measured.mean if measured.deviations is None else measured.mean + measured.deviations.mean(axis=0)
        direct = mean - self.centre * (outgoing.mT @ incoming)
        if mean_signs is not None:
            direct -= self.reach * (outgoing.mT * mean_signs @ incoming)
        return Link.unchecked(incoming=incoming, outgoing=outgoing, direct=direct, snr=measured.snr)
