"""The link over ZeroMQ: two ROUTER sockets at the controller, two DEALER sockets at each UE."""

import math
import time
from collections.abc import Container, Iterator, Mapping
from typing import Any, cast

import zmq
from zmq.auth.thread import ThreadAuthenticator

from protocol import codec
from protocol.actions import Route, Send
from protocol.messages import Channel
from protocol.tap import Tap
from protocol.transport.access import ControllerKeys, UeKeys, bind_address, check_connect_address

MAX_FRAME_BYTES = 4 * codec.MAX_MESSAGE_BYTES
"""ZeroMQ drops the connection above this; between the codec's limit and this one, the peer is told why."""
MAX_RATE_PER_S = 5000
MAX_BURST = 1000
OVER_THE_RATE = "dropped: over the rate limit"
_UNDELIVERED = "not sent: the peer has gone, or its queue is full"
_TRACKED_CONNECTIONS = 1024
_QUEUED_IN = 32
"""Messages per connection: bounds the memory that a flood can take."""
_QUEUED_OUT = 512
"""Room for the 400 blocks of the longest phase, which are sent at once."""
# Plain integers: combining pyzmq's flag enums costs more than a send.
_POLLIN = int(zmq.POLLIN)
_POLLERR = int(zmq.POLLERR)
_NOBLOCK = int(zmq.NOBLOCK)
_MORE = int(zmq.SNDMORE | zmq.NOBLOCK)
_send = zmq.backend.Socket.send


def _open(context: zmq.Context, kind: int, url: str) -> zmq.Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = MAX_FRAME_BYTES
    socket.rcvhwm = _QUEUED_IN
    socket.sndhwm = _QUEUED_OUT
    socket.ipv6 = "[" in url
    # Reaps connections whose other end vanished without closing them.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 30
    return socket


def _readable(sockets: list[tuple[zmq.Socket, int]], timeout_s: float) -> list[tuple[zmq.Socket, int]]:
    return zmq.zmq_poll(sockets, math.ceil(1000 * max(timeout_s, 0)))


def wait_for(watched: list[Any], timeout_s: float) -> set[Any]:
    """Those of the sockets and plain descriptors that can be read, or have failed."""
    return {each for each, _ in _readable([(each, _POLLIN | _POLLERR) for each in watched], timeout_s)}


def _body(socket: zmq.Socket) -> bytes:
    """The rest of a message."""
    frame = socket.recv(_NOBLOCK, copy=False)
    if not frame.more:
        return frame.bytes
    joined = bytearray(frame.bytes)
    while frame.more:
        frame = socket.recv(_NOBLOCK, copy=False)
        if len(joined) < MAX_FRAME_BYTES:
            joined += frame.bytes
    return codec.SeveralFrames(joined)


class RateLimiter:
    """A token bucket per connection."""

    def __init__(self) -> None:
        self._empty_until: dict[Route, float] = {}

    def allows(self, route: Route, now: float) -> bool:
        debt_until = max(self._empty_until.pop(route, now), now)
        allowed = debt_until - now < MAX_BURST / MAX_RATE_PER_S
        self._empty_until[route] = debt_until + allowed / MAX_RATE_PER_S
        if len(self._empty_until) > _TRACKED_CONNECTIONS:
            del self._empty_until[next(iter(self._empty_until))]
        return allowed


class ControllerSockets:
    """Raises ValueError for an address that may not be bound, and OSError for one that cannot be."""

    def __init__(self, urls: Mapping[Channel, str], keys: ControllerKeys | None = None, insecure: bool = False) -> None:
        urls = {channel: bind_address(url, insecure or keys is not None) for channel, url in urls.items()}
        self.dropped = 0
        self.tap: Tap | None = None
        """Told of what is sent or dropped here. Whoever decodes a message tells it of that."""
        self.sender_ids: frozenset[int] | None = None
        """The UE ids that the key of the latest message serves; None for any."""
        self._bound = keys.bound if keys else {}
        self._limiter = RateLimiter()
        self._context = zmq.Context()
        self._authenticator = None
        if keys:
            # CURVE alone only encrypts; the authenticator is what applies the allow-list.
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve(domain="*", location=keys.allowed)
        self._sockets = {channel: _open(self._context, zmq.ROUTER, url) for channel, url in urls.items()}
        self._channels = {socket: channel for channel, socket in self._sockets.items()}
        self._polled = [(socket, _POLLIN) for socket in self._channels]
        for channel, socket in self._sockets.items():
            socket.router_mandatory = True
            if keys:
                socket.curve_secretkey = keys.secret
                socket.curve_publickey = keys.public
                socket.curve_server = True
            try:
                socket.bind(urls[channel])
            except zmq.ZMQError as error:
                self.close()
                hint = "" if error.errno == zmq.EADDRINUSE else "; the controller binds its own address, UEs connect"
                raise OSError(
                    f"cannot bind the {channel} socket to {urls[channel]}: {zmq.strerror(error.errno or 0)}{hint}"
                ) from None
        self.urls = {channel: cast(bytes, socket.last_endpoint).decode() for channel, socket in self._sockets.items()}

    def receive(self, timeout_s: float) -> Iterator[tuple[Channel, Route, bytes, int]]:
        """At most one message per socket, so that a flood cannot starve timers, with its arrival in nanoseconds."""
        ready = _readable(self._polled, timeout_s)
        arrived_ns = time.monotonic_ns()
        for socket, _ in ready:
            if self._bound:
                # The authenticator stamps each message with its connection's public key.
                frame = socket.recv(_NOBLOCK, copy=False)
                route = frame.bytes
                self.sender_ids = self._bound.get(str(frame.get("User-Id")))
            else:
                route = socket.recv(_NOBLOCK)
            body = _body(socket)
            if not self._limiter.allows(route, arrived_ns / 1e9):
                self.dropped += 1
                if self.tap:
                    self.tap.note(arrived_ns, False, self._channels[socket], route, body, fault=OVER_THE_RATE)
                continue
            yield self._channels[socket], route, body, arrived_ns

    def send(self, action: Send) -> None:
        socket = self._sockets[action.channel]
        payload = codec.encode(action.message)
        sent_ns = time.monotonic_ns() if self.tap else 0
        fault = ""
        try:
            _send(socket, action.route, _MORE)  # type: ignore[call-overload]
            _send(socket, payload, _NOBLOCK)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            self.dropped += 1
            fault = _UNDELIVERED
        if self.tap:
            self.tap.note(sent_ns, True, action.channel, action.route, payload, action.message, fault)

    def close(self) -> None:
        for socket in self._sockets.values():
            socket.close(linger=100)  # the last `released` is still on its way
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()


class UeSockets:
    """Raises ValueError for an address that cannot be connected to."""

    def __init__(self, urls: Mapping[Channel, str], keys: UeKeys | None = None) -> None:
        for url in urls.values():
            check_connect_address(url)
        self._urls = urls
        self._keys = keys
        self._context = zmq.Context()
        self._sockets: dict[Channel, zmq.Socket] = {}
        self.reconnect()

    def reconnect(self) -> None:
        """A DEALER can be left deaf for good, by an oversize frame or a cut network; a new one also has no backlog."""
        for channel, url in self._urls.items():
            if channel in self._sockets:
                self._sockets[channel].close()
            socket = self._sockets[channel] = _open(self._context, zmq.DEALER, url)
            if self._keys:
                self._keys.secure(socket)
            try:
                socket.connect(url)
            except zmq.ZMQError as error:
                self.close()
                raise ValueError(f"cannot connect to {url}: {zmq.strerror(error.errno or 0)}") from None
        self._channels = {socket: channel for channel, socket in self._sockets.items()}
        self._polled = [(socket, _POLLIN) for socket in self._channels]

    @property
    def sockets(self) -> list[zmq.Socket]:
        """For an event loop to wait on; `reconnect` replaces them."""
        return list(self._channels)

    def receive(self, timeout_s: float) -> list[tuple[Channel, bytes]]:
        return [(self._channels[socket], _body(socket)) for socket, _ in _readable(self._polled, timeout_s)]

    def read(self, ready: Container[object]) -> list[tuple[Channel, bytes]]:
        return [(channel, _body(socket)) for socket, channel in self._channels.items() if socket in ready]

    def send(self, action: Send) -> None:
        try:
            _send(self._sockets[action.channel], codec.encode(action.message), _NOBLOCK)
        except zmq.Again:
            return  # as good as lost on the way, which the protocol survives

    def close(self) -> None:
        self._context.destroy(linger=0)
