"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from risemu.scenario import presets

ScenarioFile = Annotated[
    Path | None, typer.Argument(metavar="[SCENARIO]", help="A TOML file; without one, the defaults.")
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a scenario key.")
]
Preset = Annotated[
    list[str] | None,
    typer.Option(
        "--preset",
        metavar="NAME",
        help=f"Start from a shipped scenario; several apply in order: {', '.join(presets.descriptions())}.",
        autocompletion=lambda: list(presets.descriptions().items()),
    ),
]
Seed = Annotated[int | None, typer.Option("--seed", help="Replace the scenario's seed.")]
ChannelsFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Use the channels of this file.")]
Keys = Annotated[Path | None, typer.Option(metavar="DIR", help="CURVE keys from `risemu keygen`.")]
Pcap = Annotated[Path | None, typer.Option(metavar="FILE", help="Capture every message, as pcapng.")]
Watch = Annotated[
    str | None,
    typer.Option(
        metavar="[HOST:]PORT",
        envvar="RISEMU_WATCH",
        help="Serve a live page, on loopback unless a host is given. Port 0 takes a free one.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document on standard output.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
