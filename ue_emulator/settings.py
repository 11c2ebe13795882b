"""The scenario's `[ue]` section. A key with two values gives the first to odd ids and the second to even ones."""

from typing import Annotated, Literal

from pydantic import Field

from hw_model.settings import Settings
from protocol.messages import MAX_PAIRS, Antennas

STATION = 1
Offset = Annotated[float, Field(ge=-1000, le=1000)]


class UeSettings(Settings):
    pairs: int = Field(default=1, ge=1, le=MAX_PAIRS)
    """Pairs that share the surface: UEs 1 and 2, 3 and 4, and so on."""
    users: int | None = Field(default=None, ge=1, le=MAX_PAIRS)
    """In place of pairs: UE 1 is a [base station](coded-link.md#several-users), and UEs 2 to this + 1 are its users. The
    station is then the first UE of every pair, and each user the second."""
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

    def is_station(self, ue: int) -> bool:
        return bool(self.users) and ue == STATION

    def peers_of(self, ue: int) -> list[int]:
        if self.users:
            return [user for _, user in self.links] if ue == STATION else [STATION]
        return [ue + 1 if ue % 2 else ue - 1]
