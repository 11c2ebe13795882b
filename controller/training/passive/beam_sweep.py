"""Trying a codebook of beams, and keeping the one that the receiver finds best."""

import numpy as np

from controller.processor.deadline import NEVER, Deadline
from controller.reflection.interface import Reflection, end_to_end_link
from controller.reflection.water_filling import water_fill_band
from controller.training.passive.method import Found, Measured
from hw_model.surface.codebook import Codebook

_PHASES = 4096
"""Steps of the table from a wanted phase to a state: finer than the largest codebook."""


class BeamSweep:
    def __init__(self, shape: tuple[int, int], beams: tuple[int, int], codebook: Codebook, water_filling: bool) -> None:
        """Beam (a, b) gives element (iy, iz) the phase shift nearest to 2π · (a · iy / beams_y + b · iz / beams_z)."""
        self._water_filling = water_filling
        along_y, along_z = (
            np.outer(np.arange(count), np.arange(elements)) % count * _PHASES // count
            for count, elements in zip(beams, shape, strict=True)
        )
        steps = along_y.astype(np.int16)[:, None, :, None] + along_z.astype(np.int16)[None, :, None, :]
        self.patterns = _states_by_phase(codebook)[steps % _PHASES].reshape(beams[0] * beams[1], -1)

    def estimate(self, measured: Measured, deadline: Deadline = NEVER) -> Found:
        assert measured.best is not None
        link = end_to_end_link(measured.mean, measured.snr, elements=self.patterns.shape[1])
        precoder = water_fill_band(measured.mean, total_snr=1) if self._water_filling else None
        power = max(float(np.mean(abs(measured.mean) ** 2)), measured.error_var)
        error = measured.error_var / power
        # The loudest of P patterns that hold only noise stands about ln P above it.
        lost_share = min(error * np.log(len(self.patterns)), 1)
        reflection = Reflection.unchecked(states=self.patterns[measured.best], precoder=precoder)
        return Found(link=link, reflection=reflection, link_error=error, lost_share=float(lost_share))


def _states_by_phase(codebook: Codebook) -> np.ndarray:
    """The state that reaches farthest in each direction. Phase 0 is that of the states' mean, which so adds to the
    beam that mirrors; half a step more settles ties."""
    phases = 2 * np.pi * (np.arange(_PHASES) + 0.5) / _PHASES
    if codebook.values is None:
        return phases + np.pi / 2
    directions = np.exp(1j * (phases + np.angle(codebook.values.mean())))
    return (directions.conj()[:, None] * codebook.values).real.argmax(axis=1).astype(np.int16)
