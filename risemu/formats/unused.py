"""Naming what a file holds that could change the result, and is not used. Every reader tells it through here."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from risemu.formats.notes import note

_MOST_NAMED = 8


class Unused(NamedTuple):
    name: str
    """Of an array or a column, as the file has it."""
    role: str
    """What it could be, such as "the direct link"."""
    setting: str
    """What would use it as that."""


def note_unused(source: str | Path, unused: Iterable[Unused]) -> None:
    found = list(unused)
    for name, role, setting in found[:_MOST_NAMED]:
        note(f"{source}: {name!r} is not used; if it is {role}, use {setting}")
    if rest := found[_MOST_NAMED:]:
        names = ", ".join(repr(each.name) for each in rest)
        note(f"{source}: {len(rest)} more are not used: {names[:400]}")


def typed(argument: str) -> str:
    """As a shell takes it for one word, whatever a file's names hold."""
    if re.fullmatch(r"[\w@%+=:,./-]+", argument):
        return argument
    return f'"{argument}"' if not re.search(r'["$`!\\]', argument) else "'" + argument.replace("'", "'\\''") + "'"


def choosing(path: Path, choices: Mapping[str, str]) -> str:
    """The file's name with these choices, as `split_choices` reads it."""
    return typed(str(path) + "".join(f":{key}={value}" for key, value in choices.items()))
