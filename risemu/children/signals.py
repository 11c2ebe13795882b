"""Ending in good order on SIGINT, SIGTERM and SIGHUP, or on Windows Ctrl-C and Ctrl-Break; and asking others to."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import psutil

from risemu.errors import RunError

# APART is for Popen: Ctrl-C then reaches the parent alone, which ends its children in order.
if sys.platform == "win32":
    _ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
    _STOP = signal.CTRL_BREAK_EVENT  # SIGTERM would leave a process no last word there
    APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _UNDER_NOHUP = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
    _ENDINGS = (signal.SIGINT, signal.SIGTERM, *([] if _UNDER_NOHUP else [signal.SIGHUP]))
    _STOP = signal.SIGTERM
    APART: dict[str, Any] = {"start_new_session": True}


def ask_to_stop(process: subprocess.Popen[bytes]) -> None:
    """For a process that was started APART."""
    try:
        if process.poll() is None:
            process.send_signal(_STOP)
    except OSError:  # Windows, without a console
        process.terminate()


def end_with_descendants(process: subprocess.Popen[bytes], grace_s: float) -> None:
    """For a process that was started APART, and may be a script around the program."""
    family: list[psutil.Process] = []
    with suppress(psutil.Error):
        family = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
    if sys.platform == "win32":
        ask_to_stop(process)
    else:
        _signal_group(process, forcibly=False)
    with suppress(subprocess.TimeoutExpired):
        process.wait(grace_s)
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    _signal_group(process, forcibly=True)
    process.kill()
    process.wait()


def _signal_group(process: subprocess.Popen[bytes], forcibly: bool) -> None:
    """Where there are process groups, they also reach a descendant whose parent has gone."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL if forcibly else signal.SIGTERM)


@contextmanager
def _handled(handler: Callable[[], None]) -> Iterator[None]:
    """Off the main thread, no signal ever comes."""
    numbers = _ENDINGS if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, lambda *_: handler()) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


@contextmanager
def interruption(on_signal: Callable[[], None] = lambda: None) -> Iterator[Callable[[], bool]]:
    """Yields a function that tells whether a signal has come."""
    caught: list[bool] = []

    def catch() -> None:
        caught.append(True)
        on_signal()

    with _handled(catch):
        yield lambda: bool(caught)


def raising_on_signal(message: str = "interrupted") -> AbstractContextManager[None]:
    """For work whose clean-up is in `finally` blocks, which SIGTERM would otherwise skip."""

    def interrupt() -> None:
        raise RunError(message)

    return _handled(interrupt)
