"""Both roles' transition tables: (state, event) → (handler, next state).

A lower-case event is a message that has arrived; `request again` is one that repeats the session's `seq`. An upper-case
event comes from a timer, the hardware or another session of the frame.
"""

from enum import StrEnum
from typing import Generic, NamedTuple, TypeVar

State = TypeVar("State", bound=StrEnum)


class Rule(NamedTuple, Generic[State]):
    handler: str
    next: State


def _table(*rows: tuple[tuple[State, ...], str, str, State | None]) -> dict[tuple[State, str], Rule[State]]:
    """Rows are (states, events, handler, next state or None to stay)."""
    return {
        (state, event): Rule(handler, target or state)
        for states, events, handler, target in rows
        for state in states
        for event in events.split(", ")
    }


class SessionState(StrEnum):
    """The controller's view of one UE."""

    NONE = "NONE"
    IDLE = "IDLE"
    WAITING = "WAITING"
    SOUNDING = "SOUNDING"
    TRAINING = "TRAINING"
    COMPUTING = "COMPUTING"
    DATA = "DATA"


S = SessionState
_IN_FRAME = (S.SOUNDING, S.TRAINING, S.COMPUTING, S.DATA)
_JOINED = (S.IDLE, S.WAITING, *_IN_FRAME)

CONTROLLER_TABLE = _table(
    ((S.NONE, *_JOINED), "discover", "describe", None),
    ((S.NONE,), "hello", "welcome", S.IDLE),
    ((S.NONE,), "attach, request, probe, direct, pilots, feedback, data, report, release", "unknown_session", None),
    (_JOINED, "hello", "welcome", None),
    (_JOINED, "attach", "attach", None),
    (_JOINED, "request", "enqueue", S.WAITING),
    ((S.IDLE, *_IN_FRAME), "request again", "repeat", None),
    ((S.WAITING,), "request again", "wake", None),
    (_JOINED, "release", "release", S.NONE),
    ((S.IDLE,), "direct, feedback, report", "repeat", None),
    ((S.IDLE,), "probe, pilots, data", "stale", None),
    ((S.WAITING,), "probe, direct, pilots, feedback, data, report", "stale", None),
    ((S.SOUNDING,), "probe", "take_probe", None),
    ((S.SOUNDING,), "direct", "take_direct", None),
    ((S.SOUNDING,), "pilots, feedback, data, report", "unexpected", None),
    ((S.TRAINING,), "pilots", "take_pilots", None),
    ((S.TRAINING,), "feedback", "take_feedback", None),
    ((S.COMPUTING, S.DATA), "feedback", "repeat", None),
    ((S.TRAINING, S.COMPUTING), "data, report", "unexpected", None),
    ((S.TRAINING, S.COMPUTING, S.DATA), "probe", "ignore", None),
    ((S.TRAINING, S.COMPUTING, S.DATA), "direct", "repeat", None),
    ((S.COMPUTING, S.DATA), "pilots", "ignore", None),
    ((S.DATA,), "data", "take_data", None),
    ((S.DATA,), "report", "take_report", None),
    ((S.WAITING,), "TURN", "send sound, unless HELD or SCAN follows", S.SOUNDING),
    ((S.SOUNDING,), "HELD", "set the states in force", S.COMPUTING),
    ((S.SOUNDING,), "SCAN", "send scan", S.TRAINING),
    ((S.SOUNDING,), "SOUNDED", "send grant", S.TRAINING),
    ((S.TRAINING,), "TRAINED", "compute", S.COMPUTING),
    ((S.COMPUTING,), "REFLECTING", "send ready or resume", S.DATA),
    ((S.DATA,), "REPORTED", "send done or skip", S.IDLE),
    (_IN_FRAME, "FAILED", "send abort", S.IDLE),
    (_JOINED, "LEASE", "forget", S.NONE),
)


class UeState(StrEnum):
    JOINING = "JOINING"
    ATTACHING = "ATTACHING"
    WAITING = "WAITING"
    SOUNDING = "SOUNDING"
    TRAINING = "TRAINING"
    DATA = "DATA"
    RELEASING = "RELEASING"
    CLOSED = "CLOSED"


U = UeState
_REQUESTED = (U.WAITING, U.SOUNDING, U.TRAINING, U.DATA)
_ACTIVE = (U.JOINING, U.ATTACHING, *_REQUESTED)

# A UE ignores every message that has no row here.
UE_TABLE = _table(
    ((U.JOINING,), "welcome", "attach", U.ATTACHING),
    ((U.ATTACHING,), "attached", "request", U.WAITING),
    ((U.WAITING,), "busy", "back_off", None),
    ((U.WAITING,), "PACKETS", "tell_backlog", None),
    ((U.WAITING,), "sound", "send_probe", U.SOUNDING),
    ((U.WAITING,), "resume", "resume", U.DATA),
    ((U.WAITING,), "scan", "start_scan", U.TRAINING),
    ((U.WAITING, U.TRAINING, U.DATA), "pilots", "collect_pilots", None),
    ((U.SOUNDING,), "probe", "measure_direct", None),
    ((U.SOUNDING,), "grant", "send_pilots", U.TRAINING),
    ((U.WAITING, U.TRAINING, U.DATA), "data", "collect_data", None),
    ((U.TRAINING,), "ready", "start_data", U.DATA),
    ((U.DATA,), "done", "next_frame", U.WAITING),
    ((U.WAITING, U.TRAINING), "skip", "next_frame", U.WAITING),
    (_REQUESTED, "abort", "recover", U.ATTACHING),
    ((*_ACTIVE, U.RELEASING), "error", "read_error", None),
    ((U.RELEASING,), "released", "close", U.CLOSED),
    ((*_ACTIVE, U.RELEASING), "RETRY", "repeat", None),
    (_ACTIVE, "SILENCE", "reconnect", U.JOINING),
    (_ACTIVE, "FORGOTTEN", "hello", U.JOINING),
    ((U.ATTACHING, *_REQUESTED), "STOP", "release", U.RELEASING),
    ((U.JOINING, U.RELEASING), "STOP", "close", U.CLOSED),
    ((U.RELEASING,), "SILENCE, FORGOTTEN", "close", U.CLOSED),
)
