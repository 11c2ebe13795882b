"""The one place that decides how kernels are compiled."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from hw_model.compiler import kernel_cache

try:
    from hw_model.compiler.dispatcher import make_kernel
except (ImportError, AttributeError):  # a numba whose internals have moved
    make_kernel = None  # type: ignore[assignment]

Function = TypeVar("Function", bound=Callable[..., Any])

ZERO = cast(int, np.int64(0))
ONE = cast(int, np.int64(1))
"""For kernels to pass to each other: for a literal number, numba would compile the callee once more."""

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},  # all of it would make `isnan` false
    "error_model": "numpy",
}


def kernel(function: Function) -> Function:
    """Compile with numba: cached, without the GIL, NaN-preserving. It may call any kernel that its module imports.

    It works in the buffers that it is given and can make no arrays, which spares it all reference counting.
    """
    return _compile(function, allocates=False)


def kernel_that_allocates(function: Function) -> Function:
    return _compile(function, allocates=True)


def with_fixed_types(compiled: Function) -> Function:
    """For a caller that passes the same buffers every time, or arrays just like them. Nothing checks that.

    On each call numba works out the arguments' types, which for tuples of many arrays can take longer than the kernel.
    """
    dispatcher = cast(Any, compiled)
    if not hasattr(dispatcher, "get_overload"):
        return compiled
    entry_point = None

    def call(*arguments: Any) -> Any:
        nonlocal entry_point
        if entry_point:
            return entry_point(*arguments)
        result = dispatcher(*arguments)
        known = dispatcher.signatures
        signature = known[0] if len(known) == 1 else tuple(map(numba.typeof, arguments))  # which takes milliseconds
        entry_point = dispatcher.get_overload(signature)
        return result

    return cast(Function, call)


def _compile(function: Function, allocates: bool) -> Function:
    folder = kernel_cache.folder_for(Path(inspect.getfile(function)))
    with _caching_in(folder):
        if make_kernel is None:
            return cast(Function, numba.njit(function, cache=folder is not None, **_OPTIONS))
        return cast(Function, make_kernel(function, _OPTIONS, allocates, folder))


@contextmanager
def _caching_in(folder: Path | None) -> Iterator[None]:
    """Only for a moment, as the user's own kernels keep their usual place."""
    config = cast(Any, numba.config)
    previous = config.CACHE_DIR
    config.CACHE_DIR = str(folder) if folder else previous
    try:
        yield
    finally:
        config.CACHE_DIR = previous
