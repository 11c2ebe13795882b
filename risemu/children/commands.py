"""The command lines that children are started with."""

import shlex
import sys
from pathlib import Path

from risemu.errors import InputError

_PACKAGES = Path(__file__).parents[2]


def own_python(code: str) -> list[str]:
    """A command that runs `code` with our packages.

    -P keeps a user's protocol.py or controller.py from shadowing ours. This process's own search path comes last, so
    that the child finds the same plug-ins.
    """
    return [sys.executable, "-P", "-c", f"import sys; sys.path += {[str(_PACKAGES), *map(str, sys.path)]!r}; {code}"]


def parse_command(text: str) -> list[str]:
    """No shell is involved. On Windows a backslash belongs to a path, and escapes nothing."""
    try:
        words = shlex.split(text.replace("\\", "\\\\") if sys.platform == "win32" else text)
    except ValueError as error:
        raise InputError(f"cannot split the command {text!r}: {error}") from None
    if not words:
        raise InputError("the command is empty")
    return words
