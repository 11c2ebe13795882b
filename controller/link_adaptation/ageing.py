"""Link adaptation under a configuration that is reused: its channel estimate ages, and the MCS has to follow."""

from dataclasses import dataclass

from controller.link_adaptation.interface import EffectiveChannel, LinkAdaptation, Transmission
from controller.link_adaptation.settings import OFFSET_RANGE_DB
from controller.link_adaptation.statistics import clip
from protocol.actions import Frame

AGEING_STEP = 0.6
"""The share of a report's prediction error that the next frame allows for. An old estimate gets worse from frame to
frame, so this loop must be much quicker than the outer one; at 1 it would follow every fade a frame late."""
_KEPT_WITHIN_DB = 0.5
"""The CSI ageing over which an MCS is kept. Modulations are 6 dB apart, so few choices come out otherwise."""
_KEPT_DOPPLER_RISE = 1.2
"""Layouts change in steps of √2 in the Doppler spread, so this is half a step."""
_KEPT_FRAMES = 16
"""At most, so that a layout also follows motion that dies down. Choosing costs ten times as much as keeping."""


@dataclass(slots=True)
class _Choice:
    transmission: Transmission
    ageing_db: float
    doppler: float | None
    frames_kept: int = 0


class CsiAgeing:
    def __init__(self) -> None:
        self._ageing_db = 0.0
        """How much worse the link has become than its estimate says."""
        self._choices: dict[int, _Choice] = {}
        """By the side that sends."""

    def choose(self, frame: Frame, adaptation: LinkAdaptation, channel: EffectiveChannel) -> tuple[Transmission, float]:
        """The last transmission again, unless the link has changed enough; and the CSI ageing that it allows for."""
        doppler = adaptation.statistics.doppler
        choice = self._choices.get(frame.sender)
        if choice and frame.held and self._still_suits(choice, doppler):
            choice.frames_kept += 1
        else:
            backoff = channel.sinr_backoff * 10 ** (self._ageing_db / 10)
            aged = channel.sent_by(frame.sender)._replace(sinr_backoff=backoff)
            choice = _Choice(adaptation.choose(adaptation.plan(frame), aged), self._ageing_db, doppler)
            self._choices[frame.sender] = choice
        return choice.transmission, choice.ageing_db

    def _still_suits(self, choice: _Choice, doppler: float | None) -> bool:
        if choice.frames_kept >= _KEPT_FRAMES or abs(self._ageing_db - choice.ageing_db) > _KEPT_WITHIN_DB:
            return False
        return doppler is None or (choice.doppler is not None and doppler <= _KEPT_DOPPLER_RISE * choice.doppler)

    def learn(self, error_db: float, allowed_db: float) -> None:
        """The error is that of a transmission which allowed for `allowed_db`, and more may be known by now."""
        unforeseen_db = error_db - (self._ageing_db - allowed_db)
        self._ageing_db = clip(self._ageing_db + AGEING_STEP * unforeseen_db, *OFFSET_RANGE_DB)

    def forget_choices(self) -> None:
        self._choices = {}
