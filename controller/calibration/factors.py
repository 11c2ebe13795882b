"""A calibration: one factor for each element and each chain."""

from dataclasses import dataclass

import numpy as np

from hw_model import checks
from hw_model.errors import InputError


@dataclass(frozen=True, eq=False)
class Calibration(checks.Checked):
    """Chain r hears element n `chains[r] · elements[n]` times as the data sheet says, on every subcarrier.

    What all elements share cannot be told from the beacon's own gain: the factors have unit power and no mean phase.
    """

    elements: np.ndarray
    """Zero for a dead element."""
    chains: np.ndarray
    """All 1 where each chain has its own waveguide, as its elements' factors then hold its phase."""
    ris_shape: tuple[int, int]
    waveguide: np.ndarray
    """The data sheet that the factors correct, at the carrier: (elements,)."""
    error: float
    """The factors' expected squared error, relative to them."""

    def __post_init__(self) -> None:
        ris_shape = checks.ris_shape(self.ris_shape)
        per_element = (ris_shape[0] * ris_shape[1],)
        self._keep(
            elements=checks.complex_array("elements", self.elements, per_element),
            chains=checks.complex_array("chains", self.chains, ("chains",)),
            ris_shape=ris_shape,
            waveguide=checks.complex_array("waveguide", self.waveguide, per_element),
            error=checks.number("error", self.error),
        )
        if not self.chains.all():
            raise InputError("chains holds a factor of zero, and no chain's factor may be")
        if not self.elements.any():
            raise InputError("elements holds only zeros, as if every element were dead")

    @property
    def dead(self) -> np.ndarray:
        return np.flatnonzero(self.elements == 0)

    def corrected(self, waveguide: np.ndarray) -> np.ndarray:
        """The sensing matrix holds the waveguide's conjugate, so no estimator need know of the calibration."""
        return waveguide * self.elements.conj()

    def check_fits(self, ris_shape: tuple[int, int], chains: int, waveguide: np.ndarray) -> None:
        """`waveguide` is at the carrier. Raises InputError for another surface."""
        if (tuple(ris_shape), chains) != (self.ris_shape, len(self.chains)):
            raise InputError(
                f"the calibration is for {self.ris_shape[0]}×{self.ris_shape[1]} elements "
                f"on {len(self.chains)} chains, not {ris_shape[0]}×{ris_shape[1]} on {chains}"
            )
        if not np.allclose(waveguide, self.waveguide, rtol=0, atol=1e-3 * abs(waveguide).max()):
            raise InputError("the calibration is for a surface with other waveguides, or has been applied already")


def at_carrier(waveguide: np.ndarray, subcarrier_hz: np.ndarray | None) -> np.ndarray:
    """The row of the subcarrier nearest to the carrier."""
    return waveguide if subcarrier_hz is None else waveguide[abs(subcarrier_hz).argmin()]
