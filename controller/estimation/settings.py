"""The scenario's `[estimator]` section."""

from typing import Any

from pydantic import Field

from hw_model.settings import Settings

BUILT_IN = {
    "refined": "controller.estimation.refined:Refined",
    "admm": "controller.estimation.linear.admm:Admm",
    "ls": "controller.estimation.linear.least_squares:LeastSquares",
}


class EstimatorSettings(Settings):
    name: str = "refined"
    """`refined`, `admm`, `ls`, or `module:Class` for your own."""
    max_iterations: int | None = Field(default=None, ge=1, le=100_000)
    """Most ADMM steps for `admm` (200 if unset), or path-fitting steps for `refined` (60 if unset)."""
    tolerance: float | None = Field(default=None, ge=0, lt=1)
    """`admm` stops once a step changes the estimate by less than this share of its norm; 0 runs every iteration."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Anything that your own estimator wants to be told."""

    @property
    def is_built_in(self) -> bool:
        return self.name in BUILT_IN
