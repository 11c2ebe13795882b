"""The two ways in which a job ends badly. Each message is one line that names the cause."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from hw_model.errors import InputError as InputError


class RunError(RuntimeError):
    """The input was sound, but the job failed. The command exits with status 1."""


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        advice = f"pip install 'risemu[{extra}]', or in a checkout pip install -e '.[{extra}]'"
        raise InputError(f"this needs the '{extra}' extra: {advice}") from error


@contextmanager
def blamed_on_input(*methods: str) -> Iterator[None]:
    """The other packages raise ValueError for settings that they cannot serve, and a user's method anything."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error
    except Exception as error:
        if own := [name for name in methods if ":" in name]:
            raise InputError(f"{' or '.join(own)} failed: {type(error).__name__}: {error}") from error
        raise
