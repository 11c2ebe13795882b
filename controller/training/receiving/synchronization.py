"""When a link's probes are long enough to measure the UEs' timing and carrier frequency offsets (CFO)."""

from controller.training.interface import TrainerSettings
from controller.training.receiving.clock_offsets import Clock
from protocol.actions import Correction, Frame, SoundingOrder
from protocol.messages import MAX_BLOCK_SAMPLES

FEWEST_SYNC_SLOTS = 16
"""A shorter probe cannot show a clock's errors."""
_USUAL_SYNC_SLOTS = 32
_MOST_SYNC_SLOTS = 256
"""Weak links, which train long, also probe longer, up to this."""
_SYNC_EVERY = 32
"""Trainings between two measurements of the clocks at most. The long probes then cost under 0.3% of the air time."""
_SYNC_IN_TROUBLE_EVERY = 4


def corrections_of(clocks: tuple[Clock, Clock]) -> tuple[Correction, Correction]:
    first, second = (Correction(*clock.correction) if clock.history else Correction() for clock in clocks)
    return first, second


class Synchronization:
    def __init__(self) -> None:
        self.clocks = Clock(), Clock()
        self.corrections = corrections_of(self.clocks)
        self._since_sync = 0
        self._sync_after = 0

    def sounding(
        self, frame: Frame, settings: TrainerSettings, pilot_slots: int, seed: int, probe_antennas: int | None
    ) -> SoundingOrder:
        antennas = probe_antennas or max(frame.antennas)
        short = max(settings.frame.probe_slots, antennas)
        # Both probes must be of one kind, as the receiver measures the direct link on the sender's.
        if not (settings.adaptation.enabled and settings.adaptation.sync and all(frame.syncs)):
            return SoundingOrder(short, probe_antennas=probe_antennas)
        long = max(_USUAL_SYNC_SLOTS, 4 * antennas, min(pilot_slots // 2, _MOST_SYNC_SLOTS))
        long = min(long, MAX_BLOCK_SAMPLES // (frame.subcarriers * max(frame.antennas)))
        long = short if settings.frame.is_set("probe_slots") else long
        if self._since_sync < self._sync_after or long < max(FEWEST_SYNC_SLOTS, 2 * antennas):
            return SoundingOrder(short, None, self.corrections, probe_antennas)
        return SoundingOrder(long, seed, self.corrections, probe_antennas)

    def learn(self, measured: tuple[Clock, Clock] | None, is_in_trouble: bool) -> None:
        """After a training. Each measurement doubles the wait for the next, and trouble cuts it short."""
        self._since_sync += 1
        if measured:
            has_jumped = any(
                len(new.history) < len(old.history) for new, old in zip(measured, self.clocks, strict=True)
            )
            self._sync_after = 1 if has_jumped else min(max(2 * self._sync_after, 1), _SYNC_EVERY)
            self.clocks = measured
            self.corrections = corrections_of(measured)
            self._since_sync = 1
        elif is_in_trouble:
            self._sync_after = min(self._sync_after, _SYNC_IN_TROUBLE_EVERY)
