"""The draws of a channel file."""

from dataclasses import dataclass

import numpy as np

from hw_model.capabilities import MediumCan, Part
from hw_model.channel.hop import Hop
from hw_model.channel.medium import PairChannels


@dataclass(frozen=True)
class StoredMedium:
    h1: np.ndarray
    h2: np.ndarray
    hd: np.ndarray | None
    is_cascaded: bool = False
    """Whether the hops are only factors of a cascaded channel."""

    @property
    def part(self) -> Part:
        able = {MediumCan.STAY_CORRELATED: len(self.h1) == 1, MediumCan.GIVE_BOTH_HOPS: not self.is_cascaded}
        name = f"a file of {len(self.h1)} draws" + " that holds only the cascaded channel" * self.is_cascaded
        remedies = {MediumCan.STAY_CORRELATED: "give it a time axis, as 'time_s', or only one draw"}
        return Part(name, {can for can in MediumCan if able[can]}, remedies)

    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], index: int, slot: int) -> PairChannels:
        # Each pair starts at a draw of its own.
        draw = (index + (ues[0] - 1) // 2) % len(self.h1)
        direct = np.zeros((*self.h1.shape[1:-2], *antennas[::-1]), complex) if self.hd is None else self.hd[draw]
        return PairChannels((Hop.fixed(self.h1[draw]), Hop.fixed(self.h2[draw])), Hop.fixed(direct))


@dataclass(frozen=True)
class StoredUsersMedium:
    """A base station, UE 1, and its users in the order of their ids."""

    users: list[StoredMedium]

    @property
    def part(self) -> Part:
        return self.users[0].part

    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], index: int, slot: int) -> PairChannels:
        return self.users[ues[1] - 2].draw(ues, antennas, index, slot)
