"""What a run remembers for its report and its Chrome trace: the first frames in full, and a thinned-out history."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hw_model.channel.delays import delay_profile
from protocol.timing import Passage, Span
from risemu.results.frame_row import FrameRow
from risemu.results.packets import PacketHistory
from risemu.results.target_times import TargetTrack
from risemu.results.throughput import ThroughputHistory

if TYPE_CHECKING:
    from risemu.results.frame_detail import FrameDetail

CONTROLLER = "controller"
TRACED_FRAMES = 200
"""Only the start of a run is traced, so that memory and `trace.json` do not grow with its length."""
_HISTORY_ROWS = 1000
"""About a point for each pixel of the report's plots. More would only cost memory."""
_PACKET_SPANS = 200
_SHORTEST_SPAN_MS = 25
"""Several frames, as a shorter one would show each frame's packets as a spike."""


def pack_array(array: np.ndarray) -> list[Any]:
    return [array.real.tolist(), array.imag.tolist()]


def _unpack_array(packed: list[Any]) -> np.ndarray:
    return np.array(packed[0]) + 1j * np.array(packed[1])


def snapshot(detail: "FrameDetail") -> dict[str, list[Any]]:
    """Of a wideband frame, the centre subcarrier and two profiles."""
    from risemu.results.frame_detail import HeardDetail  # only the controller's process should load the kernels

    link = detail.link
    heard = detail if isinstance(detail, HeardDetail) else None
    wideband = link.direct.ndim == 3
    matrices = {"incoming": link.incoming, "outgoing": link.outgoing}
    if heard:
        matrices |= {
            "true_h1": heard.truth[0],
            "true_h2": heard.truth[1],
            "estimated_h1": heard.estimate.h1,
            "estimated_h2": heard.estimate.h2,
        }
    arrays = {name: h[len(h) // 2] if wideband else h for name, h in matrices.items()}
    arrays |= {"states": detail.states, "coefficients": detail.coefficients}
    if heard and wideband:
        arrays |= {f"delays_{name}": delay_profile(h) for name, h in matrices.items() if "_h" in name}
        responses = np.broadcast_to(detail.codebook.responses(detail.states), link.incoming.shape[:2])
        arrays["rates"] = np.array([link.subcarrier(k).rate(own, detail.precoder) for k, own in enumerate(responses)])
    if heard and heard.calibration:
        arrays |= {"true_factors": heard.calibration.true, "believed_factors": heard.calibration.believed}
    return {name: pack_array(array) for name, array in arrays.items()}


class Arrow(NamedTuple):
    """A message that was seen both leaving and arriving."""

    source: str
    target: str
    sent: Passage
    arrived_ns: int


class Trace:
    def __init__(self) -> None:
        self.pids: dict[str, int] = {}
        self.passages: dict[str, list[Passage]] = {}
        self.spans: dict[int, list[Span]] = {}
        """By frame."""
        self.arrays: dict[str, np.ndarray] = {}
        """The first pair's last frame: `snapshot`'s arrays, and the receiver's `symbols`."""
        self.history: list[FrameRow] = []
        """Every `stride`-th completed frame of each pair."""
        self.stride = 1
        self.packets = PacketHistory(_PACKET_SPANS, _SHORTEST_SPAN_MS)
        self.throughput = ThroughputHistory()
        self._target = TargetTrack()

    def add_row(self, row: FrameRow) -> None:
        self.throughput.add(row)
        if not row.completed:
            return
        self.packets.add(row)
        if len(self._target) < TRACED_FRAMES:
            self._target.add(row)
        if row.index % self.stride == 0:
            self.history.append(row)
        if len(self.history) > _HISTORY_ROWS:
            self.stride = 2 * self.stride
            self.history = [kept for kept in self.history if kept.index % self.stride == 0]

    def add_process(self, name: str, pid: int, event: dict[str, Any]) -> None:
        self.pids[name] = pid
        self.passages[name] = [Passage(*passage) for passage in event["passages"]]
        self.spans |= {int(frame): list(map(tuple, spans)) for frame, spans in event.get("spans", {}).items()}
        packed = event.get("snapshot", {}) | ({"symbols": event["symbols"]} if event.get("symbols") else {})
        self.arrays |= {key: _unpack_array(array) for key, array in packed.items()}

    def arrows(self) -> list[Arrow]:
        """Each arrival is paired with the oldest like message that left before it and is not yet accounted for."""
        in_flight: dict[tuple[object, ...], deque[tuple[str, Passage]]] = defaultdict(deque)
        arrows = []
        timeline = sorted(
            ((p, name) for name, passages in self.passages.items() for p in passages), key=lambda e: e[0][0]
        )
        for passage, name in timeline:
            upward = passage.sent != (name == CONTROLLER)
            waiting = in_flight[(upward, *passage[2:])]
            if passage.sent:
                waiting.append((name, passage))
            elif waiting:
                source, sent = waiting.popleft()
                arrows.append(Arrow(source, name, sent, passage.time_ns))
        return arrows

    def chrome_events(self, target: str = "target") -> Iterator[dict[str, Any]]:
        """Trace-event format: a track per process, a slice per stage and per message end, a flow per message."""
        origin = min((passages[0].time_ns for passages in self.passages.values() if passages), default=0)

        def at(process: str, time_ns: int, thread: int) -> dict[str, Any]:
            return {"pid": self.pids[process], "tid": self.pids[process] * 4 + thread, "ts": (time_ns - origin) / 1000}

        for name, pid in self.pids.items():
            yield {"ph": "M", "name": "process_name", "pid": pid, "args": {"name": name}}
            for thread, label in enumerate(("messages", "stages")[: 2 if name == CONTROLLER else 1]):
                yield {"ph": "M", "name": "thread_name", "pid": pid, "tid": pid * 4 + thread, "args": {"name": label}}
        for frame, spans in self.spans.items():
            for stage, begin, end in spans:
                place = at(CONTROLLER, begin, 1)
                yield {
                    "ph": "X",
                    "cat": "stage",
                    "name": stage,
                    **place,
                    "dur": (end - begin) / 1000,
                    "args": {"frame": frame},
                }
        asked_at_us = {
            frame: (begin - origin) / 1000
            for frame, spans in self.spans.items()
            for stage, begin, _ in spans
            if stage == "estimate"
        }
        yield from self._target.events(target, asked_at_us)
        for number, arrow in enumerate(self.arrows(), 1):
            message = {"cat": "message", "name": arrow.sent.type}
            for phase, process, time_ns in (
                ("s", arrow.source, arrow.sent.time_ns),
                ("f", arrow.target, arrow.arrived_ns),
            ):
                # A flow needs a slice to hold on to at each end.
                place = at(process, time_ns, 0)
                yield {"ph": "X", **message, **place, "dur": 1, "args": {"frame": arrow.sent.frame}}
                yield {"ph": phase, **message, **place, "id": number, "bp": "e"}
