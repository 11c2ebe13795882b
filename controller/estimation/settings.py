"""The scenario's `[estimator]` section."""

from typing import Any

from pydantic import Field

from hw_model.settings import Settings


class EstimatorSettings(Settings):
    name: str = "refined"
    """`refined`, `admm`, `ls`, or `module:Class` for your own."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Anything that your own estimator wants to be told."""
