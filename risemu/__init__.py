"""Emulator of the firmware in a receiving reconfigurable intelligent surface. `__init__.pyi` lists the API."""

import importlib
import re
from pathlib import Path
from typing import Any

from risemu.shadowing import refuse_shadowing

# Imported on first use, so that the command line starts without NumPy and numba. The lazy-loader package does the
# same, but only for names from within one package.
_STUB = Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_HOMES = {name: home for home, name in re.findall(r"^from (\S+) import (\w+) as", _STUB, re.MULTILINE)}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'risemu' has no attribute {name!r}")
    refuse_shadowing()
    if _HOMES[name] == __name__:
        return importlib.import_module(f"{__name__}.{name}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
