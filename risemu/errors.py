"""The two ways in which a job ends badly. Each message is one line that names the cause."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A file, key, value or option is wrong. The command exits with status 2."""


class RunError(RuntimeError):
    """The input was sound, but the job failed. The command exits with status 1."""


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"this needs the '{extra}' extra: pip install 'risemu[{extra}]'") from error
