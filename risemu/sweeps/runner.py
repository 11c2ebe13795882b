"""Running studies to their end, or on from where they stopped."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path

from hw_model import checks
from risemu.children.signals import raising_on_signal
from risemu.errors import InputError
from risemu.formats.output import write_text
from risemu.scenario.files import measured_codebooks
from risemu.scenario.loading import Presets
from risemu.sweeps import plots, statistics
from risemu.sweeps.statistics import Result
from risemu.sweeps.store import Store
from risemu.sweeps.study import Study, load_study
from risemu.sweeps.workers import Task, Trials, local_cores, run_locally, run_on_dask

Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]
"""Given the number of trials still to run, yields a function that is told of finished ones."""


def run_studies(
    studies: Mapping[Path, Study],
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress = lambda total: nullcontext(lambda steps: None),
) -> list[list[Result]]:
    """Each study has its own folder. A cell that occurs twice, in one study or in two, runs once."""
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("workers must be at least 1, and cannot be chosen for a Dask scheduler")
    stores = [Store(folder, study, overwrite) for folder, study in studies.items()]
    kept = [store.finished() for store in stores]
    # Studies share what today's firmware has made; older trials stay in the study that holds them.
    done = {task: own[task] for store, own in zip(stores, kept, strict=True) for task in own if store.is_current(task)}
    names: dict[Task, str] = {}
    for store, own in zip(stores, kept, strict=True):
        store.note_older(own)
        for cell, batches in zip(store.study.cells, store.tasks, strict=True):
            measured_codebooks(cell.scenario.surface, cell.scenario.radio)  # or each worker would give their notes
            names |= {task: store.study.describe(cell) for task in batches if task not in own}
    if tasks := [task for task in names if task not in done]:
        finished = run_on_dask(tasks, scheduler) if scheduler else run_locally(tasks, workers or local_cores())
        interrupting = raising_on_signal("interrupted; the same command, without --overwrite, resumes the sweep")
        with interrupting, closing(finished), progress(sum(task.trials for task in tasks)) as advance:
            for task, outcome in finished:
                if isinstance(outcome, Exception):
                    raise type(outcome)(f"{names[task]}: {outcome}")
                for store, own in zip(stores, kept, strict=True):
                    if task not in own:
                        store.keep(task, outcome)
                done[task] = outcome
                advance(task.trials)
    return [_conclude(store, done) for store in stores]


def _conclude(store: Store, done: Mapping[Task, Trials]) -> list[Result]:
    study = store.study
    kept = store.finished()
    for task in (task for tasks in store.tasks for task in tasks if task not in kept):
        store.keep(task, done[task])  # another study had it already
    by_cell = [[trial for task in tasks for trial in kept.get(task) or done[task]] for tasks in store.tasks]
    results = statistics.summarize(study, by_cell)
    write_text(store.folder / "results.csv", statistics.results_csv(study, results), overwrite=True)
    write_text(store.folder / "trials.csv", statistics.trials_csv(study, by_cell), overwrite=True)
    write_text(store.folder / "timings.csv", statistics.timings_csv(study, by_cell), overwrite=True)
    plots.draw_all(study, results, by_cell, store.folder)
    return results


def sweep(
    file: str | Path,
    out: str | Path,
    *,
    trials: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    preset: Presets = None,
) -> list[Result]:
    """Run or resume a sweep file's study in the folder `out`. Raises InputError or RunError."""
    if workers is not None:
        workers = checks.count("workers", workers)
    return run_studies({Path(out): load_study(file, trials, preset=preset)}, workers, scheduler, overwrite)[0]
