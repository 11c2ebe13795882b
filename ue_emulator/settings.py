"""The scenario's `[ue]` section. A key with two values gives the first to odd ids and the second to even ones."""

from typing import Annotated, Literal

from pydantic import Field

from hw_model.settings import Settings
from protocol.messages import MAX_PAIRS, Antennas

Offset = Annotated[float, Field(ge=-1000, le=1000)]


class UeSettings(Settings):
    pairs: int = Field(default=1, ge=1, le=MAX_PAIRS)
    """Pairs that share the surface: UEs 1 and 2, 3 and 4, and so on."""
    antennas: tuple[Antennas, Antennas] = (3, 3)
    """Of a pair's first and second UE. A channel file's own counts replace them."""
    sender: Literal[1, 2] = 1
    """Which UE of a pair sends the data."""
    timing_offset_slots: tuple[Offset, Offset] = (0, 0)
    """How late each UE transmits. Up to half a slot blurs its symbols; more is detected, and aborts the frame."""
    frequency_offset_hz: tuple[float, float] = (0, 0)
    """Each UE's carrier, relative to the surface's."""
