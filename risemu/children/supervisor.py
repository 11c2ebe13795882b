"""Starting, hearing and ending child processes, so that none is ever left behind."""

import json
import os
import queue
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Self

from risemu.children.commands import own_python
from risemu.children.signals import APART, ask_to_stop
from risemu.formats.notes import notes_given

_PIPE_BYTES = 2**20
_GATHER_S = 0.02
"""Between two reads. Woken for every frame's row, this process would take a core just when the UEs need both."""
_GRACE_S = 3
"""For children to send their last events before they are killed. Longer would delay the end of a hung run."""
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}
"""glibc would hand a wideband frame's arrays back to the system, and fault each of their pages in again for the next.
These are the largest values that it ever picks by itself."""


class Child:
    def __init__(self, name: str, kind: str) -> None:
        self.name = name
        self.process = subprocess.Popen(
            [*own_python("from risemu.entry_points import main; main()"), kind],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_KEEP_FREED_MEMORY | os.environ | {"OPENBLAS_NUM_THREADS": "1"} | notes_given(),
            **APART,
        )

    def assign(self, **job: Any) -> None:
        assert self.process.stdin
        with suppress(OSError):  # its exit is reported as an event
            self.process.stdin.write(json.dumps(job).encode() + b"\n")
            self.process.stdin.flush()

    def exit_event(self) -> dict[str, Any]:
        status = self.process.wait()
        cause = f"was killed by {signal.Signals(-status).name}" if status < 0 else f"exited with status {status}"
        return {"event": "exit", "status": status, "message": cause}


Event = tuple[Child, dict[str, Any]]


class Children:
    """A thread reads each child's pipe, as Windows cannot wait on several pipes at once."""

    def __init__(self) -> None:
        self.all: list[Child] = []
        self._readers: list[threading.Thread] = []
        self._lines: queue.SimpleQueue[tuple[Child, bytes | None]] = queue.SimpleQueue()
        self._running = 0

    def start(self, name: str, kind: str) -> Child:
        child = Child(name, kind)
        self.all.append(child)
        self._running += 1
        reader = threading.Thread(target=self._read, args=(child,), name=f"pipe of {name}", daemon=True)
        reader.start()
        self._readers.append(reader)
        return child

    def _read(self, child: Child) -> None:
        assert child.process.stdout
        with child.process.stdout as pipe:
            unfinished = b""  # for good, if the child is killed while writing
            while chunk := os.read(pipe.fileno(), _PIPE_BYTES):
                *lines, unfinished = (unfinished + chunk).split(b"\n")
                for line in lines:
                    self._lines.put((child, line))
                if lines and not unfinished:
                    time.sleep(_GATHER_S)
        self._lines.put((child, None))

    def events(self, timeout_s: float) -> Iterator[Event]:
        """What has been reported by then. A child's last event is "exit"."""
        for _ in range(max(self._lines.qsize(), 1)):
            try:
                child, line = self._lines.get(timeout=timeout_s)
            except queue.Empty:
                return
            self._running -= line is None
            yield child, json.loads(line) if line else child.exit_event()

    def stop(self) -> Iterator[Event]:
        """Ask every child to end, and yield their last events."""
        for child in self.all:
            ask_to_stop(child.process)
        deadline = time.monotonic() + _GRACE_S
        while self._running and (left := deadline - time.monotonic()) > 0:
            yield from self.events(left)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for child in self.all:
            child.process.kill()
        for child in self.all:
            assert child.process.stdin
            with suppress(OSError):
                child.process.stdin.close()
            child.process.wait()
        for reader in self._readers:
            reader.join(_GRACE_S)  # a process that a user's plug-in forked may hold the pipe open
