"""Scenario sections that configure the firmware's frame loop."""

from typing import Literal

from pydantic import Field

from hw_model.settings import Settings


class TrainingSettings(Settings):
    kind: Literal["designed", "random"] = "designed"
    """Well-conditioned profiles with orthogonal pilots, or the chapter's random ones."""
    slots: int = Field(48, ge=1, le=65536)
    """Pilot slots per frame, T."""
