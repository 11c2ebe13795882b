"""The command line. A command imports its machinery when it runs, so that `--help` stays quick."""

import io
import os
import sys
from typing import Annotated

import typer

from risemu.cli import (
    calibrate,
    conformance,
    emulation,
    files,
    pcap,
    predict,
    processes,
    simulate,
    states,
    studies,
    vectors,
)
from risemu.cli.common import stderr
from risemu.cli.display import compile_bar
from risemu.errors import InputError, RunError

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"token_normalize_func": str.lower},  # choices match in any letter case
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"risemu {version('risemu')}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Emulate the firmware of a receiving reconfigurable intelligent surface."""


app.command()(emulation.run)
app.command()(processes.controller)
app.command()(processes.ue)
app.command()(files.estimate)
app.command()(files.optimize)
app.command()(files.inspect)
app.command()(states.states)
app.command()(predict.predict)
app.command()(calibrate.calibrate)
app.command()(processes.status)
app.command()(processes.keygen)
app.command()(pcap.messages)
app.command()(pcap.dissector)
app.command()(conformance.conformance)
app.command()(vectors.vectors)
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
        with compile_bar():
            app(prog_name="risemu")
    except (InputError, RunError) as error:
        stderr.print(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
