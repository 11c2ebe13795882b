"""Sharing a wide frame's work with a second thread. While one UE works on the data, the other waits for it."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Result = TypeVar("Result")

_WORTH_SHARING_BITS = 100_000
"""With fewer, to wake the thread takes about as long as its share of the work."""


def in_parts(work: Callable[[slice], Result], items: int, bits: int) -> list[Result]:
    """The results of `work` on all `items`, or on their two halves at once if they hold enough `bits`.

    Only kernels and long steps of NumPy gain by it, as they release the GIL.
    """
    if bits < _WORTH_SHARING_BITS:
        return [work(slice(0, items))]
    middle = (items + 1) // 2
    second = _thread(os.getpid()).submit(work, slice(middle, items))
    return [work(slice(0, middle)), second.result()]


@cache
def _thread(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked one inherits no threads."""
    return ThreadPoolExecutor(1, "modem")
