"""Runs a frame loop on real sockets and real time, with the computation on a worker thread."""

import queue
import threading
import time
from collections.abc import Callable

from controller.frame_loop import Computed, FrameLoop, Job
from protocol import codec
from protocol.actions import Route, Send
from protocol.errors import PeerError
from protocol.messages import Channel
from protocol.timing import MessageLog, Stopwatch
from protocol.zmq_link import ControllerSockets

_STOP_CHECK_S = 0.1
_SOCKET_CHECK_S = 0.005


class Server:
    def __init__(self, loop: FrameLoop, sockets: ControllerSockets, log: MessageLog) -> None:
        self._loop, self._sockets, self._log = loop, sockets, log
        self._jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[Computed] = queue.SimpleQueue()
        self._job: Job | None = None
        self._computing = False
        loop.send, loop.submit = self._send, self._submit
        threading.Thread(target=self._work, name="worker", daemon=True).start()

    def serve(self, finished: Callable[[], bool]) -> None:
        loop = self._loop
        while not finished():
            timeout = 0 if self._computing else min(loop.deadline - time.monotonic(), _STOP_CHECK_S)
            for channel, route, payload, arrived_ns in self._sockets.receive(timeout):
                self._receive(channel, route, payload, arrived_ns)
            if self._computing:
                self._await_result()
            if (now := time.monotonic()) >= loop.deadline:
                loop.tick(now)

    def _receive(self, channel: Channel, route: Route, payload: bytes | PeerError, arrived_ns: int) -> None:
        watch = Stopwatch(arrived_ns, self._loop.delays_us)
        watch.stop("queue")
        watch.start()
        try:
            if isinstance(payload, PeerError):
                raise payload
            message = codec.decode(payload)
        except PeerError as error:
            self._loop.refuse(channel, route, error)
            return
        self._log.note(arrived_ns, False, message)
        watch.stop("decode")
        self._loop.receive(channel, route, message, arrived_ns / 1e9, watch)

    def _submit(self, job: Job) -> None:
        self._job, self._computing = job, True

    def _await_result(self) -> None:
        """Waiting on the result itself is the shortest way back; long computations still leave the sockets served."""
        if self._job:
            # Handed over only now, so that the worker does not wake to a held GIL.
            self._jobs.put(self._job)
            self._job = None
        try:
            computed = self._results.get(timeout=_SOCKET_CHECK_S)
        except queue.Empty:
            return
        self._computing = False
        self._loop.finish(computed, time.monotonic())

    def _work(self) -> None:
        while True:
            self._results.put(self._jobs.get()())

    def _send(self, action: Send) -> None:
        self._log.note(time.monotonic_ns(), True, action.message)
        self._sockets.send(action)
