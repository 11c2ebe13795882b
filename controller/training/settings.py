"""The scenario's `[training]` and `[tracking]` sections."""

from typing import Annotated, Literal

from pydantic import Field

from hw_model.settings import Settings
from protocol.messages import MAX_PHASE_SLOTS

Slots = Annotated[int, Field(ge=1, le=MAX_PHASE_SLOTS)] | Literal["auto"]


class TrainingSettings(Settings):
    kind: Literal["designed", "random"] = "designed"
    """Well-conditioned profiles with orthogonal pilots, or the chapter's random ones."""
    slots: Slots = "auto"
    """Pilot slots per frame, T. `"auto"` starts at 18 in the default scenario, and adapts."""
    expected_paths: int | None = Field(default=None, ge=1, le=256)
    """Per UE, as the firmware is told it: `"auto"` starts with enough pilots for so many. Unset: the true number."""
    power_control: bool = True
    """Make the stronger UE send its pilots more softly."""
    max_imbalance_db: float = Field(default=10, ge=0, le=200)
    """Power control leaves the stronger UE this far above the weaker one, or above the noise if that is higher.
    With one-bit converters it leaves no difference. In a joint frame the station gets 10 dB more."""


class TrackingSettings(Settings):
    enabled: bool = False
    """Start from the last frame's paths and configuration, with short training. For continuous evolution, or a
    scene."""
    slots: Slots = "auto"
    """Pilot slots in a tracked frame. `"auto"` is half of the full training."""
    max_residual: float = Field(default=3, gt=0)
    """Retrain when the paths leave more than this many times what they left after full training."""
    max_evm_rise_db: float = Field(default=6, gt=0)
    """Retrain when the receiver's EVM is this much worse than its best since full training."""
    refresh_frames: int = Field(default=100, ge=1)
    """Retrain after this many tracked frames in any case."""
    hold: bool = False
    """Go on under the configuration in force: without pilots while it serves, and while a new one is computed.
    Needs a time-correlated channel. It works with or without `enabled`."""
