"""From trials to the rows of a tidy table."""

import csv
import io
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from risemu.formats.output import FORMAT_VERSION, csv_text
from risemu.results.summary import decibels
from risemu.sweeps.study import FIGURE_OF, Study
from risemu.sweeps.workers import Trials


class Result(NamedTuple):
    """One metric of one cell. What does not exist is NaN."""

    method: str
    point: tuple[Any, ...]
    metric: str
    mean: float
    ci_low: float
    ci_high: float
    """The mean's 95% confidence interval, by Student's t."""
    cramer_rao: float
    trials: int


def summarize(study: Study, by_cell: list[Trials]) -> list[Result]:
    results = []
    for cell, trials in zip(study.cells, by_cell, strict=True):
        draws = np.arange(len(trials))
        stored = cell.scenario.stored_channels()
        if stored and stored.time_s is None:
            draws = draws * study.file.frames % len(stored.h1)
        for metric, figure in FIGURE_OF.items():
            values = np.array([trial.get(figure, math.nan) for trial in trials])
            known = ~np.isnan(values)
            bound = math.nan
            values = values[known]
            count = int(known.sum())
            mean = float(values.mean()) if count else math.nan
            reach = _reach(values, draws[known])
            if metric == "nmse_db":
                # To first order in decibels, where the interval cannot reach below a ratio of zero.
                reach = 10 / math.log(10) * reach / (mean or math.nan)
                mean = decibels(mean)
                bound = decibels(sum(trial.get("bound", math.nan) for trial in trials) / len(trials))
            results.append(Result(cell.method, cell.point, metric, mean, mean - reach, mean + reach, bound, count))
    return results


def _reach(values: np.ndarray, draws: np.ndarray) -> float:
    """Half the interval. Trials that come back to the same draw of a file count as one."""
    groups = np.unique(draws, return_inverse=True)[1]
    means = np.bincount(groups, values) / np.bincount(groups)
    count = len(means)
    return float(stdtrit(count - 1, 0.975) * means.std(ddof=1) / count**0.5) if count > 1 else math.nan


def results_csv(study: Study, results: list[Result]) -> str:
    return _csv(study, Result._fields[2:], results)


def value_of(metric: str, trial: dict[str, float]) -> float:
    """NaN where the trial lacks it."""
    value = trial.get(FIGURE_OF[metric], math.nan)
    return decibels(value) if metric == "nmse_db" else value


def trials_csv(study: Study, by_cell: list[Trials]) -> str:
    rows = (
        (cell.method, cell.point, number, *(value_of(metric, trial) for metric in FIGURE_OF))
        for cell, trials in zip(study.cells, by_cell, strict=True)
        for number, trial in enumerate(trials)
    )
    return _csv(study, ["trial", *FIGURE_OF], rows)


def timings_csv(study: Study, by_cell: list[Trials]) -> str:
    """Apart from the results, which so are the same byte for byte on every run."""
    names = ("estimate_us", "optimize_us")
    rows = [
        (cell.method, cell.point, *(round(float(np.median([trial[name] for trial in trials]))) for name in names))
        for cell, trials in zip(study.cells, by_cell, strict=True)
    ]
    return _csv(study, [f"median_{name}" for name in names], rows)


def _csv(study: Study, columns: Iterable[str], rows: Iterable[tuple[Any, ...]]) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return f"{value:.10g}" if math.isfinite(value) else ""
        return value if isinstance(value, int) else csv_text(str(value))

    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(["method", *study.keys, *columns, "format_version"])
    table.writerows([*map(cell, (method, *point, *figures)), FORMAT_VERSION] for method, point, *figures in rows)
    return text.getvalue()
