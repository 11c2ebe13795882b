"""The actions that a controller's event has led to, and a `busy` that may prove needless."""

import math

from protocol.actions import Action, Send
from protocol.scheduling.sessions import Session
from protocol.tables import SessionState

_PATIENCE_S = 0.003
"""After a frame, its two UEs ask again within a millisecond or so. To tell the first of them that the other has not
would cost a tenth of a held frame's wall time."""


class Outbox:
    def __init__(self) -> None:
        self.actions: list[Action] = []
        self.deadline = math.inf
        self._put_off: tuple[Session, Send] | None = None

    def put_off(self, session: Session, busy: Send, now: float) -> None:
        self.stop_waiting()
        self._put_off = session, busy
        self.deadline = now + _PATIENCE_S

    def stop_waiting(self) -> None:
        """Sends it, unless the session's frame has begun meanwhile."""
        if self._put_off:
            session, busy = self._put_off
            if session.state is SessionState.WAITING:
                self.actions.append(busy)
        self._put_off = None
        self.deadline = math.inf

    def before_answering(self, session: Session | None) -> None:
        """One UE's answers keep their order. A message without a session may be that UE's too."""
        if self._put_off and session in (None, self._put_off[0]):
            self.stop_waiting()

    def take(self, now: float) -> list[Action]:
        if self._put_off and (now >= self.deadline or self._put_off[0].state is not SessionState.WAITING):
            self.stop_waiting()
        actions = self.actions
        self.actions = []
        return actions
