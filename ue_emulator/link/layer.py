"""One UE's end of a coded link: a sender and a receiver, between its port and its modem."""

from collections.abc import Callable
from statistics import fmean
from typing import Any, NamedTuple, Protocol

import numpy as np

from protocol import messages as msg
from protocol.fields import Burst
from protocol.terminal import Coded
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


class LinkLayer:
    def __init__(
        self,
        coder: Coder,
        source: Source,
        deliver: Callable[[bytes], None],
        *,
        stream: int,
        tries: int | None,
        pace: float = 1,
        needs_code: bool = False,
    ) -> None:
        """`pace` turns the clock's time into air time."""
        self.needs_code = needs_code
        self.sender = Sender(source, stream, tries)
        self.received = 0
        """Packets so far."""
        self._coder = coder
        self._source = source
        self._deliver = deliver
        self._pace = pace
        self._receiver = Receiver()
        self._drops_told = 0
        self._drops_requested = 0
        """What `_drops_told` becomes if the frame of the last request completes."""
        self._untold = np.zeros(2, int)
        self._reported = np.zeros(2, int)
        """Packets and their bytes: those that no report has, and those in the report of the frame under way."""

    @property
    def dropped(self) -> int:
        """Packets so far, in the queue and on the air."""
        return self._source.dropped + self.sender.tally.dropped

    def backlog(self, now: float) -> int:
        return self.sender.backlog(now)

    def request_fields(self, now: float) -> dict[str, Any]:
        backlog = self.backlog(now)
        self._reported[:] = 0  # if nobody has said how that frame ended, it is better not counted than twice
        self._drops_requested = self.dropped
        delays_s = self.sender.tally.delays_s
        self.sender.tally.delays_s = []
        return {
            "backlog": backlog,
            "dropped": self._drops_requested - self._drops_told or None,
            "delay_ms": 1000 * self._pace * fmean(delays_s) if delays_s else None,
        }

    def send(self, ready: msg.Ready, subcarriers: int, now: float) -> Coded:
        assert ready.code_rate
        symbols = ready.payload_slots * subcarriers
        manifest, payloads = self.sender.plan(symbols, sum(ready.modulation), ready.code_rate, now)
        return Coded(self._coder.encode(ready, subcarriers, manifest, payloads), manifest.pack())

    def receive(self, ready: msg.Ready, subcarriers: int, heard: np.ndarray, manifest: bytes) -> dict[str, Any]:
        """A frame whose manifest cannot be read counts as one without blocks."""
        listed = unpack(manifest, ready.payload_slots * subcarriers)
        packets = self._receiver.open(listed) if listed else []
        listed = listed or Manifest(stream=0, floor=0, entries=[])
        wanted = [not self._receiver.has(entry.number) for entry in listed.entries]
        results, figures = self._coder.decode(ready, subcarriers, heard, listed, wanted)
        for entry, result in zip(listed.entries, results, strict=True):
            if isinstance(result, bytes):
                packets += self._receiver.take(entry.number, result)
        for packet in packets:
            self._deliver(packet)
        self.received += len(packets)
        self._reported[:] = self._untold + np.array([len(packets), sum(map(len, packets))])
        self._untold[:] = 0
        count, size = self._reported.tolist()
        return figures | {
            "missing": tuple(0 if isinstance(result, bytes) else result for result in results),
            "repeats": sum(bool(entry.repeated) for entry in listed.entries),
            "packets": count,
            "packet_bytes": size,
        }

    def conclude(self, ending: msg.Done | msg.Abort, now: float) -> None:
        if isinstance(ending, msg.Abort):
            self._untold += self._reported
        else:
            self._drops_told = self._drops_requested
            if ending.missing is not None:
                self.sender.acknowledge(ending.missing, now)
        self._reported[:] = 0
