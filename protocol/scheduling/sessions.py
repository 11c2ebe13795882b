"""The controller's record of who has joined, whose lease ends next, and which pairs wait for the surface."""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

from protocol.actions import Route
from protocol.errors import PeerError
from protocol.messages import MAX_PAIRS, Busy, Channel, Done, Hello, Message, Request
from protocol.settings import TimerSettings
from protocol.tables import SessionState


@dataclass(slots=True, eq=False)
class Session:
    token: int
    ue: int
    nonce: int
    antennas: int
    syncs: bool = False
    serves: int | None = None
    """The user that a base station has opened it for."""
    holds: bool = False
    codes: bool = False
    """Whether it has offered FEC to a controller that uses it."""
    fits: bool = False
    arrays: bool = False
    multiplexes: bool = False
    state: SessionState = SessionState.NONE
    routes: dict[Channel, Route] = field(default_factory=dict)
    expires: float = 0
    seq: int = -1
    request: Request | None = None
    frame: int | None = None
    """The frame that the latest request was given."""
    answer: Message | None = None
    """The latest answer about that frame, kept for repeats."""
    renewed_by: Done | None = None
    """The `done` that stood for the latest request, kept in case it was lost."""
    frames_sent: int = 0
    sending_since: int = 0
    """In a row and from which slot on, while its peer had to wait."""
    air_slots: float = 0
    """The air time that its pair counts as having had, where that is shared out evenly."""
    timeouts: int = 0
    sits_out_until: float = -math.inf
    """Of a station's user: its frames that have timed out in a row, and when it may have the next."""
    long_try_from: float = -math.inf
    is_on_short_try: bool = False
    """Of a station's user: when it may next have its own patience, and whether its current frame comes sooner."""
    patience_s: float = 0
    """Of a station's user: how long it may take over a phase, by what it has shown of itself."""
    saturated: bool = False
    """Whether its pair may have had more to send than its last frame took."""
    skips: int = 0
    """Of a station's user: the joint frames in a row that had no stream for it."""
    frames_spoilt: int = 0
    frames_alone: int = 0
    """Of a station's user: the joint frames that it has made fail, and the prompt frames of its own that it must
    complete before it may join the next."""

    @property
    def renewing_answer(self) -> Done | None:
        """The latest answer, if it stands for the next request."""
        return self.answer if isinstance(self.answer, Done) and self.answer.renewed else None

    @property
    def backlog(self) -> int:
        return (self.request and self.request.backlog) or 0


Pair = tuple[Session, Session]
"""The lower id first."""


class Sessions:
    def __init__(self, timers: TimerSettings, new_token: Callable[[], int], codes: bool = False) -> None:
        self._codes = codes
        self._timers = timers
        self._new_token = new_token
        self.by_token: OrderedDict[int, Session] = OrderedDict()
        """In the order in which their leases end."""
        self._by_ue: dict[int, dict[int | None, Session]] = {}
        """By the UE's id, and then by `serves`."""
        self.queue: list[Pair] = []
        """In the order in which they have asked."""

    def open(self, hello: Hello) -> Session:
        """The session that `hello` belongs to, new or not."""
        own = self._by_ue.get(hello.ue, {})
        session = own.get(hello.serves)
        if session and (session.nonce, session.antennas) == (hello.nonce, hello.antennas):
            return session
        if session or None in own or (own and hello.serves is None):
            raise PeerError("id_in_use", f"another process holds UE id {hello.ue} until its lease ends")
        if len(self.by_token) >= 2 * MAX_PAIRS:
            raise PeerError("full", f"the controller serves at most {MAX_PAIRS} pairs")
        session = Session(
            token=self._new_token(),
            ue=hello.ue,
            nonce=hello.nonce,
            antennas=hello.antennas,
            syncs=bool(hello.syncs),
            serves=hello.serves,
            holds=bool(hello.holds),
            codes=self._codes and bool(hello.codes),
            fits=bool(hello.fits),
            arrays=bool(hello.arrays),
            multiplexes=bool(hello.multiplexes),
        )
        self.by_token[session.token] = session
        self._by_ue.setdefault(session.ue, {})[session.serves] = session
        return session

    def renew(self, session: Session, channel: Channel, route: Route, now: float) -> None:
        # The token proves who speaks, so answers follow it to a new connection.
        session.routes[channel] = route
        session.expires = now + self._timers.lease_ms / 1000
        self.by_token.move_to_end(session.token)

    def antennas_of(self, ue: int) -> int | None:
        return next((session.antennas for session in self._by_ue.get(ue, {}).values()), None)

    @property
    def ids(self) -> frozenset[int]:
        return frozenset(self._by_ue)

    def remove(self, session: Session) -> None:
        del self.by_token[session.token], self._by_ue[session.ue][session.serves]
        if not self._by_ue[session.ue]:
            del self._by_ue[session.ue]

    @property
    def first_to_expire(self) -> Session | None:
        return next(iter(self.by_token.values()), None)

    @property
    def deadline(self) -> float:
        session = self.first_to_expire
        return session.expires if session else math.inf

    @property
    def at_rest(self) -> bool:
        """Whether nobody has asked for the air, or is about to."""
        return not self.queue and all(session.state is SessionState.WAITING for session in self.by_token.values())

    @property
    def lightly_loaded(self) -> bool:
        """Whether every pair's last frame took all that it had, so that the air is idle until the next one begins."""
        return not any(session.saturated for session in self.by_token.values())

    def enqueue(self, session: Session, even_if_idle: bool = False) -> None:
        """Queue the session's pair if both UEs have now asked for each other in opposite roles.

        A coded pair with nothing to send waits for a repeated request, which either brings data or keeps it fresh.
        """
        peer, same_role = self._waiting_peer(session)
        if not peer or same_role or any(session in pair for pair in self.queue):
            return
        if even_if_idle or session.backlog or peer.backlog or not (session.codes and peer.codes):
            self.queue.append((session, peer) if session.ue < peer.ue else (peer, session))

    def dequeue(self, session: Session) -> None:
        self.queue = [pair for pair in self.queue if session not in pair]

    def busy(self, session: Session) -> Busy:
        """The answer to a waiting session. The back-off grows with its place, but never endangers its lease."""
        place = next((index for index, pair in enumerate(self.queue, 1) if session in pair), 0)
        timers = self._timers
        longest_ms = min(timers.lease_ms, timers.silence_ms) // 3
        retry_ms = min(timers.retry_ms * max(place, 1), longest_ms)
        if place or session.state is not SessionState.WAITING:  # the second: its configuration is being set
            return Busy(session=session.token, seq=session.seq, reason="queue", retry_ms=retry_ms)
        peer, same_role = self._waiting_peer(session)
        if peer and not same_role:  # many idle pairs share the frames that one would get
            retry_ms = min(timers.retry_ms * max(len(self.by_token) // 2, 1), longest_ms)
            return Busy(session=session.token, seq=session.seq, reason="idle", retry_ms=retry_ms)
        return Busy(session=session.token, seq=session.seq, reason="role" if same_role else "peer", retry_ms=retry_ms)

    def _waiting_peer(self, session: Session) -> tuple[Session | None, bool]:
        """The peer, if it waits for this session, and whether it wants the same role."""
        assert session.request
        theirs = self._by_ue.get(session.request.peer, {})
        peer = theirs.get(session.ue) or theirs.get(None)
        if peer and peer.state is SessionState.WAITING and peer.request and peer.request.peer == session.ue:
            return peer, peer.request.role == session.request.role
        return None, False
