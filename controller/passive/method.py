"""What a way of training a passive surface is given, and what it returns."""

from typing import NamedTuple, Protocol

import numpy as np

from controller.reflection.interface import Link, Reflection


class Measured(NamedTuple):
    """The receiver's feedback, decoded. Gains are in units of its noise, and shaped (…, Nr, Nt)."""

    mean: np.ndarray
    """Under the best pattern, or over all of them."""
    best: int | None
    deviations: np.ndarray | None
    """From the mean, with the patterns in front."""
    error_var: float
    """Of one gain under one pattern, from the noise and from the codes' steps."""

    @property
    def snr(self) -> float:
        """As `Link` counts it."""
        return 1 / self.mean.shape[-1]


class Found(NamedTuple):
    link: Link
    reflection: Reflection | None
    """None if the states are left to the optimizer. Otherwise `link` is the one under these states."""
    link_error: float
    """Relative and squared, of the link under good states."""
    lost_share: float
    """Of the received power, which the measurements' errors are expected to cost."""


class Method(Protocol):
    patterns: np.ndarray
    """States: (patterns, elements)."""

    def estimate(self, measured: Measured) -> Found: ...
