"""The error of the model itself, as a fit allows for it and as its residual shows it.

No board is quite its calibration, and no UE stands quite still. Each path therefore leaves a small share of its energy
in the residual, however well it is fitted. A pursuit that knows only noise goes on to fit that as further paths.
"""

import numpy as np

from controller.estimation.fit.path_fit import Noise, PathFit
from controller.estimation.fit.refinement import noise_ceiling
from controller.estimation.linear.sensing import Sensing
from controller.estimation.observation import NO_ERROR, ModelError
from controller.estimation.paths.jacobian import FIRST_PARAMETER, RESIDUAL
from controller.estimation.paths.parameters import GAIN_REAL

_FRAME_TO_FRAME = 2.5
"""The error may be this many times the usual one before it counts as something else. On `prototype` nine frames in ten
lie within 2. Less spends retries and the ADMM on ordinary frames; more overlooks a path that was missed."""
_SPREAD_AT_PEAKS = 1.5
_FOCUSED_AT_PEAKS = 3
"""A board's error is not noise: it gathers near the paths' own directions, and peaks there about this much higher.
Less fits it as paths, slowly; more misses weak paths. Set on a survey of rooms and boards (`benchmarks/rooms.py`)."""
_IN_PARAMETERS = 2
"""Likewise, it moves a path's direction and range more than noise would. More holds more positions within their
radius, and widens it. Set on the same survey."""
_SLIGHT_SHARE = 2e-4
"""Of the signal's energy. In `corner`, the UE that walks during the pilots leaves up to half of this, which no search
can explain. At four times as much, a large lossy surface can hide a weak path that only a thorough search finds."""


class ErrorGauge:
    def __init__(self, sensing: Sensing) -> None:
        self._sensing = sensing
        self._profiles = sensing.backward.blocks * sensing.backward.depth
        self._wideband = len(sensing.origins) > self._profiles
        self._profile_of = np.flatnonzero(sensing.weights) % sensing.weights.shape[1] % self._profiles
        """For each measurement, whichever its subcarrier."""

    def noise(self, thermal: float, expected: ModelError) -> Noise:
        """What a fit must take for noise. `thermal` is the receiver's own variance."""
        signal = self._signal(thermal)
        spread = expected.spread * signal / self._sensing.measurements if signal else 0.0
        focused = expected.focused * signal / self._profiles
        return Noise(
            at_peaks=thermal + max(_SPREAD_AT_PEAKS * spread, _FOCUSED_AT_PEAKS * focused),
            in_parameters=thermal + _IN_PARAMETERS * max(spread, focused),
            typical=thermal + spread,
            highest=thermal + _FRAME_TO_FRAME * spread,
        )

    def is_usual(self, fit: PathFit, thermal: float, usual_spread: float) -> bool:
        """Whether a fit leaves no more than fits on this board do."""
        highest = self.noise(thermal, ModelError(spread=usual_spread)).highest
        return fit.energy <= noise_ceiling(highest, fit.freedom)

    def is_near_noise(self, fit: PathFit) -> bool:
        return fit.level < _FRAME_TO_FRAME * fit.noise.typical

    def is_slight(self, fit: PathFit, thermal: float) -> bool:
        """Whether what a fit leaves beyond the noise is small beside both the noise and the signal."""
        excess = (fit.level - thermal) * fit.measurements
        return self.is_near_noise(fit) and excess < _SLIGHT_SHARE * self._signal(thermal)

    def measure(self, fit: PathFit, thermal: float) -> ModelError:
        """What the residual holds beyond the noise. What noise might have given counts as none."""
        signal = self._signal(thermal)
        if not (signal and fit.model.count):
            return NO_ERROR
        spread = 0.0
        if fit.energy > noise_ceiling(thermal, fit.freedom):
            spread = (fit.level - thermal) * fit.measurements / signal
        focused = 0.0
        if self._wideband:
            level = self._level_at_paths(fit)
            if level * self._profiles > noise_ceiling(thermal, self._profiles):
                focused = (level - thermal) * self._profiles / signal
        return ModelError(spread, focused) if spread or focused else NO_ERROR

    def _signal(self, thermal: float) -> float:
        """Its energy. The samples have unit power."""
        return max(1 - thermal, 0) * self._sensing.samples if self._sensing.measurements else 0.0

    def _level_at_paths(self, fit: PathFit) -> float:
        """The residual's variance as a search sees it at a known path's delay and departure; the highest of these.

        A profile misjudges a path by about the same factor on every subcarrier. That error adds up over the band as the
        path does, and so is far stronger there than the residual's mean level says.
        """
        model = fit.model
        rows = model.jacobian.rows[..., : fit.measurements]
        residual = rows[RESIDUAL]
        highest = 0.0
        for path in range(model.count):
            atom = rows[FIRST_PARAMETER + path * model.parameters + GAIN_REAL]
            real = np.bincount(self._profile_of, atom[0] * residual[0] + atom[1] * residual[1])
            imag = np.bincount(self._profile_of, atom[0] * residual[1] - atom[1] * residual[0])
            norms = np.bincount(self._profile_of, atom[0] ** 2 + atom[1] ** 2)
            highest = max(highest, float(np.mean((real**2 + imag**2) / (norms + 1e-30))))
        return highest
