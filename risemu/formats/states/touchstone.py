"""One parameter of a Touchstone file, which scikit-rf parses."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hw_model.checks import finite
from risemu.errors import InputError, import_extra
from risemu.formats.notes import note
from risemu.formats.readers.text import read_text
from risemu.formats.states.curves import Curve

MAX_BYTES = 2**26
_SUFFIX = re.compile(r"\.(s\d{1,2}p|ts)", re.IGNORECASE)
_OPTION_LINE = re.compile(r"^[ \t]*#([^!\n]*)", re.MULTILINE)
_OPTIONS = (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
"""The unit, the parameter and the format, each with its default first."""


def is_touchstone(path: Path) -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix))


def files_in(folder: Path) -> list[Path]:
    """Hidden ones are left out: macOS puts one beside each file on a memory stick."""
    try:
        return sorted(path for path in folder.iterdir() if is_touchstone(path) and not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None


def read_curve(path: Path, parameter: str | None = None) -> Curve:
    """`parameter` is such as S21; without one, S11. Raises InputError."""
    row, column = _ports(parameter or "S11")
    network = _parse(path)
    if max(row, column) > network.rank:
        raise InputError(f"{path} has {network.rank} port{'s' if network.rank > 1 else ''}, and so no {parameter}")
    if network.rank > 1 and not parameter:
        note(
            f"{path.absolute().parent}: of {network.rank} ports, S11 was taken; for what a second horn hears, "
            "use `risemu states --parameter S21`"
        )
    hertz = finite(network.f, f"{path}: a frequency")
    values = finite(network.s[:, row - 1, column - 1], f"{path}: S{row}{column}")
    if not len(hertz):
        raise InputError(f"{path} holds no frequencies")
    if network.frequency_nb not in (None, len(hertz)):
        raise InputError(f"{path} announces {network.frequency_nb} frequencies, but holds {len(hertz)}")
    steps = np.diff(hertz)
    if hertz.min() < 0 or ((steps < 0).any() and (steps > 0).any()):
        raise InputError(f"{path}: the frequencies do not rise; do its lines hold {network.rank}-port data?")
    hertz, firsts = np.unique(hertz, return_index=True)  # the segments of a sweep share their ends
    return Curve(str(path), hertz, values[firsts])


def _ports(parameter: str) -> tuple[int, int]:
    compact = re.sub(r"[\s()]", "", parameter)
    found = re.fullmatch(r"[Ss]?([1-9])([1-9])", compact) or re.fullmatch(r"[Ss]?([1-9]\d?)[,_]([1-9]\d?)", compact)
    if not found:
        raise InputError(f"a parameter is written like S11 or S21, not {parameter!r}")
    return int(found[1]), int(found[2])


def _parse(path: Path) -> Any:
    reader = import_extra("skrf.io.touchstone", "touchstone").Touchstone
    text = _with_plain_options(path, read_text(path, MAX_BYTES, legacy=True))

    def parse(content: str) -> Any:
        stream = io.StringIO(content)
        stream.name = path.name  # its suffix tells the ports
        with warnings.catch_warnings(action="ignore"):
            return reader(stream)

    try:
        try:
            return parse(text)
        except ValueError:
            return parse(text := _tidied(text))
    except Exception as error:  # the parser raises nearly anything on a damaged file
        raise InputError(f"{path} is no sound Touchstone file: {_cause(error, text)}") from None


def _with_plain_options(path: Path, text: str) -> str:
    """The standard allows the options in any order, and scikit-rf takes only one."""
    lines = list(_OPTION_LINE.finditer(text, 0, 2**16))
    if not lines:
        note(f"{path.absolute()} has no option line, so it is read as GHz, magnitude and angle")
        return text
    known = {"r", *(word for choices in _OPTIONS for word in choices)}
    for line in lines:  # a title may start with # too
        words = re.split(r"[\s,;]+", line[1].lower().strip())
        others = [word for word in words if word not in known]
        if all(re.fullmatch(r"[\d.e+-]*|ohms?", word) for word in others):
            options = [next((word for word in words if word in choices), choices[0]) for choices in _OPTIONS]
            ohms = next((word for word in others if word[:1].isdigit()), "50")
            before = _OPTION_LINE.sub(r"!\1", text[: line.start()])
            return f"{before}# {' '.join(options)} r {ohms}{text[line.end() :]}"
    raise InputError(f"{path}: {lines[0][0].strip()[:60]!r} is no option line, such as '# GHz S RI R 50'")


def _tidied(text: str) -> str:
    """As an instrument with another locale writes it, or a text editor leaves it."""
    text = re.sub("!.*", "", text).translate(str.maketrans("−–;\xa0", "--  "))
    text = re.sub(r"(?is)\[begin information].*?\[end information]", lambda part: "\n" * part[0].count("\n"), text)

    def tidy(line: str) -> str:
        if line.lstrip().startswith(("#", "[")):
            return line
        decimal_commas = "." not in line and ", " not in line and len(line.split()) > 1
        return line.replace(",", "." if decimal_commas else " ")

    return "\n".join(map(tidy, text.split("\n")))


def _cause(error: Exception, text: str) -> str:
    if word := re.search(r"could not convert string to float: '(.*)'", str(error)):
        lines = (number for number, line in enumerate(text.split("\n"), 1) if word[1] in line.split())
        return f"line {next(lines, '?')} has {word[1][:30]!r} where a number belongs"
    if "reshape" in str(error) or "broadcast" in str(error):
        return "its numbers do not fill whole rows; is it cut short, or does its suffix give the wrong number of ports?"
    return " ".join(str(error).split())[:100]
