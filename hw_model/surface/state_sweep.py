"""An element's states over frequency, as a network analyser or a field solver gives them."""

from dataclasses import dataclass

import numpy as np

from hw_model.errors import InputError

_LEAST_OVERHANG = 0.01
_MOST_OVERHANG = 0.05
"""A band may pass a sweep's end by half its last step, but within these shares of that frequency. The end's values are
then held. Set by judgement: on one published cell, holding them over 4% of the frequency lost 2 dB."""


@dataclass(frozen=True, eq=False)
class StateSweep:
    responses: np.ndarray
    """(frequencies, states), complex."""
    frequencies_hz: np.ndarray | None
    """Rising. None for a table that names no frequency."""
    names: tuple[str, ...]
    """Of the states, for people."""

    @property
    def varies(self) -> bool:
        """A table of one frequency holds at all."""
        return len(self.responses) > 1

    @property
    def range_hz(self) -> tuple[float, float]:
        if self.frequencies_hz is None or not self.varies:
            return 0.0, np.inf
        return float(self.frequencies_hz[0]), float(self.frequencies_hz[-1])

    def at(self, hertz: np.ndarray) -> np.ndarray:
        """(len(hertz), states). Raises InputError for a band well outside the sweep."""
        if self.frequencies_hz is None or not self.varies:
            return np.repeat(self.responses, len(hertz), axis=0)
        lowest, highest = self.range_hz
        steps_hz = np.diff(self.frequencies_hz)
        too_low = hertz.min() < lowest - _overhang(lowest, steps_hz[0])
        too_high = hertz.max() > highest + _overhang(highest, steps_hz[-1])
        if too_low or too_high:
            raise InputError(
                f"the states are known at {in_ghz(self.frequencies_hz)}, but are needed at {in_ghz(hertz)}; "
                "set radio.carrier_hz, or measure that band"
            )
        return np.column_stack([interpolate(hertz, self.frequencies_hz, state) for state in self.responses.T])


def _overhang(end_hz: float, step_hz: float) -> float:
    return float(np.clip(step_hz / 2, _LEAST_OVERHANG * end_hz, _MOST_OVERHANG * end_hz))


def interpolate(hertz: np.ndarray, known_hz: np.ndarray, known: np.ndarray) -> np.ndarray:
    """In magnitude and phase: a straight line in the complex plane would lose power wherever the phase rotates."""
    magnitude = np.interp(hertz, known_hz, abs(known))
    phase = np.interp(hertz, known_hz, np.unwrap(np.angle(known)))
    return magnitude * np.exp(1j * phase)


def in_ghz(hertz: np.ndarray) -> str:
    lowest, highest = (f"{end / 1e9:.6g}" for end in (hertz.min(), hertz.max()))
    return f"{lowest} GHz" if lowest == highest else f"{lowest} to {highest} GHz"
