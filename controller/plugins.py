"""Finding an estimator or optimizer by its name, or a user's own by import path."""

import difflib
import pkgutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def resolve(name: str, built_in: Mapping[str, str], what: str) -> Any:
    """The callable that `name` stands for: a key of `built_in`, or "module:attribute". Raises ValueError."""
    if name in built_in:
        return pkgutil.resolve_name(built_in[name])
    if ":" not in name:
        hint = "".join(f" (did you mean '{near}'?)" for near in difflib.get_close_matches(name, built_in, 1))
        raise ValueError(f"unknown {what} '{name}'{hint}; choose {', '.join(built_in)}, or 'module:Class' for your own")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # last, so that the user's files cannot shadow our packages
    try:
        found = pkgutil.resolve_name(name)
    except Exception as error:  # importing runs the user's code
        raise ValueError(f"cannot load the {what} '{name}': {type(error).__name__}: {error}") from error
    if not callable(found):
        raise ValueError(f"the {what} '{name}' is not a class or function")
    return found
