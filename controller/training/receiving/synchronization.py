"""When a link's probes are long enough to measure the UEs' timing and carrier frequency offsets (CFO)."""

from typing import NamedTuple

from controller.training.interface import TrainerSettings
from controller.training.receiving.clock_offsets import Clock
from protocol.actions import Correction, Frame, SoundingOrder, own_sides
from protocol.messages import MAX_BLOCK_SAMPLES

FEWEST_SYNC_SLOTS = 16
"""A shorter probe cannot show a clock's errors."""
_USUAL_SYNC_SLOTS = 32
_MOST_SYNC_SLOTS = 256
"""Weak links, which train long, also probe longer, up to this."""
_SYNC_EVERY = 32
"""Trainings between two measurements of the clocks at most. The long probes then cost under 0.3% of the air time."""
_SYNC_IN_TROUBLE_EVERY = 4


def corrections_of(clocks: tuple[Clock, ...]) -> tuple[Correction, ...]:
    return tuple(Correction(*clock.correction) if clock.history else Correction() for clock in clocks)


class PairClocks:
    def __init__(self) -> None:
        self.clocks = Clock(), Clock()
        self._since_sync = 0
        self._sync_after = 0

    @property
    def are_due(self) -> bool:
        return self._since_sync >= self._sync_after

    def learn(self, measured: tuple[Clock, Clock] | None, is_in_trouble: bool) -> None:
        """After a training. Each measurement doubles the wait for the next, and trouble cuts it short."""
        self._since_sync += 1
        if measured:
            has_jumped = any(
                len(new.history) < len(old.history) for new, old in zip(measured, self.clocks, strict=True)
            )
            self._sync_after = 1 if has_jumped else min(max(2 * self._sync_after, 1), _SYNC_EVERY)
            self.clocks = measured
            self._since_sync = 1
        elif is_in_trouble:
            self._sync_after = min(self._sync_after, _SYNC_IN_TROUBLE_EVERY)


class Synchronization(NamedTuple):
    """Of a frame's UEs. What is known stays with each pair, as a station's users meet in changing groups."""

    pairs: list[PairClocks]

    @property
    def clocks(self) -> tuple[Clock, ...]:
        return self.pairs[0].clocks[0], *(pair.clocks[1] for pair in self.pairs)

    @property
    def corrections(self) -> tuple[Correction, ...]:
        return corrections_of(self.clocks)

    def sounding(
        self, frame: Frame, settings: TrainerSettings, pilot_slots: int, seed: int, probe_antennas: int | None
    ) -> SoundingOrder:
        # A pair's probes are equally long. In a joint frame the users' are no longer than they need.
        probing = [min(own, probe_antennas or own) for own in (frame.antennas[0], max(frame.antennas[1:]))]
        probing = probing if frame.is_joint else [max(probing)]
        short = [max(settings.frame.probe_slots, antennas) for antennas in probing]
        # All probes must be of one kind, as a receiver measures the direct link on the sender's.
        if not (settings.adaptation.enabled and settings.adaptation.sync and all(frame.syncs)):
            return SoundingOrder(short[0], None, (Correction(),) * len(frame.ues), probe_antennas, short[-1])
        wanted = max(_USUAL_SYNC_SLOTS, min(pilot_slots // len(frame.ues), _MOST_SYNC_SLOTS))
        room = MAX_BLOCK_SAMPLES // (frame.subcarriers * max(frame.antennas))
        long = [min(max(wanted, 4 * antennas), room) for antennas in probing]
        long = short if settings.frame.is_set("probe_slots") else long
        can_sync = all(slots >= max(FEWEST_SYNC_SLOTS, 2 * own) for slots, own in zip(long, probing, strict=True))
        if can_sync and any(pair.are_due for pair in self.pairs):
            return SoundingOrder(long[0], seed, self.corrections, probe_antennas, long[-1])
        return SoundingOrder(short[0], None, self.corrections, probe_antennas, short[-1])

    def learn(self, measured: tuple[Clock, ...] | None, is_in_trouble: bool) -> None:
        for place, pair in enumerate(self.pairs):
            pair.learn(own_sides(measured, place) if measured else None, is_in_trouble)
