"""A run's folder: the scenario, a row per frame as it ends, and the summary."""

import csv
import dataclasses
import itertools
import math
import os
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from protocol.timing import BACKGROUND_TASKS, STAGES
from risemu.errors import InputError
from risemu.formats import output
from risemu.formats.jsonio import to_json
from risemu.results.frame_row import FIX_FIGURES, FrameRow
from risemu.results.summary import Summary, decibels
from risemu.scenario.model import Scenario

_NAMES = (
    "scenario.toml", "frames.csv", "summary.json", "report.html", "trace.json", "calibration.npz", "captures/beacon.*",
    "captures/frame-*", "estimates/frame-*", "states/frame-*",
)  # fmt: skip
_FIELDS = [field.name for field in dataclasses.fields(FrameRow)]
_COLUMNS = (
    *_FIELDS[: _FIELDS.index("latency_us")],
    *("nmse_db", "ber", "turnaround_us"),
    *(f"{stage}_us" for stage in STAGES),
    "format_version",
    *_FIELDS[_FIELDS.index("latency_us") + 1 : _FIELDS.index("fixes")],  # after those that older readers count on
    *(f"ue{side}_{name}" for side in (1, 2) for name in FIX_FIGURES),
    *_FIELDS[_FIELDS.index("fixes") + 1 : _FIELDS.index("sender")],
    *(f"{task}_us" for task in BACKGROUND_TASKS),
    *_FIELDS[_FIELDS.index("sender") :],
)


def next_free_folder(parent: Path) -> Path:
    return next(folder for n in itertools.count(1) if not (folder := parent / f"run-{n:03}").exists())


def refuse_among_results(folder: Path, path: Path, option: str) -> None:
    """For a file that a run reads or writes beside the results in `folder`, whether or not they exist yet."""
    results = [Path(os.path.realpath(folder), name) for name in _NAMES]
    # Both the name and, if that is a link, the file behind it
    for place in (Path(os.path.realpath(path.parent), path.name), Path(os.path.realpath(path))):
        for result in results:
            if place in result.parents or any(_is_named(each, result) for each in (place, *place.parents)):
                raise InputError(f"{option} names {path}, which --out {folder} needs for its results; choose another")


def _is_named(path: Path, pattern: Path) -> bool:
    return path.parent == pattern.parent and fnmatch(path.name, pattern.name)


class Results:
    def __init__(self, folder: Path, scenario: Scenario, overwrite: bool) -> None:
        """Refuses a folder with earlier results at once, but touches it only when the run is under way."""
        self.folder = folder
        self._scenario = scenario
        self._overwrite = overwrite
        output.claim_folder(folder, () if overwrite else _NAMES, overwrite=False)
        self.begun = False
        self._replaced: dict[str, os.stat_result | None] = {}
        output.spare_inputs((path for name in _NAMES for path in folder.glob(name)), scenario.files())

    def begin(self) -> None:
        with suppress(OSError):
            self._replaced = {name: output.permissions_of(self.folder / name) for name in _NAMES if "*" not in name}
        output.claim_folder(self.folder, _NAMES, self._overwrite)
        self.write("scenario.toml", self._scenario.to_toml())
        try:
            self._file = (self.folder / "frames.csv").open("x", newline="", encoding="utf-8")
        except OSError as error:
            raise output.write_failure(self.folder / "frames.csv", error) from error
        self._keep_permissions("frames.csv")
        self._rows = csv.DictWriter(self._file, _COLUMNS, extrasaction="ignore")
        self._rows.writeheader()
        self.begun = True

    def add(self, row: FrameRow) -> None:
        """Flushed at once, so that a finished frame outlives any kill."""
        cells = vars(row) | {f"{name}_us": round(value, 1) for name, value in row.latency_us.items()}
        cells |= {"nmse_db": decibels(row.nmse), "ber": row.bit_errors / row.bits if row.bits else math.nan}
        cells |= {f"ue{side}_{name}": x for side, fix in enumerate(row.fixes, 1) for name, x in fix.items()}
        cells["firmware_stages_us"] = " ".join(f"{name}={us:.1f}" for name, us in row.firmware_stages_us.items())
        cells |= {"cause": output.csv_text(row.cause), "format_version": output.FORMAT_VERSION}
        try:
            self._rows.writerow({key: "" if value != value else value for key, value in cells.items()})
            self._file.flush()
        except OSError as error:
            raise output.write_failure(self._file.name, error) from error

    def finish(self, summary: Summary) -> None:
        if self.begun:
            try:
                self._file.close()
            except OSError as error:
                raise output.write_failure(self._file.name, error) from error
            self.write_json("summary.json", dataclasses.asdict(summary))

    def write_json(self, name: str, document: dict[str, Any]) -> None:
        self.write(name, to_json({"format_version": output.FORMAT_VERSION, **document}) + "\n")

    def write(self, name: str, text: str) -> None:
        output.write_text(self.folder / name, text, overwrite=False)
        self._keep_permissions(name)

    def _keep_permissions(self, name: str) -> None:
        if earlier := self._replaced.get(name):
            output.keep_permissions(self.folder / name, earlier)
