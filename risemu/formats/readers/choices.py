"""A file's name with what to take from it: `FILE:NAME`, or `FILE:KEY=VALUE:KEY=VALUE`."""

import os
import re
from pathlib import Path

from risemu.errors import InputError

_FILE_WITH_SUFFIX = re.compile(r".+\.\w+")


def split_choice(given: Path) -> tuple[Path, str]:
    """The file, and what follows its colon. A name that exists is a file's, whatever colons it has."""
    text = str(given)
    ends = [len(text), *(place for place in reversed(range(len(text))) if text[place] == ":")]
    # Not Path.exists, which raises on a name that is too long.
    end = next((end for end in ends if os.path.exists(text[:end])), len(text))  # noqa: PTH110
    return Path(text[:end]), text[end + 1 :]


def split_choices(given: Path) -> tuple[Path, dict[str, str]]:
    """The file, and each KEY=VALUE. A value may hold colons, as a solver's headings do. Raises InputError."""
    path, rest = split_choice(given)
    choices = {}
    for choice in re.split(":(?=[^:=]+=)", rest) if rest else ():
        key, _, value = (part.strip() for part in choice.partition("="))
        if not key or not value:
            raise InputError(f"{path}: a choice after its name is written :NAME=VALUE, not :{choice[:60]}")
        if key in choices:
            raise InputError(f"{path}: {key!r} is chosen twice")
        choices[key] = value
    return path, choices


def split_array_name(given: str, folder: Path) -> tuple[Path | None, str]:
    """`NAME`, or `FILE:NAME`. The file counts from the working folder, or else from `folder`."""
    file, _, name = given.rpartition(":")
    if not file:
        return None, given
    places = [Path(file).expanduser().absolute(), folder / file]
    found = [place for place in places if os.path.isfile(place)]  # noqa: PTH113
    if found or _FILE_WITH_SUFFIX.fullmatch(file):
        return (found or places)[0], name
    return None, given
