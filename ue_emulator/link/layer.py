"""One UE's end of a coded link: a sender and a receiver, between its port and its modem."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from protocol import messages as msg
from protocol.fields import Burst
from protocol.roles.terminal import Coded
from ue_emulator.link.clock import AirClock
from ue_emulator.link.errors import Undeliverable
from ue_emulator.link.manifest import Manifest, unpack
from ue_emulator.link.queue import Source
from ue_emulator.link.receiver import Receiver
from ue_emulator.link.sender import Sender


class Decoded(NamedTuple):
    results: list[bytes | int]
    """For each entry: its payload, or the bits of information that it lacks; 0 if it was not wanted."""
    figures: dict[str, Any]
    """The fields of the `report` that are about the signal."""


class Coder(Protocol):
    def encode(self, ready: msg.Ready, subcarriers: int, manifest: Manifest, payloads: list[bytes]) -> Burst: ...
    def decode(
        self, ready: msg.Ready, subcarriers: int, heard: np.ndarray, manifest: Manifest, wanted: list[bool]
    ) -> Decoded: ...


class _Told(NamedTuple):
    """The running sums that requests bring the controller news of."""

    dropped: int = 0
    timed: int = 0
    delays_s: float = 0


class LinkLayer:
    def __init__(
        self,
        coder: Coder,
        source: Source,
        deliver: Callable[[bytes], int | None],
        *,
        stream: int,
        tries: int | None,
        clock: AirClock | None = None,
        needs_code: bool = False,
    ) -> None:
        """`deliver` is that of a `Port`, and `clock` that of the source's queue."""
        self.needs_code = needs_code
        self.sender = Sender(source, stream, tries)
        self.received = 0
        self.received_bytes = 0
        """The packets that were passed on so far, and the user's bytes in them."""
        self._undelivered = 0
        self._coder = coder
        self._source = source
        self._deliver = deliver
        self._clock = clock or AirClock()
        self._was_waiting = False
        """Whether the last request had a backlog."""
        self._receiver = Receiver()
        self._told = _Told()
        self._requested = _Told()
        """What `_told` becomes if the frame of the last request completes."""
        self._untold = np.zeros(2, int)
        self._reported = np.zeros(2, int)
        """Packets and their bytes: those that no report has, and those in the report of the frame under way."""

    @property
    def dropped(self) -> int:
        """Packets so far, in the queue, on the air, and at this end's port as they arrived."""
        return self._source.dropped + self.sender.tally.dropped + self._undelivered

    @property
    def pending(self) -> int:
        """The user's packets that are not yet known to have arrived or been dropped. A UE that ends drops them."""
        tally = self.sender.tally
        settled = self._source.dropped + tally.dropped + tally.acknowledged
        return max(self._source.accepted - settled, 0)  # filler is sent without having been accepted

    def backlog(self, now: float) -> int:
        return self.sender.backlog(now)

    def request_fields(self, now: float) -> dict[str, Any]:
        backlog = self.backlog(now)
        self._reported[:] = 0  # if nobody has said how that frame ended, it is better not counted than twice
        self._was_waiting = backlog > 0
        tally = self.sender.tally
        self._requested = _Told(self.dropped, tally.timed, tally.delays_s)
        timed = tally.timed - self._told.timed
        return {
            "backlog": backlog,
            "dropped": self.dropped - self._told.dropped or None,
            "delay_ms": 1000 * (tally.delays_s - self._told.delays_s) / timed if timed else None,
            "timed": timed or None,
        }

    def begin_frame(self, slot: int) -> None:
        if self._was_waiting:
            self._clock.pass_to(slot)
        else:
            self._clock.skip_to(slot)

    def send(self, ready: msg.Ready, subcarriers: int, now: float) -> Coded:
        assert ready.code_rate
        self._clock.pass_to(ready.slot)
        symbols = ready.payload_slots * subcarriers
        manifest, payloads = self.sender.plan(symbols, sum(ready.modulation), ready.code_rate, now)
        self._clock.pass_to(ready.slot + ready.slots)
        return Coded(self._coder.encode(ready, subcarriers, manifest, payloads), manifest.pack())

    def receive(self, ready: msg.Ready, subcarriers: int, heard: np.ndarray, manifest: bytes) -> dict[str, Any]:
        """A frame whose manifest cannot be read counts as one without blocks."""
        self._clock.pass_to(ready.slot + ready.slots)
        listed = unpack(manifest, ready.payload_slots * subcarriers)
        packets = self._receiver.open(listed) if listed else []
        listed = listed or Manifest(stream=0, window_base=0, entries=[])
        wanted = [not self._receiver.has(entry.number) for entry in listed.entries]
        results, figures = self._coder.decode(ready, subcarriers, heard, listed, wanted)
        for entry, result in zip(listed.entries, results, strict=True):
            if isinstance(result, bytes):
                packets += self._receiver.take(entry.number, result)
        sizes = list(map(len, packets)) if listed.is_filler else self._pass_on(packets)
        self.received += len(sizes)
        self.received_bytes += sum(sizes)
        self._reported[:] = self._untold + np.array([len(sizes), sum(sizes)])
        self._untold[:] = 0
        count, size = self._reported.tolist()
        return figures | {
            "missing": tuple(0 if isinstance(result, bytes) else result for result in results),
            "repeats": sum(bool(entry.repeated) for entry in listed.entries),
            "packets": count,
            "packet_bytes": size,
        }

    def conclude(self, ending: msg.Done | msg.Skip | msg.Abort, now: float) -> None:
        if isinstance(ending, msg.Abort):
            self._untold += self._reported
        else:
            self._told = self._requested
            if isinstance(ending, msg.Done) and ending.missing is not None:
                self.sender.acknowledge(ending.missing, self._clock.air_s(now))
        self._reported[:] = 0

    def _pass_on(self, packets: list[bytes]) -> list[int]:
        """Returns the user's bytes in each that has reached the user."""
        sizes = []
        for packet in packets:
            try:
                size = self._deliver(packet)
            except Undeliverable:
                self._undelivered += 1
                continue
            if size is not None:
                sizes.append(size)
        return sizes
