"""The bare ZeroMQ round trip between two processes, which no exchange of messages can beat."""

import statistics
import time
from collections.abc import Callable

import zmq

from risemu.children.supervisor import Children
from risemu.errors import RunError

_ROUND_TRIPS = 3000
"""More would steady the median, and lengthen each profile."""
_PAYLOAD = bytes(128)
_PATIENCE_S = 60


def echo(on_ready: Callable[[str], None]) -> None:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        on_ready(f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}")
        more = int(zmq.SNDMORE)
        while True:
            route = socket.recv()
            payload = socket.recv()
            socket.send(route, more)
            socket.send(payload)


def measure_floor_us() -> float:
    """The median over blocking DEALER-to-ROUTER round trips on loopback TCP, as the protocol uses them."""
    with Children() as children, zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.rcvtimeo = 1000 * _PATIENCE_S
        children.start("echo", "echo").assign()
        urls = [event["url"] for _, event in children.events(_PATIENCE_S) if event["event"] == "ready"]
        if not urls:
            raise RunError("the echo process did not start")
        socket.connect(urls[0])
        times_ns = []
        for _ in range(_ROUND_TRIPS):
            begun = time.monotonic_ns()
            socket.send(_PAYLOAD)
            socket.recv()
            times_ns.append(time.monotonic_ns() - begun)
    return round(statistics.median(times_ns) / 1000, 1)
