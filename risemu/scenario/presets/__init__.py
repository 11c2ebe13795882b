"""The scenarios that ship with the package: a TOML file each, whose first line is a comment that describes it."""

from pathlib import Path
from typing import Any

from risemu.errors import InputError
from risemu.formats.readers.text import read_text, read_toml

FOLDER = Path(__file__).parent


def descriptions() -> dict[str, str]:
    return {path.stem: read_text(path).partition("\n")[0].strip("# ") for path in sorted(FOLDER.glob("*.toml"))}


def read_preset(name: str) -> dict[str, Any]:
    if (stem := name.lower().replace("_", "-")) not in descriptions():
        raise InputError(f"unknown preset {name!r}; choose from {', '.join(descriptions())}")
    return read_toml(FOLDER / f"{stem}.toml")
