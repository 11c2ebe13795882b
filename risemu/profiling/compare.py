"""Two profiles side by side."""

import json
from pathlib import Path
from typing import NamedTuple

from risemu.errors import InputError
from risemu.formats.output import FORMAT_VERSION
from risemu.formats.readers.text import read_text


class Change(NamedTuple):
    before_us: float
    after_us: float

    @property
    def percent(self) -> float:
        return 100 * (self.after_us / self.before_us - 1) if self.before_us else float("nan")


def compare(before: Path, after: Path, statistic: str = "p50") -> dict[str, Change]:
    """Each path is a results folder, its summary.json, or the saved output of `--json`."""
    first = _latencies(before, statistic)
    second = _latencies(after, statistic)
    return {name: Change(value, second[name]) for name, value in first.items() if name in second}


def _latencies(path: Path, statistic: str) -> dict[str, float]:
    path = path / "summary.json" if path.is_dir() else path
    text = read_text(path)
    try:
        document = json.loads(text)
        newer = document.get("format_version", 1) > FORMAT_VERSION
        latencies = {} if newer else {name: float(entry[statistic]) for name, entry in document["latency_us"].items()}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        newer = False
        latencies = {}
    if newer:
        raise InputError(f"{path} was written by a newer risemu")
    if not latencies.get("turnaround", 0) > 0:
        raise InputError(f"{path} is not the summary of a run or profile with completed frames")
    return latencies
