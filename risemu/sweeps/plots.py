"""A study's means and distributions, as PNG and PDF."""

import itertools
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import matplotlib.ticker
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from risemu.formats.output import write_atomically
from risemu.sweeps.labels import METRICS, key_label, value_text
from risemu.sweeps.statistics import Result, value_of
from risemu.sweeps.study import Study
from risemu.sweeps.workers import Trials

_DASHED = {"nmse_db": "Cramér–Rao bound", "rate_achieved": "with perfect knowledge"}
_LOGARITHMIC = ("chapter_nmse", "ber", "block_error_ratio")
_PANELS_IN_A_ROW = 3
_LONGEST_BESIDE_ANOTHER = 48
"""Characters of a legend's entry."""


def draw_all(study: Study, results: list[Result], by_cell: list[Trials], folder: Path) -> None:
    # A user's $ stays a dollar sign.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        for metric in study.file.plots:
            _save(draw_means(study, results, metric), folder / metric)
        for metric in study.file.cdfs:
            _save(draw_cdfs(study, by_cell, metric), folder / f"{metric}_cdf")


def _save(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        with write_atomically(stem.with_suffix(suffix), overwrite=True) as draft:
            figure.savefig(draft, dpi=110)


def _curve_name(study: Study, method: str, point: tuple[Any, ...]) -> str:
    others = [key_label(key).at(value) for key, value in zip(study.keys[1:], point[1:], strict=True)]
    return ", ".join([method, *others] if study.file.methods or not others else others)


def _add_legend(figure: Figure, handles: list[Any], labels: list[str]) -> None:
    columns = 2 if max(map(len, labels)) <= _LONGEST_BESIDE_ANOTHER else 1
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def draw_cdfs(study: Study, by_cell: list[Trials], metric: str) -> Figure:
    """A panel for each value of the grid's first key, with the curves and colours of the means' plot."""
    panels: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for cell, trials in zip(study.cells, by_cell, strict=True):
        title = key_label(study.keys[0]).at(cell.point[0]) if study.keys else ""
        values = np.array([value_of(metric, trial) for trial in trials])
        panels[title][_curve_name(study, cell.method, cell.point)] = values[np.isfinite(values)]
    rows = math.ceil(len(panels) / _PANELS_IN_A_ROW)
    columns = math.ceil(len(panels) / rows)
    figure = Figure((max(7, 3 * columns), 2.2 + 2.4 * rows), layout="constrained")
    handles = {}
    for number, (title, curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number, sharex=figure.axes[0] if figure.axes else None)
        for index, (name, values) in enumerate(curves.items()):
            style: dict[str, Any] = {"color": f"C{index}", "linestyle": ("-", "--", ":")[index // 10 % 3]}
            handles[name] = Line2D([], [], **style)
            if len(values):
                axes.ecdf(values, linewidth=1.3, **style)
        axes.set(xlabel=METRICS[metric], ylabel="Share of trials (CDF)", title=title, ylim=(0, 1))
        axes.grid(alpha=0.3)
    figure.suptitle(study.file.title)
    _add_legend(figure, list(handles.values()), list(handles))
    return figure


def draw_means(study: Study, results: list[Result], metric: str) -> Figure:
    curves: dict[tuple[str, str], list[Result]] = defaultdict(list)
    for result in results:
        curves[_curve_name(study, result.method, result.point), result.metric].append(result)
    figure = Figure((7, 4.6), layout="constrained")
    axes = figure.subplots()
    handles: list[Any] = []
    labels = []
    names = [name for name, own in curves if own == metric]
    for name, marker in zip(names, itertools.cycle("osD^v<>P*Xh")):
        curve = curves[name, metric]
        x = _positions([result.point[0] if result.point else name for result in curve])
        mean, low, high, dashed = np.array([result[3:7] for result in curve]).T
        (line,) = axes.plot(x, mean, marker=marker, markersize=4, linewidth=1.3)
        axes.vlines(
            x,
            np.maximum(low, mean / 10) if metric in _LOGARITHMIC else low,
            high,
            line.get_color(),
            linewidth=1,
        )
        if metric == "rate_achieved":
            dashed = np.array([result.mean for result in curves[name, "rate_perfect_csi"]])
        axes.plot(x, dashed, "--" if len(x) > 1 else "_", color=line.get_color(), linewidth=0.8)
        handles.append(line)
        labels.append(name)
    if metric == "rate_achieved" or any(
        np.isfinite(result.cramer_rao) for result in results if result.metric == metric
    ):
        handles.append(Line2D([], [], linestyle="--", color="gray", linewidth=0.8))
        labels.append(_DASHED[metric])
    plain = matplotlib.ticker.FuncFormatter(lambda value, _: f"{value:g}")
    if metric in _LOGARITHMIC and any(result.mean > 0 for result in results if result.metric == metric):
        axes.set_yscale("log")
    if not isinstance(x[0], str) and min(x) > 0 and max(x) >= 20 * min(x):
        axes.set_xscale("log")
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set_major_formatter(plain)
            axis.set_minor_formatter(matplotlib.ticker.NullFormatter())
    axes.set(xlabel=key_label(study.keys[0]).axis if study.keys else "", ylabel=METRICS[metric], title=study.file.title)
    axes.grid(alpha=0.3, which="both")
    _add_legend(figure, handles, labels)
    return figure


def _positions(values: list[Any]) -> list[Any]:
    """Anything but numbers is spaced evenly, under its own name."""
    return values if all(type(value) in (int, float) for value in values) else list(map(value_text, values))
