"""Seeded loss, duplication, reordering, delay and partition, the same in virtual and in real time."""

import random

from protocol.settings import FaultSettings


class Faults:
    def __init__(self, settings: FaultSettings, rng: random.Random, start: float = 0) -> None:
        self._settings = settings
        self._rng = rng
        self._start = start

    def delays(self, now: float) -> list[float]:
        """Seconds until each copy of a message arrives: none if it is lost, two if it is duplicated."""
        settings = self._settings
        chance = self._rng.random
        elapsed_ms = 1000 * (now - self._start)
        if chance() < settings.loss or any(begin <= elapsed_ms < end for begin, end in settings.partitions_ms):
            return []
        held_ms = [chance() * settings.holdback_ms if chance() < settings.reordering else 0]
        if chance() < settings.duplication:
            held_ms.append(chance() * settings.holdback_ms)
        return [(settings.delay_ms + held) / 1000 for held in held_ms]
