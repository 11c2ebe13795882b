"""Which pair gets the next TDMA slot, and which UE of that pair sends. No I/O: the time is passed in."""

import math
from collections.abc import Sequence
from typing import Protocol

from protocol.actions import Frame
from protocol.scheduling.sessions import Pair, Session, Sessions
from protocol.settings import TimerSettings
from protocol.tables import SessionState

_SLOTS_IN_A_ROW = 3000
"""For the UE with the longer queue, while its peer also has data. Reversing after each frame would spend a fifth of the
air time on TCP's short acknowledgements; this way they wait 30 ms or so at the default bandwidth."""
_FRAMES_IN_A_ROW = 12
"""The same, where frames are short."""
_GRACE_S = 0.02
"""For a user that is owed air time to ask again. It usually takes under a millisecond."""
_PATIENCE = 4
"""Times the longest recent phase: how long a user may take over one while others wait."""
_FADING = 0.99
"""Of that longest phase, with each later one."""
_SECOND_CHANCE = 2
"""Times the patience that has run out, for that user's next frame. So any user within `timers.phase_ms` gets served."""
_TIMEOUTS_FORGIVEN = 1
_SITS_OUT = 5
"""Times the patience that has run out, after each further time-out in a row. Such frames take much time and little air,
so otherwise a user that keeps asking, but is too slow, would get nearly all frames. Meanwhile it gets short tries, by
the same rule, so one that has recovered is soon back."""


class Scheduler(Protocol):
    """A frame has one pair, or if it is joint several."""

    deadline: float
    """When `next_pairs` should be asked again."""

    def next_pairs(self, sessions: Sessions, slot: int, now: float) -> tuple[Pair, ...]:
        """Takes them off the queue. The air is free from `slot` on."""

    def frame_ended(self, pairs: tuple[Pair, ...], frame: Frame, culprits: set[int], now: float) -> None:
        """`culprits` are the places of the pairs that made it fail."""

    def phase_ended(self, pairs: tuple[Pair, ...], lasted_s: float) -> None: ...

    def patience_s(self, pairs: tuple[Pair, ...], sessions: Sessions) -> float:
        """For the phase under way, where it is less than `timers.phase_ms`."""


class FirstComeScheduler:
    deadline = math.inf

    def next_pairs(self, sessions: Sessions, slot: int, now: float) -> tuple[Pair, ...]:
        return (sessions.queue.pop(0),) if sessions.queue else ()

    def frame_ended(self, pairs: tuple[Pair, ...], frame: Frame, culprits: set[int], now: float) -> None:
        pass

    def phase_ended(self, pairs: tuple[Pair, ...], lasted_s: float) -> None:
        pass

    def patience_s(self, pairs: tuple[Pair, ...], sessions: Sessions) -> float:
        return math.inf


class Patience:
    """How long a phase may take while others wait: a few times what phases have lately taken."""

    def __init__(self, timers: TimerSettings) -> None:
        self.least_s = 3 * timers.retry_ms / 1000
        self.most_s = timers.phase_ms / 1000
        self._longest_phase_s = 0.0

    def learn(self, lasted_s: float) -> None:
        self._longest_phase_s = max(lasted_s, _FADING * self._longest_phase_s)

    def allowed_s(self, at_least_s: float = 0) -> float:
        return min(max(_PATIENCE * self._longest_phase_s, at_least_s, self.least_s), self.most_s)


class FairScheduler:
    """For a base station's users: whoever has had the least air time goes next, and nobody holds the others up."""

    def __init__(self, timers: TimerSettings) -> None:
        self.deadline = math.inf
        self._patience = Patience(timers)
        self._has_seen_a_frame = False
        self._level = 0.0
        """The least that the users of the last two frames had. One that was away or idle starts from there."""
        self._last: tuple[Session, Session, float, float] | None = None
        """The last frame's sessions and slots, and until when they may take to ask again."""

    def next_pairs(self, sessions: Sessions, slot: int, now: float) -> tuple[Pair, ...]:
        candidates = self._candidates(sessions, now)
        self.deadline = math.inf
        if not candidates:
            self.deadline = min((user.sits_out_until for _, user in sessions.queue), default=math.inf)
            return ()
        for first, _ in sessions.queue:
            first.air_slots = max(first.air_slots, self._level)
        pair = min(candidates, key=lambda pair: pair[0].air_slots)
        if self._last:
            # The user that was just served cannot have asked yet. With short frames it would never catch up.
            first, second, slots, until = self._last
            is_owed = first.air_slots + slots <= pair[0].air_slots
            if is_owed and now < until and SessionState.IDLE in (first.state, second.state):
                self.deadline = until
                return ()
        sessions.queue.remove(pair)
        pair[1].is_on_short_try = now < pair[1].long_try_from
        self._level = min(pair[0].air_slots, self._last[0].air_slots if self._last else 0)
        return (pair,)

    def _candidates(self, sessions: Sessions, now: float) -> list[Pair]:
        """A station's only user is in nobody's way."""
        return [pair for pair in sessions.queue if now >= pair[1].sits_out_until or len(sessions.ids) <= 2]

    def frame_ended(self, pairs: tuple[Pair, ...], frame: Frame, culprits: set[int], now: float) -> None:
        user = pairs[0][1]
        if frame.outcomes[0] == "timeout":
            self._ration(user, now)
        else:
            user.timeouts = 0
            user.long_try_from = -math.inf
        self.charge(pairs, frame, now)

    def charge(self, pairs: Sequence[Pair], frame: Frame, now: float) -> None:
        """Each with an equal part of the frame's air time."""
        slots = (frame.end_slot - frame.slot) / len(pairs)
        for first, _ in pairs:
            first.air_slots += slots
        self._has_seen_a_frame = self._has_seen_a_frame or bool(frame.data_slots)
        self._last = *pairs[0], slots, now + _GRACE_S

    def _ration(self, user: Session, now: float) -> None:
        user.timeouts += 1
        if not user.is_on_short_try:
            patience_s = self._patience_with(user)
            user.patience_s = _SECOND_CHANCE * patience_s
            if user.timeouts > _TIMEOUTS_FORGIVEN:
                user.long_try_from = now + _SITS_OUT * patience_s
        user.sits_out_until = min(user.long_try_from, now + _SITS_OUT * self._patience.least_s)

    def phase_ended(self, pairs: tuple[Pair, ...], lasted_s: float) -> None:
        user = pairs[0][1]
        self._patience.learn(lasted_s)
        user.patience_s = max(_PATIENCE * lasted_s, _FADING * user.patience_s)

    def patience_s(self, pairs: tuple[Pair, ...], sessions: Sessions) -> float:
        if not (self._has_seen_a_frame and sessions.queue):
            return math.inf
        return self._patience_with(pairs[0][1])

    def _patience_with(self, user: Session) -> float:
        if user.is_on_short_try:
            return min(self._patience.least_s, self._patience.most_s)
        return self._patience.allowed_s(user.patience_s)


def new_frame(
    pairs: tuple[Pair, ...], number: int, slots_before: range, subcarriers: int, joined: frozenset[int]
) -> Frame:
    """`slots_before` is the idle air time that it follows."""
    seats = [session for pair in pairs for session in pair]
    sides = seats[0], *seats[1::2]
    sender = next_sender(pairs[0], slots_before.stop) if len(pairs) == 1 else 0
    for pair in pairs:
        _note_sender(pair, sender, slots_before.stop)
    return Frame(
        number=number,
        ues=tuple(session.ue for session in sides),
        antennas=tuple(session.antennas for session in sides),
        sender=sender,
        slot=slots_before.stop,
        subcarriers=subcarriers,
        syncs=tuple(session.syncs for session in sides),
        fits=seats[1 - sender].fits,
        holds=all(session.holds for session in seats),
        arrays=all(session.arrays for session in seats),
        coded=all(session.codes for session in seats),
        requests=tuple(session.request for session in seats if session.request),
        joined=joined,
        idle_slots=len(slots_before),
        end_slot=slots_before.stop,
    )


def next_sender(pair: Pair, slot: int) -> int:
    """The side that sends in the pair's next frame: in a coded pair, whichever has something."""
    first, second = pair
    assert first.request
    if not (first.codes and second.codes and (first.backlog or second.backlog)):
        return 0 if first.request.role == "send" else 1
    if first.backlog and second.backlog:
        last = _last_sender(pair)
        return last if _may_go_on(pair[last], pair[1 - last], slot) else 1 - last
    return 0 if first.backlog else 1


def _last_sender(pair: Pair) -> int:
    return 1 if pair[1].frames_sent else 0


def _note_sender(pair: Pair, sender: int, slot: int) -> None:
    if sender != _last_sender(pair) or not pair[1 - sender].backlog:
        pair[sender].frames_sent = 0
        pair[sender].sending_since = slot
    pair[sender].frames_sent += 1
    pair[1 - sender].frames_sent = 0


def _may_go_on(sender: Session, peer: Session, slot: int) -> bool:
    is_within_burst = sender.frames_sent < _FRAMES_IN_A_ROW and slot - sender.sending_since < _SLOTS_IN_A_ROW
    return is_within_burst and sender.backlog > peer.backlog
