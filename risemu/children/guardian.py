"""A small process that ends another one's family when their common parent dies, however it dies."""

import os
import signal
import sys
from contextlib import suppress

import psutil


def main() -> None:
    """Standard input brings the id of a process that was started APART, and ends when the parent does."""
    if not (line := sys.stdin.readline()):
        return
    ward = None
    with suppress(psutil.Error):
        ward = psutil.Process(int(line))
    sys.stdin.read()
    family = []
    with suppress(psutil.Error):
        family = [ward, *ward.children(recursive=True)] if ward else []
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(int(line), signal.SIGKILL)
    for member in family:
        with suppress(psutil.Error):
            member.kill()
