"""A study's folder: what is being studied, and every finished batch of trials in a file of its own."""

import dataclasses
import hashlib
import json
import tomllib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.formats.output import FORMAT_VERSION, claim_folder, write_text
from risemu.formats.readers.text import read_text
from risemu.formats.states.codebooks import files_behind
from risemu.scenario.model import Scenario
from risemu.sweeps.provenance import firmware_digest, note_older_trials
from risemu.sweeps.study import FIGURE_OF, Study
from risemu.sweeps.workers import Task, Trials

BATCH = 20
"""Trials in a stored part. Fewer lose less to an interruption, and make more files. Stored sweeps depend on it."""
_PLOTS = [f"{metric}{kind}.{suffix}" for metric in FIGURE_OF for kind in ("", "_cdf") for suffix in ("png", "pdf")]
_OURS = ("study.json", "parts/[0-9][0-9][0-9][0-9]-*.json", "results.csv", "trials.csv", "timings.csv", *_PLOTS)
_MAX_MANIFEST_BYTES = 2**26


class Store:
    def __init__(self, folder: Path, study: Study, overwrite: bool) -> None:
        """Raises InputError if the folder holds another study."""
        self.folder = folder
        self._overwrite = overwrite
        self._manifest = _manifest(study)
        self._resumed = not overwrite and (folder / "study.json").exists()
        if self._resumed:
            study = self._as_stored(study)
        self.study = study
        self._older: set[Task] = set()
        trials = study.file.trials
        frames = study.file.frames
        self.tasks = [
            [
                Task(cell.scenario.model_dump_json(), frames, first, min(BATCH, trials - first))
                for first in range(0, trials, BATCH)
            ]
            for cell in study.cells
        ]
        """By cell."""
        self._paths = {
            task: folder / "parts" / f"{cell:04}-{task.first:07}.json"
            for cell, tasks in enumerate(self.tasks)
            for task in tasks
        }
        claim_folder(folder, () if overwrite or self._resumed else _OURS, overwrite=False)

    def finished(self) -> dict[Task, Trials]:
        found = {}
        for task, path in self._paths.items() if self._resumed else ():
            with suppress(OSError, ValueError, KeyError, TypeError):  # what cannot be read is run again
                batch = json.loads(path.read_bytes())
                if len(batch["trials"]) == task.trials:
                    found[task] = batch["trials"]
                    if batch.get("firmware") != firmware_digest():
                        self._older.add(task)
        return found

    def is_current(self, task: Task) -> bool:
        """Whether today's firmware made a finished batch."""
        return task not in self._older

    def note_older(self, finished: dict[Task, Trials]) -> None:
        note_older_trials(self.folder, self.study, self.tasks, finished, self._older)

    def keep(self, task: Task, trials: Trials) -> None:
        """The first result claims the folder, so that a study that cannot run at all leaves it as it was."""
        if task not in self._paths:
            return
        if not self._resumed:
            claim_folder(self.folder, _OURS, self._overwrite)
            write_text(self.folder / "study.json", json.dumps(self._manifest), overwrite=False)
            self._resumed = True
        batch = {"format_version": FORMAT_VERSION, "firmware": firmware_digest(), "trials": trials}
        write_text(self._paths[task], json.dumps(batch), overwrite=True)

    def _as_stored(self, study: Study) -> Study:
        """`study` with the scenarios that it was begun with, which may have fixed what is "auto" now.

        They are compared once read, so that a release that adds a key still resumes older studies.
        """
        try:
            stored = json.loads(read_text(self.folder / "study.json", _MAX_MANIFEST_BYTES))
            pairs = [
                (
                    cell,
                    Scenario.model_validate(data).model_copy(update={"format_version": cell.scenario.format_version}),
                )
                for cell, data in zip(study.cells, stored["scenarios"], strict=True)
            ]
            same = stored | {"scenarios": None} == self._manifest | {"scenarios": None}
            same = same and all(_agrees(cell.scenario, then) for cell, then in pairs)
        except (ValueError, KeyError, TypeError, RecursionError):
            same = False
        if not same:
            raise InputError(f"{self.folder} holds a different study; choose another folder, or pass --overwrite")
        if any(cell.scenario != then for cell, then in pairs):
            note(f'{self.folder}: keys that are "auto" now keep the values in study.json; --overwrite starts afresh')
        return dataclasses.replace(study, cells=tuple(cell._replace(scenario=then) for cell, then in pairs))


def _agrees(now: BaseModel, then: BaseModel) -> bool:
    """A key that a section leaves out of its dump is "auto" too."""
    stored = then.model_dump(mode="json")
    return all(
        _agrees(getattr(now, key), getattr(then, key))
        if isinstance(getattr(now, key), BaseModel) and isinstance(getattr(then, key), BaseModel)
        else value in ("auto", stored.get(key))
        for key, value in now.model_dump(mode="json").items()
    )


def _manifest(study: Study) -> dict[str, Any]:
    @cache
    def digest(path: Path) -> str:
        try:
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    scenarios = [cell.scenario for cell in study.cells]
    named = dict.fromkeys(path for scenario in scenarios for path in scenario.files())
    return {
        "format_version": FORMAT_VERSION,
        "trials": study.file.trials,
        "frames": study.file.frames,
        # As in scenario.toml, which leaves out what an older release would not know.
        "scenarios": [tomllib.loads(scenario.to_toml()) for scenario in scenarios],
        "files": {str(file): digest(file) for path in named for file in files_behind(path)},
    }
