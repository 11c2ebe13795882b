"""The command line. A command imports its machinery when it runs, so that `--help` stays quick."""

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from risemu.cli.commands import (
    bridge,
    calibrate,
    compare,
    conformance,
    dataset,
    emulation,
    files,
    pcap,
    predict,
    processes,
    simulate,
    states,
    studies,
    trace,
    ue,
    vectors,
)
from risemu.cli.common import stderr
from risemu.cli.display import compile_bar
from risemu.cli.overview import CommandsByJob
from risemu.errors import InputError, RunError
from risemu.formats.notes import telling

app = typer.Typer(
    cls=CommandsByJob,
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


_COMMANDS_BY_JOB: dict[str, list[Callable[..., None]]] = {
    "Emulate a link": [
        emulation.run,
        compare.compare,
        studies.sweep,
        studies.reproduce,
        dataset.dataset,
        bridge.bridge,
    ],
    "Run the processes yourself": [processes.controller, ue.ue, processes.status, processes.keygen],
    "Work on your own data": [
        files.inspect,
        files.optimize,
        files.estimate,
        calibrate.calibrate,
        states.states,
        predict.predict,
        trace.trace,
    ],
    "Test your own code": [conformance.conformance, vectors.vectors, simulate.simulate],
    "See messages and timing": [pcap.messages, pcap.dissector, emulation.profile],
}
for job, commands in _COMMANDS_BY_JOB.items():
    for command in commands:
        app.command(rich_help_panel=job)(command)


def main() -> None:
    # BLAS threads ignore container quotas and fight the other processes; this must precede the import of NumPy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no µ
    try:
        with compile_bar(), telling():
            app(prog_name="risemu")
    except (InputError, RunError) as error:
        stderr.print(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
