"""The `predict` command."""

from pathlib import Path
from typing import Annotated

import typer

from risemu.cli import options
from risemu.cli.common import print_json, stderr, stdout


def predict(
    file: options.ScenarioFile = None,
    state: Annotated[float | None, typer.Option(metavar="N", help="Set all elements to this state.")] = None,
    pattern: Annotated[
        Path | None,
        typer.Option(metavar="FILE[:NAME]", help="Take the states from arrays, a table, a grid or hex commands."),
    ] = None,
    draw: Annotated[int | None, typer.Option(min=0, help="Which of that file's patterns. [default: 0]")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the pattern, and the power over azimuth and frequency.")
    ] = None,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Predict the power that arrives in a scene, by default with the best phase configuration."""
    from risemu.formats.output import refuse_existing, spare_inputs
    from risemu.formats.readers.choices import split_choice
    from risemu.offline import prediction
    from risemu.scenario.loading import load_scenario

    scenario = load_scenario(file, overrides or (), seed=seed, preset=preset)
    if out:
        from risemu.report.prediction import NAMES, write_prediction  # Matplotlib is slow to import

        outputs = [out / name for name in NAMES]
        spare_inputs(outputs, [*scenario.files(), *(split_choice(pattern)[:1] if pattern else [])])
        for path in outputs:
            refuse_existing(path, overwrite)
    found = prediction.predict(scenario, state=state, pattern=pattern, draw=draw)
    written = write_prediction(out, found, overwrite) if out else []
    if as_json:
        figures = {name: getattr(found, name) for name in ("path_gain_db", "rx_power_dbm", "plate_gain_db")}
        print_json(figures | {"files": list(map(str, written))})
        return
    states = f"the states of {pattern}" if pattern else "the best states" if state is None else f"state {state:g}"
    stdout.print(f"Path gain       {found.path_gain_db:6.1f} dB with {states}")
    stdout.print(f"Received power  {found.rx_power_dbm:6.1f} dBm of {scenario.sender_power_dbm:g} dBm sent")
    stdout.print(f"Metal plate     {found.plate_gain_db:6.1f} dB in the panel's place")
    if out:
        stderr.print(f"Wrote {', '.join(path.name for path in written)} to {out}")
