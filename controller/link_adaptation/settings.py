"""The scenario's `[adaptation]` section."""

from typing import Annotated, Literal

from pydantic import Field

from hw_model.settings import Settings
from protocol.messages import MAX_PHASE_SLOTS, MAX_STREAMS

DATA_SLOTS = 520
"""As in the fixed frame layout: 8 segments of 64 slots, and 8 data pilots after them."""
OFFSET_RANGE_DB = (-6, 40)
"""Of what an outer loop may take off the expected SINR."""
Modulation = Annotated[tuple[Literal[2, 4, 6, 8, 10], ...], Field(min_length=1, max_length=MAX_STREAMS)]


class AdaptationSettings(Settings):
    enabled: bool | None = None
    """Learn from earlier frames. Unset: on, unless every key of `[frame]` is set, which fixes the frame layout."""
    sync: bool = True
    """Measure the UEs' carrier and timing offsets, and have the UEs correct them."""
    max_training_slots: int = Field(default=1200, ge=1, le=MAX_PHASE_SLOTS)
    """With `training.slots = "auto"`, training doubles as needed, but not beyond this."""
    data_slots: int = Field(default=DATA_SLOTS, ge=300, le=1024)
    """Length of a data phase whose layout the firmware chooses. Longer ones spread a frame's fixed costs, in air time
    and in wall time; shorter ones follow the channel sooner."""
    modulation: Modulation | None = None
    """Bits per symbol of each stream, such as `[6, 4]`, in place of the firmware's choice. 10 needs `data.code`."""
    clean_bits: int = Field(default=8, ge=0)
    """A link that can carry this many bits per slot with one error in a thousand is kept that clean. A weaker one
    gets whatever delivers most. Not used with `data.code`."""
