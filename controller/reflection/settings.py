"""The scenario's `[optimizer]` section."""

from typing import Any

from pydantic import Field

from hw_model.settings import Settings

BUILT_IN = {
    "discrete": "controller.reflection.discrete:Discrete",
    "gradient": "controller.reflection.gradient:Gradient",
}


class OptimizerSettings(Settings):
    name: str = "discrete"
    """`discrete`, `gradient`, or `module:Class` for your own."""
    water_filling: bool = False
    """Optimize the sender's precoder together with the surface."""
    shared: bool = False
    """Keep one phase configuration for all users or pairs, chosen for their sum rate. It implies `tracking.hold`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Anything that your own optimizer wants to be told."""
