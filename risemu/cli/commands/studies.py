"""The Monte Carlo commands: `sweep` and `reproduce`."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from risemu.cli import options
from risemu.cli.common import print_json, stderr, stdout
from risemu.cli.display import progress, table
from risemu.errors import InputError

if TYPE_CHECKING:
    from risemu.sweeps.statistics import Result
    from risemu.sweeps.study import Study

_MOST_ROWS = 40
"""Of a study's table on the terminal: about one screen."""

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The same folder resumes. [default: under results/]")]
Trials = Annotated[int | None, typer.Option(min=1, help="Channel draws per point, in place of the file's.")]
Workers = Annotated[int | None, typer.Option(min=1, max=1024, help="Local processes. [default: one per core]")]
Scheduler = Annotated[str | None, typer.Option(metavar="URL", help="Run on this Dask cluster instead.")]


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml")],
    out: Out = None,
    trials: Trials = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Run a study over a grid of scenarios, and write its table and plots."""
    from risemu.sweeps.study import load_study

    study = load_study(file, trials, _shared(overrides, seed), preset)
    _run({out or Path("results", file.stem): study}, workers, scheduler, overwrite, as_json)


def reproduce(
    figures: Annotated[list[str] | None, typer.Argument(metavar="[FIGURE...]", help="[default: all ten]")] = None,
    list_only: Annotated[bool, typer.Option("--list", help="Name the figures, and run none.")] = False,
    out: Out = None,
    trials: Annotated[int, typer.Option(min=1, help="Channel draws per point; 2 gives a quick look.")] = 200,
    workers: Workers = None,
    scheduler: Scheduler = None,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Redraw the chapter's result figures, each in a folder of its name."""
    from risemu.sweeps.study import figure_files, load_study

    files = figure_files()
    figures = [name.lower() for name in figures or ()]
    if unknown := [name for name in figures if name not in files]:
        raise InputError(f"unknown figure {unknown[0]!r}; choose from {', '.join(files)}")
    studies = {name: load_study(files[name], trials, _shared(overrides, seed), preset) for name in figures or files}
    if list_only and as_json:
        print_json(
            {
                "figures": [
                    {"name": name, "title": s.file.title, "file": str(files[name])} for name, s in studies.items()
                ]
            }
        )
    elif list_only:
        stdout.print("\n".join(f"{name:19}{study.file.title}" for name, study in studies.items()))
    else:
        folder = out or Path("results", f"reproduction-{trials}")
        _run({folder / name: study for name, study in studies.items()}, workers, scheduler, overwrite, as_json)


def _shared(overrides: list[str] | None, seed: int | None) -> dict[str, Any]:
    from risemu.scenario.keys import parse_assignment

    return dict(map(parse_assignment, overrides or ())) | ({} if seed is None else {"seed": seed})


def _run(
    studies: dict[Path, "Study"], workers: int | None, scheduler: str | None, overwrite: bool, as_json: bool
) -> None:
    from risemu.sweeps.runner import run_studies

    results = run_studies(studies, workers, scheduler, overwrite, partial(progress, "trials"))
    if as_json:
        described = [
            {"folder": str(folder), "keys": study.keys, "results": [result._asdict() for result in own]}
            for (folder, study), own in zip(studies.items(), results, strict=True)
        ]
        print_json({"studies": described})
    for (folder, study), own in zip(studies.items(), results, strict=True):
        if not as_json:
            _show_results(study, own)
        pictures = [*study.file.plots, *(f"{metric}_cdf" for metric in study.file.cdfs)]
        (stderr if as_json else stdout).print(
            f"{folder}: results.csv, trials.csv" + "".join(f", {name}.png" for name in pictures)
        )


def _show_results(study: "Study", results: list["Result"]) -> None:
    """The metrics that are plotted, as the mean and half its 95% interval."""
    metrics = study.file.plots or ("rate_delivered",)
    columns = [[result for result in results if result.metric == metric] for metric in metrics]
    rows = list(zip(*columns, strict=True))
    shown = table("method", *study.keys, *metrics)
    for column in shown.columns:
        column.overflow = "fold"  # a number that is cut short would mislead
    for row in rows[:_MOST_ROWS]:
        shown.add_row(row[0].method, *map(str, row[0].point), *map(_with_interval, row))
    stdout.print(shown)
    if len(rows) > _MOST_ROWS:
        stdout.print(f"and {len(rows) - _MOST_ROWS} more rows in results.csv")


def _with_interval(result: "Result") -> str:
    if math.isnan(result.mean):
        return "-"
    reach = result.ci_high - result.mean
    return f"{result.mean:.4g}" + ("" if math.isnan(reach) else f" ± {reach:.2g}")
