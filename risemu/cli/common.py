"""How the commands read their scenario, and where they print."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console

from risemu.formats.jsonio import to_json

if TYPE_CHECKING:
    from risemu.scenario.model import Scenario

# Markup is off, so that a file name with brackets stays text.
stdout = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
stderr = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def print_json(document: Any) -> None:
    print(to_json(document), flush=True)


def read_scenario(
    file: Path | None,
    overrides: list[str] | None,
    seed: int | None,
    channels: Path | None,
    preset: list[str] | None = None,
) -> "Scenario":
    from risemu.scenario.loading import load_scenario

    return load_scenario(file, overrides or (), seed, channels, preset).anchored()
