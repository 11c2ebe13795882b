"""The link without sockets: the same state machines exchange the same messages under a virtual clock."""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

from protocol.actions import Reconnect, Route, Send
from protocol.messages import Channel, Message
from protocol.roles.ue_role import UeRole

Delays = Callable[[int, Channel, float], Sequence[float]]
"""Given a UE's id, a channel and the time: the seconds until each copy of a message arrives."""
Tap = Callable[[float, int, bool, Message], None]
"""Told the time, the UE's id, whether the controller is the addressee, and the message, at each delivery."""


class Hub(Protocol):
    """The controller's end of the link."""

    @property
    def deadline(self) -> float: ...
    def receive(self, channel: Channel, route: Route, message: Message, now: float) -> None: ...
    def tick(self, now: float) -> None: ...


class MemoryLink:
    def __init__(self, delays: Delays = lambda ue, channel, now: (0,), tap: Tap | None = None) -> None:
        self.now = 0.0
        self.hub: Hub | None = None
        self.ues: dict[Route, UeRole] = {}
        """By route: a UE's id, and a number that changes whenever it connects anew."""
        self._delays = delays
        self._tap = tap
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._serial = itertools.count()

    def later(self, delay: float, event: Callable[[], None]) -> None:
        heapq.heappush(self._events, (self.now + delay, next(self._serial), event))

    def join(self, ue: UeRole) -> None:
        self._carry_out(self._connect(ue), ue.start(self.now))

    def packets_came(self, ue: UeRole) -> None:
        for route in [route for route, living in self.ues.items() if living is ue]:
            self._carry_out(route, ue.packets_came(self.now))

    def kill(self, ue_id: int) -> None:
        self.ues = {route: ue for route, ue in self.ues.items() if ue.identity.ue != ue_id}

    def send(self, action: Send) -> None:
        """From the controller."""
        assert isinstance(action.route, tuple)
        for delay in self._delays(action.route[0], action.channel, self.now):
            self.later(delay, partial(self._reach_ue, action))

    def step(self) -> bool:
        """Move on to the next delivery or deadline. False if there will never be another."""
        due = self.hub.deadline if self.hub else math.inf
        route = None
        for candidate, ue in self.ues.items():
            if (deadline := ue.deadline) < due:
                due = deadline
                route = candidate
        if self._events and self._events[0][0] <= due:
            self.now, _, event = heapq.heappop(self._events)
            event()
            return True
        if due == math.inf:
            return False
        self.now = due
        if route:
            self._carry_out(route, self.ues[route].tick(due))
        elif self.hub:
            self.hub.tick(due)
        return True

    def _connect(self, ue: UeRole) -> Route:
        route = (ue.identity.ue, next(self._serial))
        self.ues[route] = ue
        return route

    def _carry_out(self, route: Route, actions: list[Send | Reconnect]) -> None:
        ue = self.ues[route]
        for action in actions:
            if isinstance(action, Reconnect):
                route = self._connect(self.ues.pop(route))
                continue
            for delay in self._delays(ue.identity.ue, action.channel, self.now):
                self.later(delay, partial(self._reach_hub, ue.identity.ue, route, action))

    def _reach_hub(self, ue_id: int, route: Route, action: Send) -> None:
        if self.hub:
            if self._tap:
                self._tap(self.now, ue_id, True, action.message)
            self.hub.receive(action.channel, route, action.message, self.now)

    def _reach_ue(self, action: Send) -> None:
        if ue := self.ues.get(action.route):
            if self._tap:
                self._tap(self.now, ue.identity.ue, False, action.message)
            self._carry_out(action.route, ue.receive(action.channel, action.message, self.now))
