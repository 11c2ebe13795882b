"""The `simulate` command."""

from typing import Annotated

import typer

from risemu.cli import options
from risemu.cli.common import print_json, stderr, stdout
from risemu.cli.display import progress
from risemu.errors import RunError

_LISTED_FAILURES = 20


def simulate(
    seeds: Annotated[int, typer.Option(min=1, help="How many fault schedules to run.")] = 500,
    first: Annotated[int, typer.Option(min=0, help="The first schedule's seed.")] = 0,
    replay: Annotated[
        int | None, typer.Option(min=0, metavar="SEED", help="Run this one, and print its messages.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Check the state machines' safety and recovery under seeded faults, in virtual time."""
    from risemu.simulation import world

    chosen = range(first, first + seeds) if replay is None else range(replay, replay + 1)
    failures: dict[int, str] = {}
    completed = 0
    failed = 0
    joint = 0
    packets = 0
    with progress("seeds", len(chosen)) as advance:
        for seed in chosen:
            outcome = world.simulate(seed)
            completed = completed + outcome.frames_completed
            failed = failed + outcome.frames_failed
            joint += outcome.frames_joint
            packets += outcome.packets
            if outcome.violation:
                failures[seed] = outcome.violation
            advance(1)
    if (shown := next(iter(failures), replay)) is not None:
        (stderr if as_json else stdout).print("\n".join(world.simulate(shown, record=True).messages))
    listed = [{"seed": seed, "violation": text} for seed, text in list(failures.items())[:_LISTED_FAILURES]]
    if as_json:
        counts = {"frames_completed": completed, "frames_joint": joint, "frames_failed": failed, "packets": packets}
        print_json({"seeds": len(chosen), "violations": len(failures), **counts, "failures": listed})
    else:
        stdout.print(
            f"{len(chosen)} seeds, {len(failures)} violations; {completed} frames completed, {failed} aborted; "
            f"{joint} served several users at once; {packets} packets arrived"
        )
        for failure in listed:
            stdout.print("seed {seed}: {violation}".format_map(failure))
    if failures:
        raise RunError(f"{len(failures)} seeds failed; `risemu simulate --replay {shown}` repeats the first")
