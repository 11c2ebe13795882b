"""Which firmware made a study's trials, so that a resumed study never mixes two without a word."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path

from risemu.formats.notes import note
from risemu.sweeps.study import FIGURE_OF, Study
from risemu.sweeps.workers import Task, Trials

_PACKAGES = ("controller", "hw_model", "protocol", "ue_emulator")
_CELLS_NAMED = 8


@cache
def firmware_digest() -> str:
    root = Path(__file__).parents[2]
    digest = hashlib.sha256()
    for name in sorted(path.as_posix() for package in _PACKAGES for path in (root / package).rglob("*.py")):
        digest.update(Path(name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def note_older_trials(
    folder: Path,
    study: Study,
    tasks: list[list[Task]],
    finished: Mapping[Task, Trials],
    older: Collection[Task],
) -> None:
    """`tasks` are by cell."""

    def tell(batches: Collection[Task], what: str) -> None:
        spans = [_spans([task for task in own if task in batches]) for own in tasks]
        cells = [f"{study.describe(cell)}: trials {own}" for cell, own in zip(study.cells, spans, strict=True) if own]
        if len(spans) > 1 and len(set(spans)) == 1:
            cells = [f"trials {spans[0]} of every cell"]
        rest = f"; and {len(cells) - _CELLS_NAMED} more cells" if len(cells) > _CELLS_NAMED else ""
        count = sum(task.trials for own in tasks for task in own if task in batches)
        total = study.file.trials
        note(f"{folder}: {count} of {total * len(tasks)} trials {what} ({'; '.join(cells[:_CELLS_NAMED])}{rest})")

    if older:
        tell(older, "were made by other firmware, and stay unless you pass --overwrite")
    lacking = defaultdict(set)
    coded = {task for cell, own in zip(study.cells, tasks, strict=True) if cell.scenario.coded for task in own}
    for task, trials in finished.items():
        expected = [metric for metric in FIGURE_OF if metric != "block_error_ratio" or task in coded]
        if metrics := [metric for metric in expected if any(FIGURE_OF[metric] not in one for one in trials)]:
            lacking[" and ".join(metrics)].add(task)
    for names, batches in lacking.items():
        tell(batches, f"lack {names}, and do not count there")


def _spans(batches: list[Task]) -> str:
    spans: list[list[int]] = []
    for task in batches:
        if not spans or spans[-1][1] != task.first:
            spans.append([task.first, task.first])
        spans[-1][1] += task.trials
    return ", ".join(f"{first}–{end - 1}" for first, end in spans)
