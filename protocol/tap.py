"""The one place where a process's messages are seen: for the capture, the message log and the live page.

Noting a message only queues it. The listeners get it at the next `flush`, which a loop calls before it waits, and so
never within a turnaround.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, TypeVar

from protocol import messages as msg
from protocol.actions import Route

BOARD = "board"
"""The board link, which stands beside the two channels as a third socket."""
_MOST_QUEUED_BYTES = 2**24
_MOST_QUEUED = 4096
"""These two bound the memory where nobody flushes for long, as while a chattering firmware starts."""
_REMEMBERED = 4096
"""Connections and secrets whose UE is known: far more than a controller serves at once."""
Key = TypeVar("Key")


class Sighting(NamedTuple):
    """A message leaving or reaching this process. It still holds its secrets."""

    time_ns: int
    """On the monotonic clock."""
    sent: bool
    socket: str
    route: Route
    payload: bytes
    message: msg.Message | None
    """If it was read as a valid one."""
    fault: str
    """Why it was not taken or not delivered."""
    ue: int | None
    frame: int | None
    source: str
    target: str


Listener = Callable[[Sighting], None]
_Noted = tuple[int, bool, str, Route, bytes, msg.Message | None, str, int | None]


class Tap:
    def __init__(
        self,
        end: Literal["controller", "ue"],
        listeners: Iterable[Listener],
        after_flush: Callable[[], None] | None = None,
    ) -> None:
        """`end` is the part that this process plays."""
        self._at_controller = end == "controller"
        self._listeners = list(listeners)
        self._after_flush = after_flush
        self._queued = deque[_Noted]()
        self._queued_bytes = 0
        self._flushing = threading.Lock()
        self._ue_by_secret: dict[int, int] = {}
        self._ue_by_connection: dict[tuple[str, Route], int] = {}
        self._latest_ns = 0
        self._frame_under_way: int | None = None
        self._frame_last_named: int | None = None

    def note(
        self,
        time_ns: int,
        sent: bool,
        socket: str,
        route: Route,
        payload: bytes,
        message: msg.Message | None = None,
        fault: str = "",
        ue: int | None = None,
    ) -> None:
        """Without `ue`, the tap works out whose message it is."""
        self._queued.append((time_ns, sent, socket, route, payload, message, fault, ue))
        self._queued_bytes += len(payload)
        if self._queued_bytes > _MOST_QUEUED_BYTES or len(self._queued) > _MOST_QUEUED:
            self._pass_on()

    def flush(self) -> None:
        self._pass_on()
        if self._after_flush:
            self._after_flush()

    def _pass_on(self) -> None:
        with self._flushing:
            self._queued_bytes = 0
            while self._queued:
                sighting = self._sighting(self._queued.popleft())
                for listener in self._listeners:
                    listener(sighting)

    def _sighting(self, noted: _Noted) -> Sighting:
        time_ns, sent, socket, route, payload, message, fault, ue = noted
        # Of two messages that came at once, the second is taken up only after the answer to the first.
        time_ns = self._latest_ns = max(time_ns, self._latest_ns)
        if socket == BOARD:
            frame = self._frame_under_way
            ends = "board", "firmware"
        else:
            ue = ue or self._whose((socket, route), message)
            frame = self._frame_of(message)
            terminal = f"UE {ue}" if ue else "stranger"
            ends = ("controller", terminal) if self._at_controller else (terminal, "controller")
        source, target = ends if sent else reversed(ends)
        return Sighting(time_ns, sent, socket, route, payload, message, fault, ue, frame, source, target)

    def _whose(self, connection: tuple[str, Route], message: msg.Message | None) -> int | None:
        """`hello` ties a nonce to an id, `welcome` a session to that nonce, and either a connection to the UE."""
        fields = vars(message) if message else {}
        secrets = [fields[name] for name in ("nonce", "session") if fields.get(name)]
        claimed = message.ue if isinstance(message, msg.Hello) else None
        ue = claimed or next(filter(None, map(self._ue_by_secret.get, secrets)), None)
        if ue is None:
            return self._ue_by_connection.get(connection)
        for secret in secrets:
            _remember(self._ue_by_secret, secret, ue)
        _remember(self._ue_by_connection, connection, ue)
        return ue

    def _frame_of(self, message: msg.Message | None) -> int | None:
        """A controller's `error` belongs to the frame of the message that it refuses, which came just before."""
        if isinstance(message, msg.Error) and self._at_controller:
            return self._frame_last_named
        self._frame_last_named = vars(message).get("frame") if message else None
        if isinstance(message, msg.Opening):
            self._frame_under_way = message.frame
        return self._frame_last_named


def _remember(table: dict[Key, int], key: Key, ue: int) -> None:
    table.pop(key, None)
    table[key] = ue
    if len(table) > _REMEMBERED:
        del table[next(iter(table))]
