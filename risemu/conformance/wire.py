"""Messages as the suite sends and sees them: any bytes out, and only valid messages in."""

import math
import time
from typing import Any

import msgpack
import zmq

from protocol import codec
from protocol import messages as msg
from protocol.errors import PeerError
from risemu.conformance.case import Mismatch

_SHOWN = ("code", "reason", "seq", "frame", "slot")


def pack(kind: str, /, **fields: Any) -> bytes:
    return msgpack.packb({"v": msg.VERSION, "type": kind, **fields})


def malformed_variants(kind: str, fields: dict[str, Any]) -> dict[str, list[bytes]]:
    """The frames of messages that would be a valid `kind` but for one flaw."""
    sound = pack(kind, **fields)
    first, *others = fields
    longer = bytes([sound[0] + 1]) + sound[1:]
    flawed = {
        "empty": b"",
        "not-msgpack": b"\xc1" + sound,
        "truncated": sound[:-1],
        "trailing-bytes": sound + b"\x00",
        "not-a-map": msgpack.packb([msg.VERSION, kind]),
        "no-version": msgpack.packb({"type": kind, **fields}),
        "unknown-type": pack("no-such-type", **fields),
        "missing-field": pack(kind, **{name: fields[name] for name in others}),
        "wrong-type": pack(kind, **fields | {first: str(fields[first])}),
        "out-of-range": pack(kind, **fields | {first: -1}),
        "duplicate-key": longer + msgpack.packb(first) + msgpack.packb(fields[first]),
        "deep": longer + msgpack.packb("extra") + b"\x91" * 500 + b"\x00",
        "not-finite": pack(kind, **fields, extra=math.nan),
        "extension": pack(kind, **fields, extra=msgpack.Timestamp(1)),
        "too-many-keys": pack(kind, **fields, **{f"extra{n}": n for n in range(codec.MAX_KEYS)}),
    }
    return {name: [payload] for name, payload in flawed.items()} | {"two-frames": [sound, b"more"]}


def read(frames: list[bytes], channel: msg.Channel, allowed: tuple[type[msg.Message], ...]) -> msg.Message:
    try:
        message = codec.decode(frames[0])
    except PeerError as error:
        raise Mismatch("a valid message", str(error)) from None
    if len(frames) > 1 or type(message) not in allowed:
        raise Mismatch("one frame with a message of the other side's", f"{len(frames)} with {describe(message)}")
    if channel is not message.channel and not isinstance(message, msg.Error):
        raise Mismatch(f"{message.type} on the {message.channel} socket", f"it on the {channel} socket")
    return message


def describe(message: msg.Message | None, also: tuple[str, ...] = ()) -> str:
    if message is None:
        return "nothing"
    return phrase(message.type, {name: getattr(message, name) for name in (*_SHOWN, *also) if hasattr(message, name)})


def phrase(kind: str, fields: dict[str, Any]) -> str:
    return " ".join([kind, *(f"{name}={value}" for name, value in fields.items())])


def matches(message: msg.Message | None, kind: Any, fields: dict[str, Any]) -> bool:
    return isinstance(message, kind) and all(getattr(message, name) == value for name, value in fields.items())


def readable(sockets: list[zmq.Socket], deadline: float) -> zmq.Socket | None:
    left_ms = math.ceil(1000 * (deadline - time.monotonic()))
    ready = zmq.zmq_poll([(socket, zmq.POLLIN) for socket in sockets], left_ms) if left_ms > 0 else []
    return ready[0][0] if ready else None
