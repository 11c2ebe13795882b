"""What a link's reports have shown of its SINR and its motion."""

SMOOTHING = 0.15
"""The weight of the newest report. About seven frames count: enough to average fading, few enough to follow it."""
_DOPPLER_DECAY = 0.2
"""The same, for a report of less motion than is known."""


class LinkStatistics:
    def __init__(self) -> None:
        self.sinr = 100.0
        self.doppler: float | None = None
        """In cycles per slot. It rises at once and falls slowly, as too few data pilots cost more than too many."""
        self._reports = 0

    def learn(self, sinr: float, doppler: float | None) -> bool:
        """Returns whether the data pilots suited the frame; if not, its SINR says nothing about the next."""
        self._reports += 1
        self.sinr *= (sinr / self.sinr) ** max(1 / self._reports, SMOOTHING)
        if doppler is None:
            return True
        known = self.doppler or 0
        self.doppler = max(doppler, known + _DOPPLER_DECAY * (doppler - known))
        if self.doppler < 1e-4:
            self.doppler = 0
        return doppler <= max(2 * known, 1e-3)


def clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
