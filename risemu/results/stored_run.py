"""A run's folder, read again to set it beside others."""

import csv
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hw_model.settings import RadioSettings
from risemu.errors import InputError
from risemu.formats.output import FORMAT_VERSION
from risemu.formats.readers.text import read_toml
from risemu.results.frame_row import FrameRow
from risemu.results.throughput import ThroughputHistory
from risemu.scenario.keys import validate

_NEEDED = ("ue2", "start_ms", "status", "air_slots", "rate_delivered")
_COUNTS = ("air_slots", "pilot_slots", "blocks", "block_errors")


@dataclass(frozen=True)
class StoredRun:
    name: str
    folder: Path
    radio: RadioSettings
    history: ThroughputHistory
    counts: Counter[str]

    def figures(self, window_s: float) -> dict[str, Any]:
        throughput = self.history.over(self.radio, window_s)
        mean_mbit_s = float(np.average(throughput.mbit_s, weights=np.diff(throughput.edges_s)))
        counts = self.counts
        return {
            "name": self.name,
            "folder": str(self.folder),
            "seconds": self.history.duration_s(self.radio),
            "delivered_mbit_s": mean_mbit_s,
            "delivered_bps_hz": 1e6 * mean_mbit_s / self.radio.bandwidth_hz,
            "delivered_is": "counted" if counts["coded"] else "computed",
            "p5_mbit_s": float(np.percentile(throughput.mbit_s, 5)),
            "p50_mbit_s": float(np.median(throughput.mbit_s)),
            "pilot_share": counts["pilot_slots"] / counts["air_slots"] if counts["air_slots"] else math.nan,
            "block_error_ratio": counts["block_errors"] / counts["blocks"] if counts["blocks"] else math.nan,
            "frames_failed": counts["failed"],
        }


def read_runs(paths: list[Path]) -> list[StoredRun]:
    """Each path is a run's folder, or a file in it. Raises InputError."""
    folders = [path.parent if path.is_file() else path for path in paths]
    names = [folder.resolve().name for folder in folders]
    if len(set(names)) < len(names):
        names = list(map(str, folders))
    return list(map(_read_run, names, folders))


def _read_run(name: str, folder: Path) -> StoredRun:
    """Only the radio's section is read, as the scenario's files may be gone."""
    if not (folder / "frames.csv").is_file():
        raise InputError(f"{folder} has no frames.csv; give the folder that `risemu run --out` wrote")
    try:
        radio = validate(RadioSettings, read_toml(folder / "scenario.toml").get("radio", {}))
    except InputError as error:
        raise InputError(f"the scenario of {folder}: {error}") from None
    history = ThroughputHistory()
    counts: Counter[str] = Counter()
    for row in _rows(folder / "frames.csv"):
        history.add(row)
        counts.update({name: getattr(row, name) for name in _COUNTS})
        counts.update(failed=not row.completed, coded=row.coded)
    if not counts["air_slots"]:
        raise InputError(f"{folder} holds a run without frames")
    return StoredRun(name, folder, radio, history, counts)


def _rows(path: Path) -> Iterator[FrameRow]:
    """With only the fields that a comparison uses."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            table = csv.DictReader(file)
            if missing := [name for name in _NEEDED if name not in (table.fieldnames or ())]:
                raise InputError(f"{path} has no column {missing[0]}, which a comparison needs; run it again")
            for cells in table:
                yield _row(cells, f"{path}, line {table.line_num}")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except csv.Error as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _row(cells: dict[str, str], place: str) -> FrameRow:
    def number(name: str) -> float:
        text = cells.get(name, "0")  # an older release had fewer columns
        try:
            value = float(text or (math.nan if name in _NEEDED else 0))
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise InputError(f"{place}: {name} is {text!r}, and must be a number")
        return value

    if number("format_version") > FORMAT_VERSION:
        raise InputError(f"{place} was written by a newer risemu")
    counts: dict[str, Any] = {name: int(number(name)) for name in _COUNTS}
    return FrameRow(
        frame=0,
        ue1=1,
        ue2=int(number("ue2")),
        index=0,
        start_ms=number("start_ms"),
        status=cells["status"],
        rate_delivered=number("rate_delivered"),
        code_rate=number("code_rate") or math.nan,
        **counts,
    )
