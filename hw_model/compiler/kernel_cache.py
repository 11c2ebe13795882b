"""Where compiled kernels are kept, and under which key.

numba's own key covers a kernel's file alone. It misses an edit to a callee or a constant in another file.
"""

import hashlib
import os
import re
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_PROJECT = Path(__file__).parents[2]
_PACKAGES = ("controller", "hw_model", "protocol", "risemu", "ue_emulator")
# Parsing every file would slow each start. A test holds this pattern to the true graph of imports.
_IMPORT = re.compile(r"\n *(?:from ([\w.]+) )?import (\([^)]*|.*)")
_NUMBA_SWITCHES = ("BOUNDSCHECK", "DEBUGINFO", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
"""Variables of the environment that change the machine code, and that numba leaves out of its key."""


def folder_for(source: Path) -> Path | None:
    """For the kernels in that file. None if nothing is writable, so that every start compiles."""
    root = _root()
    return root / f"kernels-{_key(source)}" if root else None


def sources_read_by(source: Path) -> set[Path]:
    """The file and all that it imports from the project, however indirectly. `jit.py` and its options are among it."""
    found = {source}
    pending = [source]
    while pending:
        new = _imports_of(pending.pop()) - found
        found |= new
        pending += new
    return found


@cache
def _root() -> Path | None:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    folders = [Path(chosen).absolute()] if chosen else []
    folders += [Path(__file__).parent / "__pycache__", Path(user_cache, "risemu")]
    for folder in filter(Path.is_absolute, folders):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


@cache
def _key(source: Path) -> str:
    digests = sorted(map(_digest, sources_read_by(source)))
    switches = [os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SWITCHES]
    return hashlib.sha256(repr((digests, switches)).encode()).hexdigest()[:12]


@cache
def _digest(source: Path) -> str:
    return hashlib.sha256(source.read_bytes()).hexdigest()


@cache
def _imports_of(source: Path) -> frozenset[Path]:
    modules = set()
    for origin, listed in _IMPORT.findall("\n" + source.read_text(encoding="utf-8")):
        names = re.findall(r"[\w.]+", listed)
        if origin.startswith("."):
            origin = resolve_name(origin, package=".".join(source.parent.relative_to(_PROJECT).parts))
        if not origin:
            modules.update(names)
        elif origin.partition(".")[0] in _PACKAGES:
            modules.add(origin)
            modules.update(f"{origin}.{name}" for name in names if _is_package(origin))
    return frozenset(filter(None, map(_file_of, modules)))


@cache
def _is_package(module: str) -> bool:
    return _PROJECT.joinpath(*module.split(".")).is_dir()


@cache
def _file_of(module: str) -> Path | None:
    if module.partition(".")[0] not in _PACKAGES:
        return None
    place = _PROJECT.joinpath(*module.split("."))
    file = place / "__init__.py" if _is_package(module) else place.with_suffix(".py")
    return file if file.is_file() else None
