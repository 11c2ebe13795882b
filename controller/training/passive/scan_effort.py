"""How much a sparse scan spends: its patterns, their pilots and the report's bits, weighed against air time.

A channel of L paths, scanned with P patterns whose G gains each reach the firmware at the ratio γ to their errors,
loses about the share odds / (1 + odds) of its rate, where
    odds = 9.3 · L / ((P − 6) · (G · γ)^0.7) + (L / P)³.
The last term stands for the directions that few patterns cannot tell apart, however clean the report is.
The constants are a fit to coded frames on the default surface, from 12 to 64 patterns, 1 to 5 bits and −25 to 10 dB.
The law is rough, but so is the optimum flat: it only has to tell a good scan from a wasteful one.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from hw_model.front_end.quantizer import loading
from protocol.actions import ScanOrder

_ODDS_PER_PATH = 9.3
_PATTERNS_FOR_NOTHING = 6
_EXPONENT = 0.7
_ODDS_OF_NO_PLACES = 0.5
_PLACES_DECAY = 2.5
"""A report of paths drops the weakest. These give a default frame about a place for each path, and a held one two."""
_SMOOTHING = 0.25
"""The weight of the newest scan. Reusing a configuration leaves few scans to learn from; more would follow fading."""
_WORST_ERROR = 0.9
"""Bounds the paths that a scan is taken to have missed."""
_SIGNAL_RANGE = (1e-4, 1e4)
"""Beyond it no choice changes, and one senseless report must not be remembered for long."""


@dataclass
class ScanEffort:
    """Of one pair and direction. The defaults are what the default scenario shows."""

    gains: int
    """Under one pattern."""
    other_slots: float
    """The rest of the air time that one scan serves."""
    signal: float = 200
    """A gain's power, over the noise that one pilot slot leaves in it."""
    paths: float = 8
    scans: int = 0

    def choose(self, scans: Iterable[ScanOrder], doppler: float) -> ScanOrder:
        """`doppler` is in cycles per slot."""
        return max(scans, key=lambda scan: (self._suits(scan), self._rate(scan, doppler)))

    def learn(self, signal: float, paths: int, error: float, other_slots: int) -> None:
        """After a scan whose `paths` were expected to miss the share `error` of the channel."""
        self.scans += 1
        step = max(1 / self.scans, _SMOOTHING)
        lowest, highest = _SIGNAL_RANGE
        self.signal *= (min(max(signal, lowest), highest) / self.signal) ** step
        all_paths = max(paths, 1) / math.sqrt(1 - min(error, _WORST_ERROR))  # those missed count less, being weak
        self.paths += step * (all_paths - self.paths)
        # It falls slowly: an early scan may be the answer to a poor one, and must not be as poor.
        self.other_slots = max(other_slots, self.other_slots + _SMOOTHING * (other_slots - self.other_slots))

    def _suits(self, scan: ScanOrder) -> bool:
        """Signs alone distort a clean signal into paths that are not there, so they need noise to dither them."""
        return scan.bits != 1 or loading(1)[1] * self.signal * scan.pattern_slots < 1

    def _rate(self, scan: ScanOrder, doppler: float) -> float:
        noise = 1 / (self.signal * scan.pattern_slots)
        distortion = loading(scan.bits)[1] if scan.bits else 0
        motion = (
            doppler * (scan.air_slots - scan.feedback_slots)
        ) ** 2  # Doppler rotates the paths while the patterns go on
        errors = noise + motion + (1 + noise) * distortion / (1 - distortion)
        telling_patterns = max(scan.patterns - _PATTERNS_FOR_NOTHING, 1)
        odds = _ODDS_PER_PATH * self.paths / telling_patterns * math.pow(errors / self.gains, _EXPONENT)
        odds += (self.paths / scan.patterns) ** 3
        if scan.paths:
            odds += _ODDS_OF_NO_PLACES * math.exp(-_PLACES_DECAY * scan.paths.places / self.paths)
        return 1 / (1 + odds) / (scan.air_slots + self.other_slots)
