"""Delimited text as spreadsheets, instruments and field solvers export it: its rows, and what its headings mean."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

DELIMITERS = ",;\t| "
HERTZ = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_UNITS = {"db", "deg", "rad", "linear", *HERTZ}
_SPELLINGS = {
    "real": "re",
    "imag": "im imaginary",
    "magnitude": "mag amplitude amp abs gain",
    "loss": "attenuation",
    "phase": "angle ang cang arg",
    "frequency": "freq f",
    "state": "index",
    "bits": "bit code",
    "deg": "° degree degrees",
    "rad": "radian radians",
    "linear": "lin",
}
_MEANINGS = {word: meaning for meaning, others in _SPELLINGS.items() for word in (meaning, *others.split())}
_QUANTITIES = _SPELLINGS.keys() - _UNITS
_STATISTIC = re.compile(r"\b(err|error|std|sigma|uncertainty|target)\b")
_DIRECTION = re.compile(r"\b(inciden\w+|theta|scan|azimuth|elevation)\b")
_PARAMETER = re.compile(r"""\$?([^\W\d]\w*) ?= ?(?:'([^']*)'|"([^"]*)"|([-+]?\.?\d[\w.+°-]*))""")
"""A solver's sweep in a heading: Cap='0.3pF'."""
_WHICH_STATE = re.compile(r"(?i)(?<![a-z])(state|bits?|code)[ _#]*(\d+|on|off)(?![a-z\d])")
_REFLECTION = re.compile(r"(?<![a-z])s_?\(?1,?1|refl|gamma|γ|return|\(([^(),]+),\1\)")
_S_PARAMETER = re.compile(r"(?<![a-z])s_?\(?([1-9]),?([1-9])(?!\d)")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:([ '’])\d{3}(?:\1\d{3})*|([.,])\d{3}(?:\2\d{3})+)(?:(?!\2)[.,]\d+)?")
"""Thousands, where they cannot be taken for decimals: 9 000 or 9,000,000, but not 9,000."""
# Legacy text is read as Windows-1252, in which another code page's degree sign looks like these.
_CODE_PAGES = ("mac_roman", "cp437", "shift_jis", "gbk", "big5", "euc_kr")
_DEGREES = "|".join(["º", "˚", *("°".encode(page).decode("cp1252", "replace") for page in _CODE_PAGES)])


class Row(NamedTuple):
    line: int
    cells: list[str]


class Column(NamedTuple):
    place: int
    heading: str
    quantity: str | None
    unit: str | None
    certainty: int
    """2 if the heading is just a quantity and its unit, 1 if it also names the reflection, 0 if it says more."""


def rows(lines: Sequence[str], start: int, delimiter: str) -> Iterator[Row]:
    """From line `start`, counted from zero, without empty rows, rules and comments. A quoted cell may span lines."""
    place = start
    while place < len(lines):
        line = lines[place].strip(" ")
        used = 1
        if line.strip(',;|"-: \t\xa0') and not line.lstrip().startswith(("#", "```")):
            reader = csv.reader(_from(lines, place), delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                cells = next(reader)
                used = reader.line_num
            except csv.Error:  # a stray quote must not swallow the rows below it
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            yield Row(place + 1, [cell.strip() for cell in cells])
        place += used


def _from(lines: Sequence[str], start: int) -> Iterator[str]:
    return (lines[place].strip(" ") + "\n" for place in range(start, min(start + 100, len(lines))))


def number(cell: str) -> float | None:
    text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell))
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1] or grouped[2], "")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def _words(heading: str) -> list[str]:
    text = re.sub(rf"(?<!\w)({_DEGREES})(?!\w)", "°", re.sub("(?<=[a-z]{2})(?=[A-Z][a-z]|dB)", " ", heading))
    return [_MEANINGS.get(word, word) for word in re.findall("[a-z]+|°", re.sub(r"\bd b\b", "db", text.lower()))]


def is_units(row: Row) -> bool:
    """Whether a row gives the units of the headings above it."""
    blank = any(cell in ("-", "[-]", "[]", "(-)") for cell in row.cells)
    named = any(_UNITS.intersection(_words(cell)) for cell in row.cells)
    return (blank or named) and not any(re.match(r"[-+−.]*\d", cell) for cell in row.cells)


def is_summary(row: Row) -> bool:
    """Whether a row is a spreadsheet's total or average of those above it."""
    return bool(re.fullmatch(r"(?i)(grand )?(totals?|sum|mean|average|avg):?", "".join(row.cells[:1])))


def s_parameter(heading: str) -> tuple[int, int] | None:
    """The ports that a heading names: (2, 1) for `S21(DB)`."""
    found = _S_PARAMETER.search(heading.lower())
    return (int(found[1]), int(found[2])) if found else None


def parameters(heading: str) -> dict[str, str]:
    return {found[1]: found[2] or found[3] or found[4] or "" for found in _PARAMETER.finditer(heading)}


def is_statistic(heading: str) -> bool:
    return bool(_STATISTIC.search(" ".join(_words(heading))))


def column(place: int, heading: str) -> Column:
    """A heading may also say whose response it is, as `State 1 (dB)` does; that is no part of its meaning."""
    about = _WHICH_STATE.sub(" ", _PARAMETER.sub(" ", heading))
    is_of_a_state = about != heading and bool(_words(about))
    words = _words(about if is_of_a_state else heading)
    reflection = bool(_REFLECTION.search(heading.lower()))
    unit = next((word for word in words if word in _UNITS), None)
    named = [word for word in words if word in _QUANTITIES]
    quantity = named[0] if named else None
    if _STATISTIC.search(" ".join(words)) or _DIRECTION.search(" ".join(words)):
        quantity = None
    elif not named and (unit == "db" or heading.count("|") == 2):
        quantity = "magnitude"
    elif not named and (reflection or s_parameter(heading) or is_of_a_state) and unit in ("deg", "rad", "linear"):
        quantity = "magnitude" if unit == "linear" else "phase"
    plain = named and set(words) <= {quantity, unit}
    return Column(place, " ".join(heading.split())[:300], quantity, unit, 2 if plain else int(reflection))
