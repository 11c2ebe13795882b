"""Which of a base station's users share the next frame. No I/O: the time is passed in.

The firmware then gives streams to those of them that the channel favours. Here, those that it keeps passing over get a
frame with fewer rivals, and a user that spoils a joint frame is served alone until it has shown that it is prompt.
"""

import math

from protocol.actions import Frame
from protocol.fields import MAX_USERS_AT_ONCE
from protocol.scheduling.schedulers import FairScheduler, Patience, next_sender
from protocol.scheduling.sessions import Pair, Session, Sessions
from protocol.settings import TimerSettings
from protocol.tables import SessionState

_MOST_SKIPS = 4
"""In a row, after which a user is overdue. Fewer cost more of the sum rate; with more, its packets wait longer."""
_MOST_FRAMES_ALONE = 64
"""Their number doubles with each joint frame that a user spoils, up to this."""


class JointScheduler:
    """Air time is shared as in turns, with a joint frame counting for each of its users in equal parts."""

    def __init__(self, timers: TimerSettings, users: int) -> None:
        self.deadline = math.inf
        self._users = users
        self._turns = FairScheduler(timers)
        self._patience = Patience(timers)
        self._has_seen_a_frame = False
        self._start_by: float | None = None
        """Until then, the first frame waits for all users to ask."""
        self._expected: list[Pair] = []
        self._expected_by = 0.0
        """The last frame's pairs, which are about to ask again."""
        self._group: list[Pair] = []
        """Those whose turn the frame under way is."""
        self._served = 0
        """How many users the last frame had streams for, if it passed any over."""
        self._was_prompt = True

    def next_pairs(self, sessions: Sessions, slot: int, now: float) -> tuple[Pair, ...]:
        self.deadline = self._wait_until(sessions, now)
        if self.deadline < math.inf:
            return ()
        pairs = self._turns.next_pairs(sessions, slot, now)
        self.deadline = self._turns.deadline
        self._was_prompt = True
        if not pairs or not _can_join(pairs[0], slot):
            return pairs
        sessions.queue.insert(0, pairs[0])
        self._group = _group_of(pairs[0], [pair for pair in sessions.queue if _can_join(pair, slot)])
        chosen = self._for_the_overdue(self._group) or self._group
        sessions.queue = [pair for pair in sessions.queue if pair not in chosen]
        return tuple(sorted(chosen, key=lambda pair: pair[1].ue))

    def _wait_until(self, sessions: Sessions, now: float) -> float:
        """Without this wait, whoever asks first would get a frame alone. Infinity if there is none."""
        if not any(map(_offers, sessions.queue)):
            return math.inf
        if self._start_by is None:
            self._start_by = now + self._patience.most_s
        have_asked = sum(session.state is SessionState.WAITING for session in sessions.by_token.values())
        if now < self._start_by and have_asked < 2 * self._users:
            return self._start_by
        self._start_by = -math.inf
        late = [pair for pair in self._expected if _is_about_to_ask(pair)]
        if late and now < self._expected_by:
            return self._expected_by
        for _, user in late:
            _send_alone(user)
        self._expected = []
        return math.inf

    def _for_the_overdue(self, group: list[Pair]) -> list[Pair]:
        """They first get as many others beside them as there was room for; if that is no help, none."""
        overdue = [pair for pair in group if pair[1].skips >= _MOST_SKIPS]
        if not overdue or any(user.skips > _MOST_SKIPS for _, user in overdue):
            return overdue
        others = [pair for pair in group if pair not in overdue]
        return overdue + others[: max(self._served - len(overdue), 0)]

    def frame_ended(self, pairs: tuple[Pair, ...], frame: Frame, culprits: set[int], now: float) -> None:
        if frame.is_joint:
            self._turns.charge(self._group, frame, now)
            self._joint_frame_ended(pairs, frame, culprits)
        else:
            self._turns.frame_ended(pairs, frame, culprits, now)
            self._own_frame_ended(pairs[0][1], frame, is_culprit=bool(culprits))
        self._expected = [pair for pair in pairs if _offers(pair)]
        self._expected_by = now + self._patience.allowed_s()

    def _joint_frame_ended(self, pairs: tuple[Pair, ...], frame: Frame, culprits: set[int]) -> None:
        self._has_seen_a_frame = self._has_seen_a_frame or bool(frame.data_slots)
        if 0 in frame.streams:
            self._served = len(pairs) - frame.streams.count(0)
        for place, (_, user) in enumerate(pairs):
            if place in culprits:
                _send_alone(user)
            elif frame.streams:
                user.skips = 0 if frame.streams[place] else user.skips + 1

    def _own_frame_ended(self, user: Session, frame: Frame, is_culprit: bool) -> None:
        if frame.sender == 0 or is_culprit:
            user.skips = 0
        if is_culprit:
            user.frames_alone = max(user.frames_alone, 1)
        elif user.frames_alone and self._was_prompt:
            user.frames_alone -= 1

    def phase_ended(self, pairs: tuple[Pair, ...], lasted_s: float) -> None:
        if len(pairs) > 1:
            self._patience.learn(lasted_s)
        else:
            self._turns.phase_ended(pairs, lasted_s)
            self._was_prompt = self._was_prompt and lasted_s < self._patience.allowed_s()

    def patience_s(self, pairs: tuple[Pair, ...], sessions: Sessions) -> float:
        if len(pairs) == 1:
            return self._turns.patience_s(pairs, sessions)
        return self._patience.allowed_s() if self._has_seen_a_frame else math.inf


def _offers(pair: Pair) -> bool:
    station, user = pair
    return station.serves is not None and station.multiplexes and user.multiplexes and not user.frames_alone


def _can_join(pair: Pair, slot: int) -> bool:
    """Whether the station has data for this user, which would be sent next."""
    station, user = pair
    has_data = station.backlog or not (station.codes and user.codes)
    return _offers(pair) and bool(has_data) and next_sender(pair, slot) == 0


def _is_about_to_ask(pair: Pair) -> bool:
    states = {session.state for session in pair}
    return SessionState.IDLE in states and SessionState.NONE not in states


def _send_alone(user: Session) -> None:
    user.frames_alone = min(2**user.frames_spoilt, _MOST_FRAMES_ALONE)
    user.frames_spoilt += user.frames_alone < _MOST_FRAMES_ALONE


def _group_of(pair: Pair, candidates: list[Pair]) -> list[Pair]:
    """Too many users are split evenly, and by their ids, so that a group stays together and can hold its states."""
    alike = sorted((other for other in candidates if _kind(other) == _kind(pair)), key=lambda other: other[1].ue)
    groups = math.ceil(len(alike) / MAX_USERS_AT_ONCE)
    own = alike.index(pair) * groups // len(alike)
    return [other for index, other in enumerate(alike) if index * groups // len(alike) == own]


def _kind(pair: Pair) -> tuple[object, ...]:
    """What the pairs of a joint frame must have in common."""
    station, user = pair
    return station.ue, station.antennas, station.syncs, station.codes and user.codes
