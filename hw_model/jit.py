"""The one place that decides how kernels are compiled and where they are cached."""

import fcntl
import hashlib
import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _cache_root() -> Path | None:
    """The first writable folder, or None: a read-only install without a home folder compiles on every start."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    folders = [Path(chosen).absolute()] if chosen else []
    for folder in filter(
        Path.is_absolute, [*folders, Path(__file__).parent / "__pycache__", Path(user_cache, "risemu")]
    ):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


@cache
def _fingerprint(folder: Path) -> str:
    """numba misses an edit to a callee in another file, so all of a folder's kernels share one cache key."""
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"@kernel" in text)).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Compile with numba: cached, without the GIL, NaN-preserving. A kernel calls kernels of its own folder only.

    It works in the buffers that it is given and can make no arrays, which spares it all reference counting.
    """
    return _compile(function, _nrt=False)


def kernel_that_allocates(function: Function) -> Function:
    return _compile(function, _nrt=True)


def _compile(function: Function, **options: Any) -> Function:
    root, previous = _cache_root(), numba.config.CACHE_DIR  # type: ignore[attr-defined]
    if root:
        folder = root / f"kernels-{_fingerprint(Path(inspect.getfile(function)).parent)}"
        numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        options |= {
            "nogil": True,
            "fastmath": {"reassoc", "contract", "nsz", "arcp"},
            "error_model": "numpy",
            "no_cfunc_wrapper": True,
        }
        return cast(Function, numba.njit(cache=root is not None, **options)(function))
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]


@contextmanager
def compiling() -> Iterator[None]:
    """Hold this while warming kernels up: processes that start cold together would race on numba's cache index."""
    root = _cache_root()
    if root is None:
        yield
        return
    with (root / "kernels.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
