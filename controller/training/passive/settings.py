"""The scenario's `[passive]` section, which counts where `surface.rf_chains = 0`."""

from typing import Annotated, Literal

from pydantic import Field

from hw_model.settings import Settings
from protocol.messages import MAX_BLOCK_SLOTS

_ENOUGH_BITS = 5
"""In the default scenario at 10 dB, 3 bits reach 96% of the rate with perfect knowledge, 4 reach 97.6% and 5 reach
98.5%. Each costs 1,200 slots there."""
Beams = Annotated[int, Field(ge=1, le=4096)]


class PassiveSettings(Settings):
    method: Literal["sweep", "cascaded", "sparse"] = "sweep"
    """With `surface.rf_chains = 0`: keep the best of a codebook of beams (`"sweep"`); or estimate the cascaded channel
    and optimize, element by element (`"cascaded"`) or as a few paths (`"sparse"`)."""
    beams: tuple[Beams, Beams] | None = None
    """The sweep's directions along y and z. Unset: one beam per element."""
    pattern_slots: Annotated[int, Field(ge=1, le=MAX_BLOCK_SLOTS)] | Literal["auto"] = "auto"
    """Pilot slots under each pattern; raised to the sender's antenna count. `"auto"` starts there, and adapts."""
    feedback_bits: Annotated[int, Field(ge=1, le=8)] | Literal["auto"] = "auto"
    """For each real number that the receiver reports. With `"auto"`, `cascaded` starts at 5 and takes fewer where
    the noise hides the difference, and `sparse` takes what delivers most, or has the receiver report only the paths."""
    feedback_bps_hz: float = Field(default=4, ge=1e-3, le=1e9)
    """The control channel's rate, at which the receiver's report takes air time."""
    patterns: Annotated[int, Field(ge=4, le=1024)] | Literal["auto"] = "auto"
    """The random patterns of `sparse`. `"auto"` takes as many as deliver most."""

    @property
    def most_feedback_bits(self) -> int:
        return _ENOUGH_BITS if self.feedback_bits == "auto" else self.feedback_bits
