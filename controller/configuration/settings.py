"""The scenario's `[policy]` section."""

from typing import Any, Self

from pydantic import Field, model_validator

from hw_model.settings import Settings


class PolicySettings(Settings):
    name: str | None = Field(default=None, pattern=r"^[^:]+:[^:]+$")
    """`module:Class` for [a policy of your own](../guides/control.md), which decides before each frame whether to
    train, to reuse the configuration,
    or to set states. Unset: ours."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Anything that your policy wants to be told."""

    @model_validator(mode="after")
    def _has_a_reader(self) -> Self:
        if self.options and not self.name:
            raise ValueError("options are for a policy of your own; give its name")
        return self
