"""A study's curves, as PNG and PDF."""

import itertools
from collections import defaultdict
from pathlib import Path
from typing import Any

import matplotlib.ticker
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from risemu.formats.output import write_atomically
from risemu.sweeps.statistics import Result
from risemu.sweeps.study import Study

_LABELS = {
    "nmse_db": "NMSE, dB",
    "chapter_nmse": "The chapter's NMSE: Σ ‖H − Ĥ‖ / ‖H‖",
    "rate_achieved": "Rate, bit/s/Hz",
    "rate_perfect_csi": "Rate with perfect knowledge, bit/s/Hz",
    "rate_random": "Rate with random states, bit/s/Hz",
    "rate_effective": "Effective rate, bit/s/Hz",
    "rate_delivered": "Delivered rate, bit/s/Hz",
    "ber": "Bit error ratio",
    "evm": "EVM",
    "pilot_slots": "Pilot slots per frame",
    "power_w": "The surface's mean power, W (assumed draws)",
    "mbit_per_j": "Delivered Mbit/J (assumed draws)",
}
_DASHED = {"nmse_db": "Cramér–Rao bound", "rate_achieved": "with perfect knowledge"}


def draw_all(study: Study, results: list[Result], folder: Path) -> None:
    # A user's $ stays a dollar sign.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        for metric in study.file.plots:
            figure = _draw(study, results, metric)
            for suffix in ("png", "pdf"):
                with write_atomically(folder / f"{metric}.{suffix}", overwrite=True) as draft:
                    figure.savefig(draft, dpi=110)


def _draw(study: Study, results: list[Result], metric: str) -> Figure:
    curves: dict[tuple[str, str], list[Result]] = defaultdict(list)
    for result in results:
        others = (
            f"{key.rpartition('.')[2]} = {value}" for key, value in zip(study.keys[1:], result.point[1:], strict=True)
        )
        method = [result.method] if study.file.methods or len(study.keys) < 2 else []
        curves[", ".join([*method, *others]), result.metric].append(result)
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
            np.maximum(low, mean / 10) if metric in ("chapter_nmse", "ber") else low,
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
    if metric in ("chapter_nmse", "ber") and any(result.mean > 0 for result in results if result.metric == metric):
        axes.set_yscale("log")
    if not isinstance(x[0], str) and min(x) > 0 and max(x) >= 20 * min(x):
        axes.set_xscale("log")
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set_major_formatter(plain)
            axis.set_minor_formatter(matplotlib.ticker.NullFormatter())
    axes.set(xlabel=study.keys[0] if study.keys else "", ylabel=_LABELS[metric], title=study.file.title)
    axes.grid(alpha=0.3, which="both")
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _positions(values: list[Any]) -> list[Any]:
    """Anything but numbers is spaced evenly, under its own name."""
    return values if all(type(value) in (int, float) for value in values) else list(map(str, values))
