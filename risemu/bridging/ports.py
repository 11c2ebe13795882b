"""One antenna's socket. A receiver asks with a short message, and a transmitter answers with bare complex float32."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from risemu.errors import InputError, RunError

MAX_REPLY_SAMPLES = 2**20
"""Of a transmitter. That is 45 ms at 23.04 MS/s, and radios send a millisecond or so."""
QUEUE_SAMPLES = 2**19
"""A port that has this many holds its side of the stream up."""
_SAMPLES_TO_A_RECEIVER = 300_000
"""In one reply. Some radios have no room for more."""
_MOST_MESSAGE_BYTES = 2**26
"""ZeroMQ ends a connection that announces more, before it takes the memory."""
_MOST_REQUEST_BYTES = 1024
_SAMPLE_BYTES = 8
_MOST_MAGNITUDE = 1e15
"""Far past any radio's samples. Larger ones could overflow in the filter."""
_REQUEST = b"\xff"
_NOW = int(zmq.NOBLOCK)
_NOW_WITH_MORE = int(zmq.NOBLOCK | zmq.SNDMORE)
_HAS_MORE = int(zmq.POLLIN | zmq.POLLOUT)
_RETRY_SEEN_WITHIN_S = 0.5
_LAST_REPLY_MS = 2000
"""How long a reply may take to leave once the bridge closes."""

OnBadReply = Callable[[str, str], None]
"""Told the kind of fault, and a sentence about it."""


class SampleQueue:
    def __init__(self) -> None:
        self._blocks = deque[np.ndarray]()
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def put(self, samples: np.ndarray) -> None:
        if len(samples):
            self._blocks.append(samples)
            self._count += len(samples)

    def take(self, count: int) -> np.ndarray:
        taken = []
        self._count -= count
        while count:
            block = self._blocks.popleft()
            if len(block) > count:
                self._blocks.appendleft(block[count:])
            taken.append(block[:count])
            count -= len(taken[-1])
        return taken[0] if len(taken) == 1 else np.concatenate(taken)


def _new_socket(context: zmq.Context, kind: int, url: str, most_bytes: int) -> zmq.Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = most_bytes
    socket.rcvhwm = socket.sndhwm = 8
    socket.ipv6 = "[" in url
    socket.tcp_keepalive = 1  # for a host that goes away without a word
    socket.tcp_keepalive_idle = 10
    return socket


def _send(socket: zmq.Socket, envelope: Sequence[bytes | zmq.Frame], body: bytes | memoryview) -> None:
    """pyzmq's own functions for several parts take longer than the system calls, and so does sending without a copy."""
    for part in envelope:
        socket.send(part, _NOW_WITH_MORE)
    socket.send(body, _NOW)


def _receive(socket: zmq.Socket) -> list[zmq.Frame]:
    parts = [socket.recv(copy=False)]
    while parts[-1].more:
        parts.append(socket.recv(copy=False))
    return parts


class TransmitterPort:
    """Asks a radio's transmitter for samples. A DEALER, as a REQ socket could not ask a restarted radio again."""

    def __init__(self, context: zmq.Context, url: str, most_open: int, on_bad_reply: OnBadReply) -> None:
        """It keeps up to `most_open` requests on their way, which a radio answers one after the other."""
        self.url = url
        self._most_open = most_open
        self.queue = SampleQueue()
        self._context = context
        self._on_bad_reply = on_bad_reply
        self._connect()

    def _connect(self) -> None:
        self.socket = _new_socket(self._context, zmq.DEALER, self.url, _MOST_MESSAGE_BYTES)
        watched = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self.monitor = self.socket.get_monitor_socket(watched, f"inproc://monitor-{id(self)}-{time.monotonic_ns()}")
        self._is_connected = False
        self._was_connected = False
        self._open_requests = 0
        self._given_up_at = math.inf
        """ZeroMQ reconnects at once to a radio that has gone, but never after a message that was too large, or
        to a socket of the wrong kind."""
        try:
            self.socket.connect(self.url)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {self.url}: {error.strerror}") from None

    def ask(self) -> None:
        """If there is a radio, and room for its reply."""
        while self._is_connected and self._open_requests < self._most_open and len(self.queue) < QUEUE_SAMPLES:
            try:
                _send(self.socket, [b""], _REQUEST)
            except zmq.Again:
                return
            self._open_requests += 1

    def follow_connection(self, has_news: bool) -> None:
        if has_news:
            event = recv_monitor_message(self.monitor)["event"]
            self._given_up_at = time.monotonic() + _RETRY_SEEN_WITHIN_S if event == zmq.EVENT_DISCONNECTED else math.inf
            self._was_connected = self._is_connected
            self._is_connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._open_requests = 0
        elif time.monotonic() > self._given_up_at and len(self.queue) < QUEUE_SAMPLES:
            if self._was_connected:
                self._on_bad_reply("too_large", f"a reply was too large, over {_MOST_MESSAGE_BYTES} bytes; dropped")
            self.socket.disable_monitor()
            self.monitor.close(linger=0)
            self.socket.close()
            self._connect()

    def receive(self) -> None:
        self._take_reply()
        while self._open_requests and self.socket.get(zmq.EVENTS) == _HAS_MORE:
            self._take_reply()
        self.ask()

    def _take_reply(self) -> None:
        *envelope, reply = _receive(self.socket)
        self._open_requests = max(self._open_requests - 1, 0)
        count, odd_bytes = divmod(len(reply), _SAMPLE_BYTES)
        if any(map(len, envelope)):
            self._on_bad_reply("not_whole", "a reply had several parts, and not one of whole samples; dropped")
        elif count > MAX_REPLY_SAMPLES:
            self._on_bad_reply("too_large", f"a reply was too large, {count} samples for {MAX_REPLY_SAMPLES}; dropped")
        elif odd_bytes:
            self._on_bad_reply("not_whole", f"a reply of {len(reply)} bytes was no whole number of samples; dropped")
        else:
            self.queue.put(self._finite(np.frombuffer(reply.buffer, np.complex64)))

    def _finite(self, samples: np.ndarray) -> np.ndarray:
        """Zeros take the place of the others, which keeps the time."""
        if not samples.flags.aligned:
            samples = samples.copy()
        if energy_of(samples) < _MOST_MAGNITUDE**2 / 2:
            return samples
        with np.errstate(all="ignore"):
            is_sound = abs(samples) < _MOST_MAGNITUDE
        if not is_sound.all():
            self._on_bad_reply("not_finite", "a reply held NaN, infinity or a value past 1e15; zeros took their place")
        return np.where(is_sound, samples, np.complex64(0))


class ReceiverPort:
    """Answers a radio's receiver. A ROUTER, which unlike REP tells when the one who asked has gone."""

    def __init__(self, context: zmq.Context, url: str) -> None:
        self.queue = SampleQueue()
        self.delivered = 0
        self._unsent: np.ndarray | None = None
        self.socket = _new_socket(context, zmq.ROUTER, url, _MOST_REQUEST_BYTES)
        self.socket.router_mandatory = True
        self.socket.linger = _LAST_REPLY_MS
        try:
            self.socket.bind(url)
        except zmq.ZMQError as error:
            raise RunError(f"cannot listen at {url}: {error.strerror}") from None
        self.url = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    @property
    def has_samples(self) -> bool:
        return self._unsent is not None or len(self.queue) > 0

    def answer(self) -> None:
        """What the request says is ignored: GNU Radio keeps what it did not ask for."""
        *envelope, _ = _receive(self.socket)
        if self._unsent is None:
            self._unsent = self.queue.take(min(len(self.queue), _SAMPLES_TO_A_RECEIVER))
        try:
            _send(self.socket, envelope, self._unsent.data)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
        else:
            self.delivered += len(self._unsent)
            self._unsent = None


def energy_of(samples: np.ndarray) -> float:
    parts = samples.view(np.float32).ravel()
    return float(np.vdot(parts, parts))
