"""The `states` command."""

import math
from pathlib import Path
from typing import Annotated

import typer

from risemu.cli import options
from risemu.cli.common import print_json, stderr, stdout
from risemu.cli.display import table
from risemu.errors import InputError

_PICTURES = (".png", ".pdf", ".svg")


def states(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Touchstone or CSV files, one per state; their folder; or a table."),
    ],
    parameter: Annotated[str | None, typer.Option(metavar="S21", help="Which to take. [default: S11]")] = None,
    plate: Annotated[Path | None, typer.Option(metavar="FILE", help="A metal plate in the panel's place.")] = None,
    empty: Annotated[Path | None, typer.Option(metavar="FILE", help="The empty holder.")] = None,
    gate_ns: Annotated[
        str | None,
        typer.Option(metavar="FROM,TO", help="Keep only the echoes between these delays; --plot shows them."),
    ] = None,
    carrier_hz: Annotated[
        float | None, typer.Option(help="Where to list the states. [default: the middle of their range]")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="TABLE.csv", help="Write a table over all frequencies.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw them: .png, .pdf or .svg.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """List a panel's measured states, apply references, and write them as a table."""
    import numpy as np

    from hw_model import checks
    from hw_model.surface.state_sweep import in_ghz
    from risemu.formats.output import refuse_existing, spare_inputs, write_atomically
    from risemu.formats.states.codebooks import files_behind, read_states
    from risemu.formats.states.state_tables import write_table
    from risemu.results.summary import decibels

    if out and out.suffix.lower() != ".csv":
        raise InputError("--out must end in .csv")
    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot must end in {', '.join(_PICTURES)}")
    outputs = [path for path in (out, plot) if path]
    spare_inputs(outputs, [file for path in (*paths, plate, empty) if path for file in files_behind(path)])
    for path in outputs:
        refuse_existing(path, overwrite)
    checks.carrier_hz(carrier_hz)

    gate = None if gate_ns is None else _gate(gate_ns)
    measured = read_states(paths, parameter=parameter, plate=plate, empty=empty, gate_ns=gate)
    sweep = measured.sweep
    hertz = sweep.frequencies_hz
    at_hz = None if hertz is None else float(hertz[0] + hertz[-1]) / 2
    if carrier_hz and sweep.varies:
        at_hz = carrier_hz
    values = measured.at(at_hz or 0)
    if out:
        write_table(out, sweep, overwrite)
    if plot:
        from risemu.report.states import states_figure  # Matplotlib is slow to import

        with write_atomically(plot, overwrite) as draft:
            states_figure(sweep, values, at_hz, measured.files, gate).savefig(draft, dpi=110)

    magnitudes_db = [decibels(abs(value) ** 2) for value in values]
    listed = list(zip(range(len(values)), sweep.names, magnitudes_db, np.angle(values, deg=True), strict=True))
    if as_json:
        report = {
            "frequencies": len(sweep.responses),
            "range_hz": None if hertz is None else [hertz[0], hertz[-1]],
            "frequency_hz": at_hz,
            "states": [dict(zip(("state", "name", "magnitude_db", "phase_deg"), row, strict=True)) for row in listed],
            "files": list(map(str, outputs)),
        }
        print_json(report)
        return
    heading = f"{len(values)} states"
    if hertz is not None and at_hz is not None:
        heading += f" at {at_hz / 1e9:g} GHz"
        heading += f", of {len(hertz)} frequencies from {in_ghz(hertz)}" if sweep.varies else ""
    stdout.print(heading)
    rows = table("State", "name", "magnitude, dB", "phase, °")
    for state, name, magnitude_db, phase_deg in listed:
        rows.add_row(str(state), name, f"{magnitude_db:.2f}", f"{phase_deg:.1f}")
    stdout.print(rows)
    if outputs:
        stderr.print(f"Wrote {' and '.join(map(str, outputs))}")


def _gate(text: str) -> tuple[float, float]:
    try:
        start_ns, stop_ns = map(float, text.split(","))
    except ValueError:
        start_ns = stop_ns = math.nan
    if not start_ns < stop_ns:
        raise InputError(f"--gate-ns takes two delays in nanoseconds, the earlier first, such as 15,25; not {text!r}")
    return start_ns, stop_ns
