"""Runs a UE's state machine on real sockets and real time, with faults on its control channel if asked."""

import heapq
import itertools
import math
import time
from collections.abc import Callable
from functools import partial

from protocol import codec
from protocol.actions import Reconnect, Send
from protocol.errors import PeerError
from protocol.faults import Faults
from protocol.messages import Channel, Message
from protocol.tables import UeState
from protocol.tap import Tap
from protocol.ue_role import UeRole
from protocol.zmq_link import UeSockets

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

    def run(self, interrupted: Callable[[], bool]) -> None:
        self.start()
        while self._role.state is not UeState.CLOSED:
            self.step(min(self.idle_s(), _STOP_CHECK_S))
            if interrupted():
                self.stop()

    def start(self) -> None:
        self._carry_out(self._role.start(self._clock()))

    def stop(self) -> None:
        if self._role.state is not UeState.RELEASING:
            self._carry_out(self._role.stop(self._clock()))

    def idle_s(self) -> float:
        """How long the loop may wait for a message."""
        return min(self._role.deadline, self._delayed[0][0] if self._delayed else math.inf) - self._clock()

    def step(self, timeout_s: float) -> None:
        """Take at most a message from each socket, and do what is due."""
        if self._tap:
            self._tap.flush()
        for channel, payload in self._sockets.receive(timeout_s):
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
