"""The scenario's `[ue]` section. A key with two values gives the first to odd ids and the second to even ones."""

import math
from typing import Annotated, Literal

from pydantic import Field

from hw_model.settings import Settings
from protocol.fields import MAX_USERS_AT_ONCE
from protocol.messages import MAX_PAIRS, Antennas

STATION = 1
Offset = Annotated[float, Field(ge=-1000, le=1000)]
Weight = Annotated[float, Field(ge=1e-6, le=1e6)]


class UeSettings(Settings):
    pairs: int = Field(default=1, ge=1, le=MAX_PAIRS)
    """Pairs that share the surface: UEs 1 and 2, 3 and 4, and so on."""
    users: int | None = Field(default=None, ge=1, le=MAX_PAIRS)
    """In place of pairs: UE 1 is a [base station](multiuser.md), and UEs 2 to this + 1 are its users. The
    station is then the first UE of every pair, and each user the second."""
    multiplexing: Literal["time", "space"] = "time"
    """Whether the station serves its users by time division, or [several at once](multiuser.md) (MU-MIMO)."""
    weights: Annotated[tuple[Weight, ...], Field(min_length=1, max_length=MAX_PAIRS)] | None = None
    """Of each user's or pair's rate, where one configuration serves several: with `"space"` or `optimizer.shared`.
    Unset: 1 for all."""
    antennas: tuple[Antennas, Antennas] = (3, 3)
    """Of a pair's first and second UE. A channel file's own counts replace them."""
    sender: Literal[1, 2] = 1
    """Which UE of a pair sends the data."""
    timing_offset_slots: tuple[Offset, Offset] = (0, 0)
    """How late each UE transmits. Up to half a slot blurs its symbols; more is detected, and aborts the frame."""
    frequency_offset_hz: tuple[float, float] = (0, 0)
    """Each UE's carrier, relative to the surface's."""

    @property
    def links(self) -> list[tuple[int, int]]:
        """The ids of each pair."""
        if self.users:
            return [(STATION, user) for user in range(STATION + 1, STATION + 1 + self.users)]
        return [(ue, ue + 1) for ue in range(1, 2 * self.pairs, 2)]

    @property
    def ids(self) -> range:
        return range(1, self.links[-1][1] + 1)

    @property
    def at_once(self) -> bool:
        return self.multiplexing == "space"

    @property
    def antennas_in_a_frame(self) -> tuple[int, ...]:
        """Of the UEs in the largest frame. Too many users for one are split into even groups."""
        users = (self.at_once and self.users) or 1
        group = math.ceil(users / math.ceil(users / MAX_USERS_AT_ONCE))
        return self.antennas[0], *self.antennas[1:] * group

    def weight_of(self, pair: tuple[int, ...]) -> float:
        """A pair that the scenario does not know has 1."""
        return dict(zip(self.links, self.weights or (), strict=False)).get((pair[0], pair[1]), 1.0)

    def is_station(self, ue: int) -> bool:
        return bool(self.users) and ue == STATION

    def peers_of(self, ue: int) -> list[int]:
        if self.users:
            return [user for _, user in self.links] if ue == STATION else [STATION]
        return [ue + 1 if ue % 2 else ue - 1]
