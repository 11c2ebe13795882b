"""A message as a capture holds it: an envelope that says where it went, and then its bytes, without the secrets."""

import io
import time
from typing import Literal, NamedTuple

import msgpack
from pydantic import BaseModel, ConfigDict

from controller.training.outside.packets import unescape
from protocol.tap import BOARD, Sighting
from risemu.pcap import pcapng
from risemu.pcap.masking import Masks, without_long_numbers

_LONGEST_ENVELOPE = 4096


class Envelope(BaseModel):
    """A msgpack map. Keys without a value are left out, and a reader passes over those that it does not know."""

    model_config = ConfigDict(strict=True, use_attribute_docstrings=True)

    direction: Literal["in", "out"]
    """As the capturing process saw it."""
    socket: str
    """`control`, `air` or `board`."""
    src: str
    """Who sent it: `controller`, `UE 1`, `stranger`, `board` or `firmware`."""
    dst: str
    """Whom it was for."""
    ue: int | None = None
    """The UE that it is from or for, once that is known."""
    frame: int | None = None
    """The frame that it belongs to."""
    connection: str | None = None
    """At a controller: the end of ZeroMQ's routing id, which tells connections apart."""
    fault: str | None = None
    """Why it was not taken, or not delivered."""


class Record(NamedTuple):
    time_ns: int
    """Since 1970."""
    envelope: Envelope
    payload: bytes
    """Of a board link's packet, what stands between the delimiters, unescaped."""
    length: int
    """More than the payload's, if that was cut to fit."""

    def to_packet(self) -> pcapng.Packet:
        head = msgpack.packb(self.envelope.model_dump(exclude_none=True))
        return pcapng.Packet(self.time_ns, head + self.payload, len(head) + self.length)

    @classmethod
    def from_packet(cls, packet: pcapng.Packet) -> "Record":
        """Raises ValueError."""
        unpacker = msgpack.Unpacker(io.BytesIO(packet.data[:_LONGEST_ENVELOPE]), max_buffer_size=_LONGEST_ENVELOPE)
        try:
            envelope = Envelope.model_validate(unpacker.unpack())
        except msgpack.UnpackException as error:
            raise ValueError from error
        used = unpacker.tell()
        return cls(packet.time_ns, envelope, packet.data[used:], packet.length - used)


class Recorder:
    """Makes records of sightings. Each secret keeps its serial number from one to the next."""

    def __init__(self) -> None:
        self._masks = Masks()
        self._epoch_ns = time.time_ns() - time.monotonic_ns()

    def record(self, seen: Sighting) -> Record:
        if seen.socket == BOARD:
            payload = unescape(seen.payload)
        else:
            payload = self._masks.apply(seen.payload, valid=seen.message is not None)
        envelope = Envelope(
            direction="out" if seen.sent else "in",
            socket=str(seen.socket),
            src=seen.source,
            dst=seen.target,
            ue=seen.ue,
            frame=seen.frame,
            connection=seen.route[-4:].hex() if isinstance(seen.route, bytes) else None,
            fault=without_long_numbers(seen.fault) or None,
        )
        return Record(self._epoch_ns + seen.time_ns, envelope, payload, len(payload))
