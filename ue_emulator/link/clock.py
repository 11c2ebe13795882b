"""Air time as one end of a link sees it, for packets' waits and delays."""


class AirClock:
    """With a pace, air time follows the wall clock. Without one, it passes only with the frames' slots."""

    def __init__(self, pace: float | None = 1, slot_s: float = 0) -> None:
        self._pace = pace
        self._slot_s = slot_s
        self._slot = 0
        self._slots_passed = 0

    def air_s(self, now: float) -> float:
        return now * self._pace if self._pace else self._slots_passed * self._slot_s

    def pass_to(self, slot: int) -> None:
        self._slots_passed += max(slot - self._slot, 0)  # a controller that restarts counts from 0 again
        self._slot = slot

    def skip_to(self, slot: int) -> None:
        """For slots in which nothing is known to have waited."""
        self._slot = slot
