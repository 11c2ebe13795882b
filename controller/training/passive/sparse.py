"""A cascaded channel of few paths, from a few random patterns: fitted here to the gains, or by the receiver."""

from functools import cached_property

import numpy as np

from controller.processor.deadline import NEVER, Deadline
from controller.training.passive.method import Found, Measured, TwoStates
from controller.training.passive.wave_fit import WaveFit
from hw_model.surface.design import Surface
from protocol import sequences


class Sparse:
    def __init__(self, surface: Surface, patterns: int, antennas: tuple[int, int], seed: int) -> None:
        """`antennas` are the receiver's, then the sender's."""
        self._surface = surface
        self._sizes = (*surface.shape, *antennas)
        self._signs = sequences.signs(seed, patterns, surface.elements)
        self._mean_signs = self._signs.mean(axis=0)
        self._states = TwoStates(surface.reflection)
        self.patterns = self._states.patterns(self._signs < 0)

    @cached_property
    def wave_fit(self) -> WaveFit:
        return WaveFit(self._signs, self._sizes, self._surface.carrier_hz, self._surface.subcarrier_hz)

    def estimate(self, measured: Measured, deadline: Deadline = NEVER) -> Found:
        reach = self._states.reach
        if measured.waves:
            cascade = measured.waves.cascade(self._sizes) / reach
            error = measured.waves_error
            paths = len(measured.waves.gains)
        else:
            assert measured.deviations is not None
            noise_var = measured.error_var * float(np.mean(abs(reach) ** -2))
            cascade, error, fitted = self.wave_fit.fit(measured.deviations / reach, noise_var, deadline)
            paths = len(fitted.gains)
        link = self._states.link(cascade, measured, mean_signs=self._mean_signs)
        return Found(link=link, reflection=None, link_error=error, lost_share=error, paths=paths)
