"""The messages of a case: all of them for a capture, and the last ones for the verdict."""

import time
from collections import deque
from typing import Literal

from protocol import codec
from protocol.actions import Route
from protocol.errors import PeerError
from protocol.messages import Channel
from protocol.tap import Listener, Sighting, Tap
from risemu.pcap import listing
from risemu.pcap.records import Recorder

_SHOWN = 24
"""About a whole frame of a pair. More would bury the verdict."""


class Transcript:
    def __init__(self, end: Literal["controller", "ue"], capture: Listener | None = None) -> None:
        """`end` is the part that the suite plays."""
        self._latest = deque[Sighting](maxlen=_SHOWN)
        self._count = 0
        self.tap = Tap(end, [self._keep, capture] if capture else [self._keep])

    def note(self, sent: bool, channel: Channel, route: Route, frames: list[bytes], ue: int | None = None) -> None:
        payload = frames[0] if len(frames) == 1 else codec.SeveralFrames(b"".join(frames))
        time_ns = time.monotonic_ns()
        try:
            self.tap.note(time_ns, sent, channel, route, payload, codec.decode(payload), ue=ue)
        except PeerError as error:
            self.tap.note(time_ns, sent, channel, route, payload, fault=str(error), ue=ue)

    def begin_case(self) -> None:
        self.tap.flush()
        self._latest.clear()
        self._count = 0

    def lines(self) -> tuple[str, ...]:
        """As `risemu messages` prints them."""
        self.tap.flush()
        records = list(map(Recorder().record, self._latest))
        lines = [listing.line(listing.describe(record, records[0].time_ns)) for record in records]
        if earlier := self._count - len(lines):
            lines.insert(0, f"({earlier} earlier messages)")
        return tuple(lines)

    def _keep(self, seen: Sighting) -> None:
        self._latest.append(seen)
        self._count += 1
