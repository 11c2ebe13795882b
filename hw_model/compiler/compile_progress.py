"""Telling whoever listens that kernels are being compiled. Cheap to import: the listener may never load numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[float | None], None]
"""Told the share of the imported kernels that are ready, and None whenever the compiler stops."""
_listeners: list[Listener] = []


def report(share: float | None) -> None:
    for listener in _listeners:
        listener(share)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
