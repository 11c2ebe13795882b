"""The `compare` command."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from risemu.cli import options
from risemu.cli.common import print_json, stderr, stdout
from risemu.cli.display import table
from risemu.errors import InputError, RunError

if TYPE_CHECKING:
    from risemu.profiling.compare import Change


class Statistic(StrEnum):
    p50 = "p50"
    p90 = "p90"
    p99 = "p99"
    max = "max"


def compare(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="The folders of runs or profiles, or their summary.json.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a page and pictures that overlay their throughput.")
    ] = None,
    statistic: Annotated[Statistic, typer.Option(help="Of the latencies.")] = Statistic.p50,
    max_slowdown: Annotated[
        float | None, typer.Option(metavar="PERCENT", help="Exit with 1 if the turnaround grew by more.")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Set runs side by side: their throughput, or for two without --out, their latencies."""
    from risemu.profiling import compare as comparing

    if len(runs) < 2:
        raise InputError("compare needs two runs or more")
    if max_slowdown is not None and len(runs) > 2:
        raise InputError(f"--max-slowdown judges the second run against the first, so it takes two, not {len(runs)}")
    shows_latencies = len(runs) == 2 and out is None
    judges = shows_latencies or max_slowdown is not None
    changes = comparing.compare(runs[0], runs[1], statistic.value) if judges else {}
    if shows_latencies:
        _show_latencies(changes, statistic, as_json)
    else:
        _show_throughput(runs, out, overwrite, as_json)
    if max_slowdown is not None and (growth := changes["turnaround"].percent) > max_slowdown:
        raise RunError(f"the turnaround's {statistic.value} grew by {growth:.1f}%; {max_slowdown:g}% is allowed")


def _show_latencies(changes: dict[str, "Change"], statistic: Statistic, as_json: bool) -> None:
    if as_json:
        print_json({name: {**change._asdict(), "percent": change.percent} for name, change in changes.items()})
        return
    rows = table(f"{statistic.value}, µs", "before", "after", "change")
    for name, change in changes.items():
        percent = f"{change.percent:+.1f}%" if change.before_us else "–"
        rows.add_row(name, f"{change.before_us:.0f}", f"{change.after_us:.0f}", percent)
    stdout.print(rows)
    stderr.print("With --out DIR, it compares their throughput.")


def _show_throughput(runs: list[Path], out: Path | None, overwrite: bool, as_json: bool) -> None:
    from risemu.report.comparison import HEADINGS, LEGEND, MAX_RUNS, Comparison
    from risemu.results.stored_run import read_runs

    if len(runs) > MAX_RUNS:
        raise InputError(f"compare takes up to {MAX_RUNS} runs, not {len(runs)}")
    comparison = Comparison(read_runs(runs))
    if out:
        comparison.write(out, overwrite)
    if as_json:
        print_json({"window_s": comparison.window_s, "runs": comparison.figures, "warnings": comparison.warnings})
    else:
        rows = table(*HEADINGS)
        for cells in comparison.cells:
            rows.add_row(*cells)
        stdout.print(rows)
        stdout.print(LEGEND)
        for warning in comparison.warnings:
            stdout.print(f"Warning: {warning}")
    if out:
        stderr.print(f"The pictures are in {out}; start with compare.html.")
