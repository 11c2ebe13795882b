"""The `trace` command."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from risemu.cli import options
from risemu.cli.common import print_json, stdout
from risemu.cli.display import progress, table


def trace(
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .npz or .mat.")],
    file: options.ScenarioFile = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="Of the walk. [default: until the longest route ends]")
    ] = None,
    step_ms: Annotated[float, typer.Option(help="The longest time between two snapshots.")] = 20,
    depth: Annotated[int, typer.Option(help="The most walls that one path may meet.")] = 3,
    rays: Annotated[int, typer.Option(help="Sent out to find the paths; a city needs a million.")] = 100_000,
    diffraction: Annotated[bool, typer.Option("--diffraction", help="Also follow waves around edges.")] = False,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Trace a walk through a building with Sionna RT, and write its paths as a channel file."""
    from risemu.raytracing import tracing
    from risemu.scenario.loading import load_untraced

    arrays = tracing.trace(
        load_untraced(file, overrides or (), preset),
        out,
        seconds=seconds,
        step_ms=step_ms,
        depth=depth,
        rays=rays,
        diffraction=diffraction,
        overwrite=overwrite,
        progress=partial(progress, "snapshots"),
    )
    counts = {
        name.removesuffix("_gain"): (gains != 0).sum(axis=-1) for name, gains in arrays.items() if "_gain" in name
    }
    paths = {link: {"fewest": int(own.min()), "most": int(own.max())} for link, own in counts.items()}
    snapshots = len(arrays["time_s"])
    duration_s = float(arrays["time_s"][-1])
    size = out.stat().st_size
    if as_json:
        print_json({"file": str(out), "bytes": size, "snapshots": snapshots, "duration_s": duration_s, "paths": paths})
        return
    rows = table("Link", "fewest paths", "most")
    for link, own in paths.items():
        rows.add_row(link, *map(str, own.values()))
    stdout.print(rows)
    stdout.print(f"{out}: {snapshots} snapshots over {duration_s:.4g} s, {size / 1e6:.2f} MB")
    stdout.print("To run it, give the same scenario to `risemu run`, with this file as --channels.")
