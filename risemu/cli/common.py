"""Options and output conventions that the commands share."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

# Markup is off, so that a file name with brackets stays text.
stdout = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
stderr = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

ScenarioFile = Annotated[
    Path | None, typer.Argument(metavar="[SCENARIO]", help="A TOML file; without one, the defaults.")
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a scenario key.")
]
Seed = Annotated[int | None, typer.Option("--seed", help="Replace the scenario's seed.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document on standard output.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]


def without_nan(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Any) -> None:
    print(json.dumps(without_nan(document), indent=2), flush=True)
