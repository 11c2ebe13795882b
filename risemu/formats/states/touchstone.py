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
from risemu.formats.states.curves import Curve, rising

MAX_BYTES = 2**26
_SUFFIX = re.compile(r"\.(s\d{1,2}p|ts)", re.IGNORECASE)
_OPTION_LINE = re.compile(r"^[ \t]*#([^!\n]*)", re.MULTILINE)
_OPTIONS = (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
"""The unit, the parameter and the format, each with its default first."""
_TRIANGLE = re.compile(r"(?im)^[ \t]*\[matrix format][ \t]*(lower|upper)")
_REFERENCE = re.compile(r"(?im)^[ \t]*\[reference]")
_NOISE_COLUMNS = 5


def is_touchstone(path: Path) -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix))


def read_curve(path: Path, parameter: str | None = None, ohms: tuple[float, ...] | None = None) -> Curve:
    """`parameter` is such as S21; without one, S11. With `ohms`, it is renormalized to those. Raises InputError."""
    row, column = ports(parameter or "S11")
    network = _parse(path)
    if max(row, column) > network.rank:
        raise InputError(f"{path} has {network.rank} port{'s' if network.rank > 1 else ''}, and so no {parameter}")
    if network.rank > 1 and not parameter:
        note(
            f"{path.absolute().parent}: of {network.rank} ports, S11 was taken; for what a second horn hears, "
            "use `risemu states --parameter S21`"
        )
    hertz = finite(network.f, f"{path}: a frequency")
    if not len(hertz):
        raise InputError(f"{path} holds no frequencies")
    if network.frequency_nb not in (None, len(hertz)):
        raise InputError(f"{path} announces {network.frequency_nb} frequencies, but holds {len(hertz)}")
    matrices = network.s
    if ohms:
        renormalize = import_extra("skrf.network", "touchstone").renormalize_s
        matrices = renormalize(finite(matrices, f"{path}: a value"), network.z0, np.resize(ohms, network.z0.shape))
    values = finite(matrices[:, row - 1, column - 1], f"{path}: S{row}{column}")
    # A solver's own port impedances are those of the wave, whatever their values.
    stated = None if network.has_hfss_port_impedances else tuple(network.z0[0].real.tolist())
    return rising(Curve(str(path), hertz, values, stated), f"do its lines hold {network.rank}-port data?")


def ports(parameter: str) -> tuple[int, int]:
    compact = re.sub(r"[\s()]", "", parameter)
    found = re.fullmatch(r"[Ss]?([1-9])([1-9])", compact) or re.fullmatch(r"[Ss]?([1-9]\d?)[,_]([1-9]\d?)", compact)
    if not found:
        raise InputError(f"a parameter is written like S11 or S21, not {parameter!r}")
    return int(found[1]), int(found[2])


def _parse(path: Path) -> Any:
    reader = import_extra("skrf.io.touchstone", "touchstone").Touchstone
    text, kind, port_ohms = _with_plain_options(path, read_text(path, MAX_BYTES, legacy=True))
    text = _with_plain_triangle(text)

    def parse(content: str) -> Any:
        stream = io.StringIO(content)
        stream.name = path.name  # its suffix tells the ports
        with warnings.catch_warnings(action="ignore"):
            return reader(stream)

    try:
        try:
            network = parse(text)
        except ValueError:
            network = parse(text := _tidied(text))
        is_normalized = network.version == "1.0"
        if is_normalized and network.noise is not None and network.noise.shape[1] != _NOISE_COLUMNS:
            network = parse(f"[Version] 2.0\n{text}")  # in which a falling frequency does not start the noise data
        if len(port_ohms) > 1 and not network.has_hfss_port_impedances and not _REFERENCE.search(text):
            if len(port_ohms) != network.rank:
                raise ValueError(f"its option line has {len(port_ohms)} resistances, for {network.rank} ports")
            network.z0 = np.resize(port_ohms, network.z0.shape)
        if kind != "s" and len(network.f):
            network.s = _as_scattering(network.s, kind, 1 if is_normalized else network.z0)
        return network
    except Exception as error:  # the parser raises nearly anything on a damaged file
        raise InputError(f"{path} is no sound Touchstone file: {_cause(error, text)}") from None


def _as_scattering(matrices: np.ndarray, kind: str, ohms: Any) -> np.ndarray:
    """scikit-rf's reader would multiply all of version 1's values by R, which is right only for impedances."""
    if kind in "gh" and matrices.shape[1] != 2:
        raise ValueError(f"{kind.upper()} parameters need two ports")
    return getattr(import_extra("skrf.network", "touchstone"), f"{kind}2s")(matrices, ohms)


def _with_plain_options(path: Path, text: str) -> tuple[str, str, list[complex]]:
    """The text, with its values declared as S; the kind that they are; and the resistances: one, or each port's.

    The standard allows the options in any order, and scikit-rf takes only one. Its older versions take one resistance.
    """
    lines = list(_OPTION_LINE.finditer(text, 0, 2**16))
    if not lines:
        note(f"{path.absolute()} has no option line, so it is read as GHz, magnitude and angle")
        return text, "s", []
    # A title, a date or a rule may start with # too. A bare # is an option line, but only for want of a better one.
    candidates = [line for line in lines if _option_words(line[1])]
    if not candidates and not all(line[1].strip() for line in lines):
        candidates = lines
    if not candidates:
        raise InputError(f"{path}: {lines[0][0].strip()[:60]!r} is no option line, such as '# GHz S RI R 50'")
    line = next((line for line in candidates if len(_option_words(line[1])) > 1), candidates[0])
    words = _option_words(line[1])
    unit, kind, form = (next((word for word in words if word in choices), choices[0]) for choices in _OPTIONS)
    ohms = (_resistances(path, line[1]) if words else []) or [50]
    before, after = (_OPTION_LINE.sub(r"!\1", part) for part in (text[: line.start()], text[line.end() :]))
    return f"{before}# {unit} s {form} r {ohms[0]}{after}", kind, ohms


def _resistances(path: Path, line: str) -> list[complex]:
    words = re.split(r"[\s,;]+", re.sub(r"(?<![\d.,])(\d+),(\d+)(?![\d.,])", r"\1.\2", line.lower()))
    try:
        ohms = [complex(word) for word in words if re.search(r"\d", word)]
    except ValueError:
        ohms = [0]
    if not all(0 < each.real < np.inf for each in ohms):
        raise InputError(f"{path}: the option line {line.strip()[:60]!r} needs a resistance above 0, such as R 50")
    return ohms


def _option_words(line: str) -> list[str]:
    """The known words of a line that has nothing else but a resistance."""
    known = {"r", *(word for choices in _OPTIONS for word in choices)}
    words = re.split(r"[\s,;]+", line.lower().strip())
    if not all(word in known or re.fullmatch(r"[\d.ej+-]*|ohms?", word) for word in words):
        return []
    return [word for word in words if word in known]


def _with_plain_triangle(text: str) -> str:
    """Half a symmetric matrix has no order of S21 and S12, and with the usual one scikit-rf mirrors the empty half."""
    if not _TRIANGLE.search(text):
        return text
    text = re.sub(r"(?i)\[two-port data order].*", "", text)
    return _TRIANGLE.sub(r"[Two-Port Data Order] 12_21\n\g<0>", text)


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


def _cause(error: BaseException, text: str) -> str:
    if "closed file" in str(error) and error.__context__:  # older versions try again on the stream that they closed
        error = error.__context__
    if "NoneType" in str(error):
        return "it is empty, or lacks [Number of Ports]"
    if word := re.search(r"could not convert string to float: '(.*)'", str(error)):
        lines = (number for number, line in enumerate(text.split("\n"), 1) if word[1] in line.split())
        return f"line {next(lines, '?')} has {word[1][:30]!r} where a number belongs"
    if "reshape" in str(error) or "broadcast" in str(error):
        return "its numbers do not fill whole rows; is it cut short, or does its suffix give the wrong number of ports?"
    return " ".join(str(error).split())[:100]
