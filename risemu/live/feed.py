"""The controller's end of the live page.

Browsers talk to another process, so nothing that they do can hold the controller's interpreter. The controller hands
that process its status a few times a second, and never waits for it.
"""

import contextlib
import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from protocol.scheduling.sessions import Sessions
from risemu.address import Address
from risemu.children.supervisor import Child, Children
from risemu.errors import InputError, RunError
from risemu.live.status import Status
from risemu.scenario.model import Scenario

_UPDATE_S = 0.25
"""Often enough to look live. Each update takes the controller some tenths of a millisecond."""


class Feed:
    def __init__(self, scenario: Scenario, server: Child) -> None:
        self.status = Status(scenario, time.monotonic_ns())
        self.sessions: Sessions | None = None
        """Given once the controller serves."""
        self._server = server
        self._due = 0.0
        self._waiting: queue.Queue[dict[str, Any] | None] = queue.Queue(1)
        threading.Thread(target=self._send, name="live page", daemon=True).start()

    def update(self) -> None:
        """For the thread that has the sockets. It does nothing until an update is due, and the last one has left."""
        now = time.monotonic()
        if now >= self._due and self._waiting.empty():
            self._due = now + _UPDATE_S
            sessions = list(self.sessions.by_token.values()) if self.sessions else None
            self._waiting.put(self.status.document(sessions))

    def close(self) -> None:
        with contextlib.suppress(queue.Empty):
            self._waiting.get_nowait()
        self._waiting.put(None)

    def _send(self) -> None:
        while document := self._waiting.get():
            with contextlib.suppress(ValueError):  # the pipe has just been closed
                self._server.assign(status=document)


@contextlib.contextmanager
def live_page(address: Address, scenario: Scenario, tell: Callable[[str], None]) -> Iterator[Feed]:
    """Raises RunError if the address is taken, and InputError if it is none of this host's."""
    with Children() as children:
        server = children.start("live page", "page")
        server.assign(address=address)
        with contextlib.closing(Feed(scenario, server)) as feed:
            feed.update()
            while not (events := [event for _, event in children.events(1)]):
                pass
            if events[0]["event"] != "ready":
                raise (InputError if events[0].get("bad_input") else RunError)(f"the live page {events[0]['message']}")
            tell(f"the live page is at {events[0]['url']}")
            yield feed
