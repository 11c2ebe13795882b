"""What the names of a lab's files tell: the order of the states, and which files are references."""

import re
from collections.abc import Sequence
from pathlib import Path

_NUMBER = re.compile(r"([-−]?)(\d+(?:[.,p]\d+)?|(?<![a-z\d])\.\d+)( ?mv)?")
_REFERENCE = re.compile(
    r"plate|metal|copper|alumini?um|empty|holder|absorber|background|reference"
    r"|\b(pec|ref|bg|alu|no ?(dut|ris|sample))\b"
)
_STANDARD = re.compile(r"\b(open|short|load|match|thru|through|air|cal|calibration|free ?space|noise|blank)\b")


def in_state_order(paths: Sequence[Path]) -> list[Path]:
    """By the numbers in the names: 2.5 before 10, and 10_1 before 10_2. Names without one go by their letters."""
    names = [path.stem.lower() for path in paths]
    found = [list(_NUMBER.finditer(name)) for name in names]

    def is_negative(number: re.Match[str], place: int) -> bool:
        """A hyphen is a minus in `-5`, `bias_-5` and `bias-5` beside `bias5`, but not in `10-1` or every `state-1`."""
        before = number.string[: number.start()][-1:]
        if not number[1] or before.isdigit():
            return False
        return not before.isalpha() or not all(own[place][1] for own in found if place < len(own))

    def value(number: re.Match[str], place: int) -> float:
        size = float(re.sub("[,p]", ".", number[2])) / (1000 if number[3] else 1)
        return -size if is_negative(number, place) else size

    keys = [[value(number, place) for place, number in enumerate(own)] for own in found]
    return [path for _, _, path in sorted(zip(keys, names, paths, strict=True))]


def references_among(paths: Sequence[Path]) -> list[Path]:
    """Those named like a metal plate or an empty holder."""
    return _standing_out(paths, _REFERENCE)


def ambiguous_among(paths: Sequence[Path]) -> list[Path]:
    """Those that may be states or not: named like a calibration standard, or without a number where others have one."""
    unnumbered = [path for path in paths if not re.search(r"\d", path.stem)]
    ambiguous = {*_standing_out(paths, _STANDARD), *(unnumbered if len(unnumbered) < len(paths) else ())}
    return [path for path in paths if path in ambiguous]


def _standing_out(paths: Sequence[Path], pattern: re.Pattern[str]) -> list[Path]:
    """A word that every name has, as in `metal_patch_5V`, tells nothing."""
    words = [{found[0] for found in pattern.finditer(_spaced(path.stem))} for path in paths]
    shared = set.intersection(*words) if words else set()
    return [path for path, own in zip(paths, words, strict=True) if own - shared]


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\d_]", " ", name).lower()
