"""Runs UEs' state machines on real sockets and real time, with faults on the control channel if asked."""

import heapq
import itertools
import math
import time
from collections.abc import Callable, Container, Sequence
from functools import partial

import zmq

from protocol import codec
from protocol.actions import Reconnect, Send
from protocol.errors import PeerError
from protocol.messages import Channel, Message
from protocol.roles.ue_role import UeRole
from protocol.tables import UeState
from protocol.tap import Tap
from protocol.transport.faults import Faults
from protocol.transport.zmq_link import UeSockets, wait_for
from ue_emulator.ports.port import MOST_AT_ONCE, MOST_LEFT_OVER, Inlet

_STOP_CHECK_S = 0.1


class UeLoop:
    def __init__(
        self,
        role: UeRole,
        sockets: UeSockets,
        faults: Faults | None,
        tap: Tap | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._role = role
        self._sockets = sockets
        self._faults = faults
        self._tap = tap
        self._clock = clock
        self._delayed: list[tuple[float, int, Callable[[], None]]] = []
        self._serial = itertools.count()

    @property
    def closed(self) -> bool:
        return self._role.state is UeState.CLOSED

    @property
    def sockets(self) -> list[zmq.Socket]:
        return self._sockets.sockets

    def start(self) -> None:
        self._carry_out(self._role.start(self._clock()))

    def stop(self) -> None:
        if self._role.state is not UeState.RELEASING:
            self._carry_out(self._role.stop(self._clock()))

    def packets_came(self) -> None:
        self._carry_out(self._role.packets_came(self._clock()))

    def flush(self) -> None:
        """Before waiting."""
        if self._tap:
            self._tap.flush()

    def idle_s(self) -> float:
        """How long the loop may wait for a message."""
        return min(self._role.deadline, self._delayed[0][0] if self._delayed else math.inf) - self._clock()

    def step(self, timeout_s: float) -> None:
        """Take at most a message from each socket, and do what is due."""
        self.flush()
        self._take(self._sockets.receive(timeout_s))

    def read(self, ready: Container[object]) -> None:
        """As `step`, for a caller that has found out which sockets are `ready`."""
        self._take(self._sockets.read(ready))

    def _take(self, arrivals: list[tuple[Channel, bytes]]) -> None:
        for channel, payload in arrivals:
            self._pass_on(channel, partial(self._receive, channel, payload))
        now = self._clock()
        while self._delayed and self._delayed[0][0] <= now:
            _, _, delivery = heapq.heappop(self._delayed)
            delivery()
        if now >= self._role.deadline:
            self._carry_out(self._role.tick(now))

    def _receive(self, channel: Channel, payload: bytes) -> None:
        arrived_ns = time.monotonic_ns()
        try:
            message = codec.decode(payload)
        except PeerError as error:
            self._note(arrived_ns, False, channel, payload, fault=str(error))
            self._role.ignored += 1
            return
        self._note(arrived_ns, False, channel, payload, message)
        self._carry_out(self._role.receive(channel, message, self._clock()))

    def _carry_out(self, actions: list[Send | Reconnect]) -> None:
        for action in actions:
            if isinstance(action, Reconnect):
                self._sockets.reconnect()
            else:
                if self._tap:
                    self._note(time.monotonic_ns(), True, action.channel, codec.encode(action.message), action.message)
                self._pass_on(action.channel, partial(self._sockets.send, action))

    def _note(
        self,
        time_ns: int,
        sent: bool,
        channel: Channel,
        payload: bytes,
        message: Message | None = None,
        fault: str = "",
    ) -> None:
        """The faults stand for the network, so the tap sees what is sent before them, and what arrives after them."""
        if self._tap:
            self._tap.note(time_ns, sent, channel, None, payload, message, fault, ue=self._role.identity.ue)

    def _pass_on(self, channel: Channel, delivery: Callable[[], None]) -> None:
        if self._faults is None or channel is Channel.AIR:
            delivery()
            return
        now = self._clock()
        for delay in self._faults.delays(now):
            heapq.heappush(self._delayed, (now + delay, next(self._serial), delivery))


def run_together(loops: Sequence[UeLoop], inlets: Sequence[Inlet], should_stop: Callable[[], bool]) -> None:
    """Until all have closed. One thread is enough, as the controller serves one frame at a time."""
    for loop in loops:
        loop.start()
    while running := [loop for loop in loops if not loop.closed]:
        for loop in running:
            loop.flush()
        descriptors = {descriptor: inlet for inlet in inlets for descriptor in inlet.descriptors()}
        sockets = [socket for loop in running for socket in loop.sockets]
        ready = wait_for([*sockets, *descriptors], min(_STOP_CHECK_S, *(loop.idle_s() for loop in running)))
        # Packets first, so that a request that follows tells of them.
        for descriptor in ready & descriptors.keys():
            descriptors[descriptor].read(descriptor, time.monotonic())
        stopping = should_stop()
        for loop in running:
            loop.read(ready)
            if inlets:
                loop.packets_came()
            if stopping:
                loop.stop()


def take_left_over(inlet: Inlet) -> None:
    """Before it is closed, so that the packets which the system still holds for it are counted too."""
    for _ in range(MOST_LEFT_OVER // MOST_AT_ONCE):
        descriptors = inlet.descriptors()
        ready = wait_for([*descriptors], 0)
        if not ready:
            return
        for descriptor in descriptors:
            if descriptor in ready:
                inlet.read(descriptor, time.monotonic())
