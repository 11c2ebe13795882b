"""Telling the user what was assumed about an input: once, however many processes read it."""

import logging
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

_INHERITED = "RISEMU_NOTES_GIVEN"
_given = set(os.environ.get(_INHERITED, "").split())
_telling = False


def note(text: str) -> None:
    """A warning of the logger `risemu`, which goes to standard error unless the program has set up logging."""
    if _is_new(text):
        logging.getLogger("risemu").warning("note: %s", text)


def tell(text: str) -> None:
    """How an input was understood, where nothing is ambiguous: a command shows it, and a script is not disturbed."""
    if _telling and _is_new(text):
        print(text, file=sys.stderr)


@contextmanager
def telling() -> Iterator[None]:
    global _telling
    _telling = True
    try:
        yield
    finally:
        _telling = False


def _is_new(text: str) -> bool:
    mark = f"{zlib.crc32(ascii(text).encode()):x}"
    is_new = mark not in _given
    _given.add(mark)
    return is_new


def notes_given() -> dict[str, str]:
    """For the environment of a child process, which then does not repeat them."""
    return {_INHERITED: " ".join(list(_given)[:1000])}
