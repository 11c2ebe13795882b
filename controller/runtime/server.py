"""Runs a frame loop on real sockets and real time.

Handing each computation to a worker and back would put two thread wake-ups into every turnaround. So the worker both
serves and computes, and when a computation lasts, the main thread takes over the sockets and timers until it is done.
"""

import threading
import time
from collections.abc import Callable

from controller.runtime.frame_loop import Computation, FrameLoop
from protocol import codec
from protocol.actions import Route
from protocol.errors import PeerError
from protocol.messages import Channel, Hello, InSession, Message
from protocol.tap import Tap
from protocol.timing import Stopwatch
from protocol.transport.zmq_link import ControllerSockets

_STOP_CHECK_S = 0.1
_TAKE_OVER_S = 0.02
"""How often the main thread looks in. More often would disturb short computations; less, leave the UEs unanswered."""
_HAND_BACK_S = 0.001
"""The longest that a finished computation waits for the main thread to leave the sockets."""


class Server:
    def __init__(self, loop: FrameLoop, sockets: ControllerSockets, tap: Tap | None = None) -> None:
        self._loop = loop
        self._sockets = sockets
        self._tap = tap
        self._serving = threading.Lock()
        """Guards the loop and the sockets."""
        self._ended = threading.Event()
        self._waiting: Computation | None = None
        self._computing: Computation | None = None
        self._error: BaseException | None = None
        sockets.tap = tap
        loop.send = sockets.send
        loop.submit = self._submit
        loop.wall_clock = time.monotonic

    def serve(self, finished: Callable[[], bool]) -> None:
        threading.Thread(target=self._work, args=(finished,), name="worker", daemon=True).start()
        seen = None
        try:
            while not self._ended.wait(_TAKE_OVER_S):
                while seen and self._computing is seen and not self._ended.is_set():
                    with self._serving:
                        if self._computing is seen:
                            self._serve_once(finished, _HAND_BACK_S)
                seen = self._computing
        finally:
            self._ended.set()
            with self._serving:  # the caller closes the sockets, which the worker must have left by then
                pass
        if self._error:
            raise self._error

    def _work(self, finished: Callable[[], bool]) -> None:
        try:
            computed = None
            while True:
                with self._serving:
                    if computed and not self._ended.is_set():
                        self._loop.finish(computed, time.monotonic())
                    while not self._waiting and not self._ended.is_set():
                        self._serve_once(finished, _STOP_CHECK_S)
                    if not self._waiting or self._ended.is_set():
                        return
                    computation = self._waiting
                    self._computing = computation
                    self._waiting = None
                computed = computation()
                self._computing = None
        except BaseException as error:
            self._error = error
            self._ended.set()

    def _serve_once(self, finished: Callable[[], bool], longest_s: float) -> None:
        loop = self._loop
        now = time.monotonic()
        deadline = loop.deadline
        if now >= deadline:
            loop.tick(now)
            deadline = loop.deadline
        if finished():
            self._ended.set()
            return
        if self._tap:
            self._tap.flush()
        loop.use_pause()
        timeout_s = min(deadline - time.monotonic(), longest_s)
        for channel, route, payload, arrived_ns in self._sockets.receive(timeout_s):
            self._receive(channel, route, payload, arrived_ns)

    def _receive(self, channel: Channel, route: Route, payload: bytes, arrived_ns: int) -> None:
        watch = Stopwatch(arrived_ns, self._loop.delays_us)
        watch.stop("queue")
        watch.start()
        message = None
        try:
            message = codec.decode(payload)
            if ids := self._sockets.sender_ids:
                self._require_own_id(message, ids)
        except PeerError as error:
            if self._tap:
                self._tap.note(arrived_ns, False, channel, route, payload, message, fault=str(error))
            self._loop.refuse(channel, route, error)
            return
        if self._tap:
            self._tap.note(arrived_ns, False, channel, route, payload, message)
        watch.stop("decode")
        self._loop.receive(channel, route, message, arrived_ns / 1e9, watch)

    def _require_own_id(self, message: Message, ids: frozenset[int]) -> None:
        session = self._loop.role.sessions.by_token.get(message.session) if isinstance(message, InSession) else None
        ue = message.ue if isinstance(message, Hello) else session and session.ue
        if ue and ue not in ids:
            raise PeerError("unsupported", f"this key serves UE {', '.join(map(str, sorted(ids)))} only, not UE {ue}")

    def _submit(self, computation: Computation) -> None:
        self._waiting = computation
