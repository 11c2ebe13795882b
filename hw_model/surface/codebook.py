"""The states that an element can take."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hw_model import checks
from hw_model.errors import InputError
from hw_model.settings import MAX_CODEBOOK_BITS, check_codebook_bits
from hw_model.surface.state_sweep import StateSweep

MAX_STATES = 2 ** (MAX_CODEBOOK_BITS - 1)


class Circle(NamedTuple):
    centre: complex
    radius: float

    def at(self, phase: ArrayLike) -> np.ndarray:
        return self.centre + self.radius * np.exp(1j * np.asarray(phase))


_CIRCLES = {"lorentzian": Circle(0.5j, 0.5), "ideal": Circle(0j, 1.0)}


def _circle_of(element: str) -> Circle:
    if not isinstance(element, str) or element not in _CIRCLES:
        raise InputError(f'element must be "lorentzian" or "ideal", not {element!r}')
    return _CIRCLES[element]


@dataclass(frozen=True, eq=False)
class Codebook(checks.Checked):
    """A state is an index into `values`; where `values` is None it is a phase in radians on the element's circle."""

    values: np.ndarray | None
    """At the carrier: (states,)."""
    band_values: np.ndarray | None = None
    """On each subcarrier, for states that change with frequency: (K, states)."""
    sweep: StateSweep | None = None
    """What both were interpolated from."""
    carrier_hz: float | None = None
    """Where in the sweep `values` lie, if the user said so."""
    element: str = "lorentzian"
    """Whose circle continuous states lie on: (j + exp(jφ)) / 2, or exp(jφ) if it is `"ideal"`."""

    def __post_init__(self) -> None:
        _circle_of(self.element)
        if self.values is None:
            if self.band_values is not None or self.sweep is not None:
                raise InputError("a continuous codebook has neither band_values nor a sweep")
            return
        values = np.ascontiguousarray(checks.array("a codebook's values", self.values, ("states",)), complex)
        if not 2 <= len(values) <= MAX_STATES:
            raise InputError(f"a codebook needs 2 to {MAX_STATES} states in its values, not {len(values)}")
        if len(np.unique(values)) < len(values):
            raise InputError("a codebook's values must differ from each other")
        self._keep(values=values, carrier_hz=checks.carrier_hz(self.carrier_hz))
        if self.band_values is not None:
            band_values = checks.complex_array("band_values", self.band_values, ("subcarriers", len(values)))
            self._keep(band_values=np.ascontiguousarray(band_values, complex))
        if self.sweep is not None:
            checks.instance("sweep", self.sweep, StateSweep)

    @classmethod
    def from_bits(cls, bits: int | str, element: str = "lorentzian") -> Self:
        """The chapter's 2^(b−1) Lorentzian states, or 2^b phases of an "ideal" element; or "continuous" for any."""
        circle = _circle_of(element)
        if bits == "continuous":
            return cls(None, element=element)
        whole = int(bits) if isinstance(bits, str) and bits.strip().isdecimal() else bits
        if isinstance(whole, str):
            raise InputError(f'b must be a number of bits or "continuous", not {bits!r}')
        b = check_codebook_bits(checks.count("a codebook's b", whole, least=0), element)
        count = 2**b if element == "ideal" else 2 ** (b - 1)
        # Rounding makes the Lorentzian state at 3π/2 exactly zero.
        return cls(circle.at(2 * np.pi * np.arange(count) / count).round(15), element=element)

    @property
    def circle(self) -> Circle:
        """That continuous states lie on, or that the others lie around."""
        if self.values is None:
            return _CIRCLES[self.element]
        centre = complex(self.values.mean())
        return Circle(centre, float(abs(self.values - centre).mean()))

    @classmethod
    def measured(cls, values: ArrayLike) -> Self:
        return cls(checks.array("a codebook's values", values).flatten())

    def tuned(self, carrier_hz: float, subcarrier_hz: np.ndarray | None = None) -> Self:
        """At that carrier, and at those offsets from it. Raises InputError for a band well outside the sweep."""
        if not (self.sweep and self.sweep.varies):
            return self
        band_values = None if subcarrier_hz is None else self.sweep.at(carrier_hz + subcarrier_hz)
        (values,) = self.sweep.at(np.array([carrier_hz]))
        return replace(self, values=values, band_values=band_values, carrier_hz=carrier_hz)

    def responses(self, states: np.ndarray) -> np.ndarray:
        """As `coefficients`, but where states change over the band with an axis of subcarriers before the last."""
        at_carrier = self.coefficients(states)
        return at_carrier if self.band_values is None else np.moveaxis(self.band_values.take(states, axis=1), 0, -2)

    def coefficients(self, states: np.ndarray) -> np.ndarray:
        """The complex responses of `states` at the carrier. Raises InputError for what is no state of this codebook."""
        states = np.asarray(states)
        if self.values is None:
            if states.dtype.kind != "f" or not np.isfinite(states).all():
                raise InputError("the states of a continuous codebook are finite phases in radians")
            return self.circle.at(states)
        try:
            if states.dtype.kind in "iu" and states.item(states.argmin()) >= 0:
                return self.values.take(states)
        except IndexError:
            pass
        raise InputError(f"the states of this codebook are the integers 0 to {len(self.values) - 1}")

    def nearest(self, coefficients: np.ndarray) -> np.ndarray:
        """The states whose responses lie closest to `coefficients`."""
        coefficients = checks.array("coefficients", coefficients)
        if self.values is None:
            return np.angle(coefficients - self.circle.centre)
        return abs(coefficients[..., None] - self.values).argmin(axis=-1)

    def random_states(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
        if self.values is None:
            return rng.uniform(0, 2 * np.pi, shape)
        return rng.integers(len(self.values), size=shape)
