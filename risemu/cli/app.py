"""The command line. A command imports its machinery when it runs, so that `--help` stays quick."""

import io
import os
import sys

import typer

from risemu.cli import conformance, emulation, files, processes, simulate, studies
from risemu.cli.common import stderr
from risemu.errors import InputError, RunError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def _about() -> None:
    """Emulate the firmware of a receiving reconfigurable intelligent surface."""


app.command()(emulation.run)
app.command()(processes.controller)
app.command()(processes.ue)
app.command()(files.estimate)
app.command()(files.optimize)
app.command()(files.inspect)
app.command()(processes.status)
app.command()(processes.keygen)
app.command()(conformance.conformance)
app.command()(simulate.simulate)
app.command()(emulation.profile)
app.command()(emulation.compare)
app.command()(studies.sweep)
app.command()(studies.reproduce)


def main() -> None:
    # BLAS threads ignore container quotas and fight the other processes; this must precede the import of NumPy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no µ
    try:
        app(prog_name="risemu")
    except (InputError, RunError) as error:
        stderr.print(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
