"""A table of measured states, as a spreadsheet or an instrument exports it."""

import csv
import re
from pathlib import Path

import numpy as np

from hw_model.codebook import Codebook
from risemu.errors import InputError
from risemu.formats.text import read_text

_SPELLINGS = {
    "re": "real", "im": "imag", "imaginary": "imag", "mag": "magnitude", "amplitude": "magnitude", "angle": "phase",
    "°": "deg", "degree": "deg", "degrees": "deg", "radians": "rad", "index": "state",
}  # fmt: skip
_FORMS = (
    ("real", "imag"),
    *((size, angle) for size in ("magnitude", "magnitude_db") for angle in ("phase_deg", "phase_rad")),
)
_MAX_GAIN = 10
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def read_codebook(path: str | Path) -> Codebook:
    """A row per state, under a header that names the columns. Raises InputError."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(Path(path)).split("\n"), 1)
        if line.strip(',;|" \t\xa0') and not line.lstrip().startswith("#")
    ]
    try:
        place, delimiter, header, form = _find_header([line for _, line in lines])
        wanted = [*form, "state"] if "state" in header else list(form)
        table = [_numbers(number, line, delimiter, header, wanted) for number, line in lines[place + 1 :]]
        first, second, *states = np.array(table).reshape(-1, len(wanted)).T
        if states and sorted(states[0] - min(states[0], default=0)) != list(range(len(first))):
            raise ValueError("the 'state' column must count up without gaps or repeats")
        values = _responses(first, second, form)
        if (abs(values) > _MAX_GAIN).any():
            raise ValueError(f"a magnitude is above {_MAX_GAIN}; is the column named for its unit?")
        return Codebook.measured(values[states[0].argsort()] if states else values)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))]


def _find_header(lines: list[str]) -> tuple[int, str, list[str], tuple[str, str]]:
    """Titles and notes may stand above it."""
    for place, line in enumerate(lines[:50]):
        for delimiter in ",;\t| ":
            words = (re.findall("[a-z]+|°", cell.lower()) for cell in _cells(line, delimiter))
            header = ["_".join(_SPELLINGS.get(word, word) for word in cell) for cell in words]
            for form in _FORMS:
                if all(header.count(name) == 1 for name in form):
                    return place, delimiter, header, form
    raise ValueError(
        "no header names the columns 'real' and 'imag', "
        "or 'magnitude' (or 'magnitude_db') and 'phase_deg' (or 'phase_rad')"
    )


def _numbers(number: int, line: str, delimiter: str, header: list[str], wanted: list[str]) -> list[float]:
    cells = _cells(line, delimiter)
    if any(cells[len(header) :]):
        hint = "; with decimal commas, separate the columns by semicolons" if delimiter == "," else ""
        raise ValueError(f"line {number} has more cells than the header{hint}")
    row = dict(zip(header, cells, strict=False))
    texts = {name: row.get(name, "").replace("−", "-") for name in wanted}
    for name, text in texts.items():
        if not _NUMBER.fullmatch(text):
            raise ValueError(f"line {number}: {name} is {text[:30]!r}, not a number")
    return [float(text.replace(",", ".")) for text in texts.values()]


def _responses(first: np.ndarray, second: np.ndarray, form: tuple[str, str]) -> np.ndarray:
    with np.errstate(all="ignore"):  # `Codebook.measured` refuses what overflows
        if form[0] == "real":
            return first + 1j * second
        if form[0] == "magnitude" and (first < 0).any():
            raise ValueError("a magnitude is negative; for decibels, name the column 'magnitude_db'")
        phase = np.radians(second) if form[1] == "phase_deg" else second
        return (first if form[0] == "magnitude" else 10 ** (first / 20)) * np.exp(1j * phase)
