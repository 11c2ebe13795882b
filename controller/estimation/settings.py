"""The scenario's `[estimator]` section."""

from typing import Any

from pydantic import Field

from hw_model.settings import Settings


class EstimatorSettings(Settings):
    name: str = "refined"
    """`refined`, `admm`, `ls`, or `module:Class` for your own."""
    max_iterations: int | None = Field(None, ge=1, le=100_000)
    """Most iterations per estimate: ADMM steps for `admm`, path-fitting steps for `refined`. Unset, each has its own."""
    tolerance: float | None = Field(None, ge=0, lt=1)
    """`admm` stops once a step changes the estimate by less than this share of its norm; 0 runs every iteration."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Anything that your own estimator wants to be told."""
