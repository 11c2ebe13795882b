"""What the live page shows, gathered in the controller's process."""

import math
from collections import deque
from typing import Any

import numpy as np

from protocol.scheduling.sessions import Session
from protocol.tables import SessionState
from protocol.tap import BOARD, Sighting
from protocol.transport.zmq_link import OVER_THE_RATE
from risemu.pcap import listing
from risemu.pcap.masking import SECRET_KEYS, without_long_numbers
from risemu.pcap.records import Recorder
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.results.packets import PacketHistory, PacketTally
from risemu.results.users import UserTally
from risemu.scenario.model import Scenario

_MESSAGES = 20
"""A little more than one frame has."""
_FRAMES = 120
"""In the plots. Each one more costs the controller a few microseconds at every update."""
_SPAN_MS = 250
"""Of air time, for each point in the plots of packets."""


class Status:
    def __init__(self, scenario: Scenario, origin_ns: int) -> None:
        self._setup = f"{scenario.describe_surface()}, {scenario.describe_firmware()}"
        self._origin_ns = origin_ns
        self._messages = deque[Sighting](maxlen=_MESSAGES)
        self._rows = deque[FrameRow](maxlen=_FRAMES)
        self._recorder = Recorder()
        self._packets = PacketTally()
        self._packet_history = PacketHistory(_FRAMES, _SPAN_MS * min(scenario.emulation.pace or 1, 1), slides=True)
        self._user_ids = [user for _, user in scenario.ue.links] if scenario.ue.users else []
        self._users = UserTally()
        self._all_slots = 0
        self._completed = 0
        self._failed = 0
        self._surface: tuple[FrameRow, FrameDetail] | None = None

    def add_message(self, seen: Sighting) -> None:
        self._messages.append(seen)

    def add_frame(self, row: FrameRow, detail: FrameDetail | None) -> None:
        self._completed += row.completed
        self._failed += not row.completed
        self._rows.append(row)
        self._packets.add(row)
        self._packet_history.add(row)
        self._users.add(row)
        self._all_slots += row.idle_slots + row.air_slots
        if detail:
            self._surface = row, detail

    def document(self, sessions: list[Session] | None) -> dict[str, Any]:
        """`sessions` is None until the controller serves."""
        states = [session.state for session in sessions or ()]
        furthest = max(states, key=list(SessionState).index, default=SessionState.NONE)
        return {
            "setup": self._setup,
            "ready": sessions is not None,
            "state": furthest,
            "frames_completed": self._completed,
            "frames_failed": self._failed,
            "ues": [_ue(session) for session in sorted(sessions or (), key=lambda session: session.ue)],
            "messages": [self._message(seen) for seen in self._messages],
            "surface": _surface(*self._surface) if self._surface else None,
            "link": _known(self._packets.figures()),
            "packets": _known(self._packet_history.curves()._asdict()),
            "users": _known(self._users.figures(self._user_ids, self._all_slots)),
            "frames": {
                "frame": [row.frame for row in self._rows],
                "rate_delivered": [round(row.rate_delivered, 3) for row in self._rows],
                "turnaround_us": [round(row.latency_us.get("turnaround", 0)) or None for row in self._rows],
            },
        }

    def _message(self, seen: Sighting) -> dict[str, Any]:
        """Of what is no valid message, only the fault is shown: its bytes may hold a secret."""
        kind = "malformed"
        fields: dict[str, Any] = {}
        fault = seen.fault
        if seen.socket == BOARD:
            described = listing.describe(self._recorder.record(seen), origin_ns=0)
            kind = described["type"]
            fields = described["fields"]
            fault = described["fault"] or ""
        elif seen.message:
            kind = seen.message.type
            fields = {
                name: {"bytes": len(value)} if isinstance(value, bytes) else value
                for name, value in vars(seen.message).items()
                if value is not None and name not in SECRET_KEYS
            }
        elif fault == OVER_THE_RATE:
            kind = "unread"
        return {
            "time_s": round((seen.time_ns - self._origin_ns) / 1e9, 4),
            "src": seen.source,
            "dst": seen.target,
            "socket": seen.socket,
            "type": kind,
            "fields": without_long_numbers(listing.words(fields)) if kind == "error" else listing.words(fields),
            "fault": without_long_numbers(fault) or None,
        }


def _known(value: Any) -> Any:
    """Rounded, and with None for NaN, which a browser's JSON lacks."""
    if isinstance(value, dict):
        return {name: _known(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_known, value))
    return None if math.isnan(value) else round(value, 4)


def _ue(session: Session) -> dict[str, Any]:
    return {
        "ue": session.ue,
        "state": session.state,
        "antennas": session.antennas,
        "role": session.request and session.request.role,
        "peer": session.request and session.request.peer,
    }


def _surface(row: FrameRow, detail: FrameDetail) -> dict[str, Any]:
    continuous = detail.codebook.values is None
    return {
        "frame": row.frame,
        "ues": (row.ue1, row.ue2),
        "shape": detail.ris_shape,
        "states": None if continuous else detail.states.tolist(),
        "phases_deg": (np.angle(detail.coefficients, deg=True).round().astype(int) % 360).tolist(),
    }
