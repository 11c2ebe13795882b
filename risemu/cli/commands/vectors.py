"""The `vectors` command."""

from pathlib import Path
from typing import Annotated

import typer

from risemu.cli import options
from risemu.cli.common import print_json, read_scenario, stdout

_FOLDER = Path("results/vectors")


def vectors(
    file: options.ScenarioFile = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the CSV files and vectors.h.")] = _FOLDER,
    frames: Annotated[int, typer.Option(min=1, help="How many channel draws.")] = 4,
    overrides: options.Overrides = None,
    preset: options.Preset = None,
    seed: options.Seed = None,
    channels: options.ChannelsFile = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Write test vectors for a firmware: ADC codes, and the channel and states expected of them."""
    from risemu.children.signals import raising_on_signal
    from risemu.formats.vector_files import write_vectors
    from risemu.offline.vectors import make_vectors

    scenario = read_scenario(file, overrides, seed, channels, preset)
    with raising_on_signal():
        constants, tables = make_vectors(scenario, frames)
    written = write_vectors(out, constants, tables, scenario.files(), overwrite)
    if as_json:
        print_json(constants | {"files": list(map(str, written))})
    else:
        stdout.print(f"{frames} frames of {constants['slots']} pilots; wrote vectors.h and its CSV files to {out}")
