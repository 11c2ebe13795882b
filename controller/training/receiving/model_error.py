"""Learning how far the board is from the firmware's model of it, from what the estimator's fits leave unexplained."""

from collections import deque
from statistics import median_low

import numpy as np

from controller.calibration.factors import Calibration
from controller.estimation.observation import NO_ERROR, ModelError

_REMEMBERED = 7
"""Frames, of which the median counts. More ride out more odd frames, and follow a change more slowly."""
# One frame cannot tell a board's error from diffuse scattering, which should be estimated and not given up. So only
# this much of the signal is ever put down to the model. Both were set beside the ray tracers' and the CDL channels.
_MOST_IF_CALIBRATED = 10**-1.8
"""Four times what `prototype` leaves."""
_MOST_OTHERWISE = 10**-3.0
"""Enough for a walking UE. An uncalibrated board's error is left to show."""
_LEFT_BY_CALIBRATION = 10**-2.5
"""Of what a calibration had to correct, the first guess of what it has left. About so on `prototype`."""


class ModelErrorLearner:
    def __init__(self, calibration: Calibration | None) -> None:
        self._most_spread = _MOST_IF_CALIBRATED if calibration else _MOST_OTHERWISE
        self._seen = deque([_first_guess(calibration)], _REMEMBERED)
        self.usual_spread = 0.0
        """What fits leave, whatever its cause."""
        self.expected = NO_ERROR
        """What of that is put down to the model."""
        self._update()

    def learn(self, seen: ModelError) -> None:
        self._seen.append(seen)
        self._update()

    def _update(self) -> None:
        self.usual_spread = median_low(seen.spread for seen in self._seen)
        focused = median_low(seen.focused for seen in self._seen)
        # Scattering does not focus on the known paths, so that part is the model's on any board.
        self.expected = ModelError(min(self.usual_spread, self._most_spread), min(focused, _MOST_IF_CALIBRATED))


def _first_guess(calibration: Calibration | None) -> ModelError:
    """Without it, the first frames would take a hundred times as long as the later ones."""
    if calibration is None:
        return NO_ERROR
    corrected = float(np.mean(abs(calibration.elements - 1) ** 2))
    share = _LEFT_BY_CALIBRATION * min(corrected, 1)
    return ModelError(spread=share, focused=share / 2)
