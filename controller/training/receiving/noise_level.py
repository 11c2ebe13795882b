"""Checking the noise level that the firmware was told against what a fit of the probes leaves."""

from typing import NamedTuple

_DEVIATIONS = 4
_TOLERANCE = 0.12
"""The told level stands unless it is off by so many deviations of the measurement, and by half a decibel. So a right
one is practically never replaced, and 3 dB show in the first probes."""
_SIGNAL_LEFT = 0.001
"""The share of a probe that its fit may leave: the measurement is at most so much too high."""
_MOST_DOPPLER_CYCLES = 0.02
"""Cycles of Doppler spread during a probe, which leave about that share."""
_MOST_DISTORTION = 0.3
"""Of what is left. A coarse converter's distortion is known too roughly to take more of it off."""
_MOST_FREEDOM = 5000
"""Older measurements fade beyond so many samples, which give the level to 1.5%."""


class ProbeNoise(NamedTuple):
    """Of one probe. Powers are per sample."""

    left: float
    signal: float
    distortion: float
    freedom: int
    slots: int


class NoiseLevel:
    def __init__(self, told: float) -> None:
        self._told = told
        self._at_most = told
        self._at_least = told
        self._freedom = 0
        self.variance = told
        """As the firmware now believes it."""

    def learn(self, probe: ProbeNoise, doppler: float | None) -> None:
        """`doppler` is in cycles per slot, as the receiver reported it. Motion would pass for noise."""
        if doppler is None or doppler * probe.slots > _MOST_DOPPLER_CYCLES:
            return
        if not probe.distortion < _MOST_DISTORTION * probe.left:
            return
        self._freedom = min(self._freedom, _MOST_FREEDOM) + probe.freedom
        weight = probe.freedom / self._freedom
        measured = probe.left - probe.distortion
        self._at_most += weight * (measured - self._at_most)
        self._at_least += weight * (max(measured - _SIGNAL_LEFT * probe.signal, 0) - self._at_least)

        margin = 1 + max(_DEVIATIONS / self._freedom**0.5, _TOLERANCE)
        self.variance = self._told
        if self._at_most * margin < self._told:
            self.variance = self._at_most
        elif self._at_least > self._told * margin:
            self.variance = self._at_least
