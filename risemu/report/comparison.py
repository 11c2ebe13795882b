"""Several runs on one page: their throughput over time, its distribution, and a table."""

import csv
import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from risemu.errors import InputError
from risemu.formats import output
from risemu.formats.notes import note
from risemu.report import markup, walk
from risemu.results.stored_run import StoredRun
from risemu.results.throughput import Throughput
from risemu.scenario.loading import load_scenario

MAX_RUNS = 20
_PICTURES = ("throughput.png", "cdf.png", "floor_plan.png")
_COLUMNS = {
    "name": ("Run", "{}"),
    "seconds": ("Time, s", "{:.3g}"),
    "delivered_mbit_s": ("Mbit/s", "{:.3g}"),
    "delivered_bps_hz": ("bit/s/Hz", "{:.2f}"),
    "p50_mbit_s": ("Median", "{:.3g}"),
    "p5_mbit_s": ("5%", "{:.3g}"),
    "pilot_share": ("Pilots", "{:.1%}"),
    "block_error_ratio": ("BLER", "{:.1%}"),
    "frames_failed": ("Failed", "{}"),
}
HEADINGS = [heading for heading, _ in _COLUMNS.values()]
LEGEND = (
    "After the mean throughput come its median and its 5th percentile in Mbit/s, the pilots' share of the air time, "
    "the block error ratio of first transmissions, and the frames that failed."
)


class Comparison:
    def __init__(self, runs: list[StoredRun]) -> None:
        self._runs = runs
        self.window_s = max(run.history.window_s(run.radio) for run in runs)
        """One for all, as the distribution of a throughput depends on it."""
        self._curves = [run.history.over(run.radio, self.window_s) for run in runs]
        self.figures = [run.figures(self.window_s) for run in runs]

    @property
    def cells(self) -> list[list[str]]:
        """Under `HEADINGS`."""
        return [[_shown(own[name], style) for name, (_, style) in _COLUMNS.items()] for own in self.figures]

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if len({own["delivered_is"] for own in self.figures}) > 1:
            warnings.append("some runs count the bytes that arrived, and those without data.code assume an ideal code")
        lengths_s = [own["seconds"] for own in self.figures]
        if max(lengths_s) > 1.1 * min(lengths_s) + self.window_s:
            warnings.append("the runs differ in length, so on a walk their figures are for different places")
        return warnings

    def write(self, folder: Path, overwrite: bool) -> None:
        """Raises InputError."""
        output.claim_folder(folder, ("compare.html", "compare.csv", *_PICTURES), overwrite)
        with markup.plot_style():
            figures = self._overlaid(_draw_over_time), self._overlaid(_draw_distribution), self._floor_plans()
            over_time, distribution, plans = (markup.png_of(figure) if figure else None for figure in figures)
        for name, png in zip(_PICTURES, (over_time, distribution, plans), strict=True):
            if png:
                with output.write_atomically(folder / name, overwrite) as draft:
                    draft.write_bytes(png)
        windows = f"windows of {1000 * self.window_s:g} ms"
        parts = [
            markup.head("risemu comparison"),
            *(f'<p class="warning">Warning: {warning}</p>' for warning in self.warnings),
            markup.section("Throughput over time", f"What was delivered to all users, in {windows}.", over_time),
            markup.section("Along the route", "Each run from above. A route starts at its white dot.", plans),
            markup.section("Distribution", f"The share of those {windows} with at most this throughput.", distribution),
            f"<h2>In numbers</h2><p>{LEGEND}</p>{markup.table(HEADINGS, self.cells)}</html>\n",
        ]
        output.write_text(folder / "compare.csv", self._as_csv(), overwrite)
        output.write_text(folder / "compare.html", "\n".join(parts), overwrite)

    def _overlaid(self, draw: Callable[..., None]) -> Figure:
        figure = Figure((10, 3.4), layout="constrained")
        axes = figure.subplots()
        for number, curve in enumerate(self._curves):
            draw(axes, curve, color=f"C{number}", linestyle="-" if number < 10 else "--")
        names = [run.name for run in self._runs]
        legend = figure.legend(axes.lines, ["run"] * len(names), loc="outside upper center", ncols=5, frameon=False)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)  # Matplotlib would drop a label that starts with an underscore
        axes.set_xlim(left=0)
        axes.set_ylim(bottom=0)
        return figure

    def _floor_plans(self) -> Figure | None:
        plans = [(run.name, _floor_plan(run), curve) for run, curve in zip(self._runs, self._curves, strict=True)]
        drawn = [(name, plan, curve) for name, plan, curve in plans if plan]
        return walk.along_routes(drawn) if drawn else None

    def _as_csv(self) -> str:
        text = io.StringIO()
        rows = csv.DictWriter(text, list(self.figures[0]))
        rows.writeheader()
        for own in self.figures:
            cells = {name: output.csv_text(value) if isinstance(value, str) else value for name, value in own.items()}
            rows.writerow({name: "" if value != value else value for name, value in cells.items()})
        return text.getvalue()


def _shown(value: Any, style: str) -> str:
    return "–" if isinstance(value, float) and math.isnan(value) else style.format(value)


def _floor_plan(run: StoredRun) -> walk.FloorPlan | None:
    try:
        return walk.floor_plan_of(load_scenario(run.folder / "scenario.toml"))
    except InputError as error:
        note(f"{run.name} gets no floor plan: {error}")
        return None


def _draw_over_time(axes: Axes, curve: Throughput, **style: Any) -> None:
    axes.step(curve.edges_s, np.append(curve.mbit_s, curve.mbit_s[-1]), where="post", clip_on=False, **style)
    axes.set(xlabel="air time, s", ylabel=walk.THROUGHPUT_LABEL)


def _draw_distribution(axes: Axes, curve: Throughput, **style: Any) -> None:
    axes.ecdf(curve.mbit_s, clip_on=False, **style)
    axes.set(xlabel=walk.THROUGHPUT_LABEL, ylabel="cumulative share of the time")
