"""What a UE's state machine needs of the terminal around it."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from protocol import messages as msg
from protocol.fields import Burst


class Radio(Protocol):
    """A terminal's signal processing."""

    def probe(self, sound: msg.Sound, slot: int) -> Burst: ...
    def pilots(self, grant: msg.Grant) -> Burst: ...
    def resume(self, resume: msg.Resume) -> None: ...
    def scan_pilots(self, scan: msg.Scan) -> Burst: ...
    def measure_scan(self, scan: msg.Scan, heard: np.ndarray) -> msg.Feedback: ...
    def data(self, ready: msg.Ready) -> Burst: ...
    def measure_direct(self, sound: msg.Sound, heard: np.ndarray) -> np.ndarray: ...
    def demodulate(self, ready: msg.Ready, heard: np.ndarray) -> tuple[int, int, float, float | None]:
        """Bits, bit errors, EVM and the Doppler spread."""


class Coded(NamedTuple):
    burst: Burst
    manifest: bytes


class Packets(Protocol):
    """Its link layer, which fills and empties coded frames."""

    needs_code: bool
    """Whether a frame without FEC is reason to give up."""

    def backlog(self, now: float) -> int: ...
    def request_fields(self, now: float) -> dict[str, Any]: ...
    def begin_frame(self, slot: int) -> None: ...
    def send(self, ready: msg.Ready, subcarriers: int, now: float) -> Coded: ...
    def receive(self, ready: msg.Ready, subcarriers: int, heard: np.ndarray, manifest: bytes) -> dict[str, Any]:
        """The fields of the `report`."""

    def conclude(self, ending: msg.Done | msg.Skip | msg.Abort, now: float) -> None: ...
