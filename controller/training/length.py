"""How long a pair trains: estimation error weighed against air time."""

import math
from dataclasses import dataclass, field

_SMOOTHING = 0.15
"""The weight of the newest error, which varies much from draw to draw: about seven frames count."""
_FORGOTTEN_AFTER = 200
"""Frames after which what another length gave no longer counts."""
_TRUSTED_FROM = 3
"""Frames at one length before it may change again."""
_HYSTERESIS = 1.005
"""Another length must promise this much more, so that two that are as good do not alternate."""
_WORST_ERROR = 0.97
"""Keeps the odds e / (1 − e) finite."""
_TELLING_ERROR = 0.8
"""Above this, next to nothing was heard, and what a length was seen to give says nothing."""
_ENERGY_PER_SAMPLE = 2.5
"""Total pilot SNR needed before the strongest paths can be told from noise, per sample of the shortest training."""


def ladder(shortest: int, longest: int) -> tuple[int, ...]:
    return tuple(shortest << rung for rung in range(max(longest // shortest, 1).bit_length()))


@dataclass
class _Outcome:
    error: float
    frames: int
    last_frame: int


@dataclass
class TrainingLength:
    """An error e of both estimates leaves (1 − e)² of the received power, and e / (1 − e) falls as 1 / slots, so the
    rate goes as log(1 + sinr · (1 − e)²) / (slots + the rest of the frame). Motion breaks that law; so what a length
    has lately been seen to give counts before what the law promises.
    """

    lengths: tuple[int, ...]
    slots: int = 0
    _outcomes: dict[int, _Outcome] = field(default_factory=dict)
    _frame: int = 0

    def choose(self, sample_snr: float, doppler: float) -> int:
        """`sample_snr` is that of the probes. It sets the start, where no estimate has yet told its error."""
        if not self.slots:
            needed = _ENERGY_PER_SAMPLE * self.lengths[0] / max(sample_snr, 1e-9)
            return max(slots for slots in self.lengths if slots <= max(needed, self.lengths[0]))
        return self.slots if self.slots * doppler < 1 else self._coherent(doppler)[-1]

    def learn(
        self, slots: int, error: float, sinr: float, other_slots: int, doppler: float, is_certain: bool = False
    ) -> None:
        """After a frame with `slots` pilots, whose estimator expected the relative squared error `error`.

        Unless that `is_certain`, it takes a few frames to believe.
        """
        self._frame += 1
        outcome = self._recent(slots) or _Outcome(error, frames=0, last_frame=0)
        outcome.frames += 1
        outcome.last_frame = self._frame
        outcome.error += max(1 / outcome.frames, _SMOOTHING) * (error - outcome.error)
        self._outcomes[slots] = outcome
        self.slots = slots
        if outcome.frames < _TRUSTED_FROM and not is_certain:
            return
        present = min(outcome.error, _WORST_ERROR)

        def rate(length: int) -> float:
            odds = present / (1 - present) * slots / length
            seen = self._recent(length)
            expected = seen.error if seen and seen.error < _TELLING_ERROR else odds / (1 + odds)
            gain = ((1 - expected) / (1 - present)) ** 2
            return math.log1p(sinr * gain) / (length + other_slots) * (_HYSTERESIS if length == slots else 1)

        neighbours = [length for length in self._coherent(doppler) if slots / 2 <= length <= 2 * slots]
        self.slots = max(neighbours, key=rate, default=slots)

    def _coherent(self, doppler: float) -> list[int]:
        """Pilots that outlast one Doppler cycle of the fastest path add nothing."""
        return [slots for slots in self.lengths if slots * doppler < 1 or slots == self.lengths[0]]

    def _recent(self, slots: int) -> _Outcome | None:
        outcome = self._outcomes.get(slots)
        return outcome if outcome and self._frame - outcome.last_frame < _FORGOTTEN_AFTER else None
