"""What a coded link has carried: in all, and over time."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from risemu.results.frame_row import FrameRow

_COUNTED = ("packets", "packet_bytes", "packets_dropped", "blocks", "block_errors", "retransmissions")
_LIGHT_BYTES = 1500
"""A queue of less than one large packet."""


class PacketTally:
    def __init__(self) -> None:
        self.frames = 0
        """Completed, with FEC."""
        self._light_frames = 0
        self._counts: Counter[str] = Counter()
        self._delays = _Span()

    def add(self, row: FrameRow) -> None:
        if row.coded:
            self.frames += 1
            self._light_frames += row.queue_bytes < _LIGHT_BYTES
            self._counts.update({name: getattr(row, name) for name in _COUNTED})
            self._delays.add(row)

    def add_untold(self, counts: Mapping[str, int]) -> None:
        """What the UEs have counted by their end, and no frame has told of."""
        self._counts.update(counts)

    @property
    def lightly_loaded(self) -> bool:
        """Whether a low rate means only that there was little to send: most blocks came at the first try."""
        mostly_light = self._light_frames > self.frames / 2
        return mostly_light and self._counts["block_errors"] <= self._counts["blocks"] / 2

    def figures(self) -> dict[str, float]:
        if not self._counts:
            return {}
        counts = self._counts
        return {name: counts[name] for name in _COUNTED} | {
            "block_error_ratio": counts["block_errors"] / counts["blocks"] if counts["blocks"] else math.nan,
            "packet_delay_ms": self._delays.delay_ms,
        }


@dataclass(slots=True)
class _Span:
    """Sums over the frames that began in a stretch of air time."""

    bits: int = 0
    dropped: int = 0
    longest_queue: float = math.nan
    delays_ms: float = 0
    delays: int = 0

    def add(self, row: FrameRow) -> None:
        timed = 0 if math.isnan(row.packet_delay_ms) else row.packets_timed or 1
        delays_ms = timed * row.packet_delay_ms if timed else 0
        self.merge(_Span(8 * row.packet_bytes, row.packets_dropped, row.queue_bytes, delays_ms, timed))

    def merge(self, other: "_Span") -> None:
        self.bits += other.bits
        self.dropped += other.dropped
        if math.isnan(self.longest_queue) or other.longest_queue > self.longest_queue:
            self.longest_queue = other.longest_queue
        self.delays_ms += other.delays_ms
        self.delays += other.delays

    @property
    def delay_ms(self) -> float:
        return self.delays_ms / self.delays if self.delays else math.nan


class Curves(NamedTuple):
    """A value for each stretch of air time; NaN where it is not known."""

    time_s: list[float]
    mbit_s: list[float]
    queue_kb: list[float]
    delay_ms: list[float]
    dropped: list[int]


class PacketHistory:
    """In at most `count` stretches. When they are full, the oldest goes if it `slides`; or else they grow longer."""

    def __init__(self, count: int, span_ms: float, slides: bool = False) -> None:
        self._count = count
        self._span_ms = span_ms
        self._slides = slides
        self._spans: dict[int, _Span] = {}

    def add(self, row: FrameRow) -> None:
        if not row.coded:
            return
        while not self._slides and row.start_ms >= self._count * self._span_ms:
            self._lengthen()
        place = int(row.start_ms // self._span_ms)
        self._spans.setdefault(place, _Span()).add(row)
        while (oldest := next(iter(self._spans))) < place - self._count:
            del self._spans[oldest]

    def _lengthen(self) -> None:
        shorter = self._spans
        self._spans = {}
        self._span_ms *= 2
        for place, span in shorter.items():
            self._spans.setdefault(place // 2, _Span()).merge(span)

    def curves(self) -> Curves:
        """Without the last stretch, which is not over."""
        places = range(min(self._spans, default=0), max(self._spans, default=0))
        spans = [self._spans.get(place) or _Span() for place in places]
        return Curves(
            time_s=[(place + 0.5) * self._span_ms / 1000 for place in places],
            mbit_s=[span.bits / self._span_ms / 1000 for span in spans],
            queue_kb=[span.longest_queue / 1000 for span in spans],
            delay_ms=[span.delay_ms for span in spans],
            dropped=[span.dropped for span in spans],
        )
