"""The `dataset` command."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from risemu.cli import options
from risemu.cli.common import print_json, read_scenario, stdout
from risemu.cli.display import progress, table


def dataset(
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .npz or .mat.")],
    file: options.ScenarioFile = None,
    frames: Annotated[int, typer.Option(min=1, help="Training phases, over all pairs of UEs.")] = 100,
    channels: options.ChannelsFile = None,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Write received pilots with the true channels, to train an estimator on."""
    from risemu.assembly.dataset import dataset as make_dataset

    scenario = read_scenario(file, overrides, seed, channels, preset)
    arrays = make_dataset(scenario, frames, out, overwrite=overwrite, progress=partial(progress, "frames"))
    slots = len(arrays["selection"])
    shapes = {name: array.shape for name, array in arrays.items()}
    size = out.stat().st_size
    if as_json:
        plan = {"slots": slots, "seed": scenario.seed}
        print_json({"file": str(out), "bytes": size, "frames": frames, **plan, "shapes": shapes})
        return
    rows = table("Array", "shape")
    for name, shape in shapes.items():
        rows.add_row(name, " × ".join(map(str, shape)) or "1")
    stdout.print(rows)
    stdout.print(f"{out}: {frames} frames of {slots} pilot slots, {size / 1e6:.1f} MB")
    stdout.print(
        "Your estimator meets the same pilots in this scenario with "
        f"--seed {scenario.seed} --set training.slots={slots} --set training.power_control=false"
    )
