"""A record as people read it: its type and fields, with samples summarized."""

import math
import struct
from typing import Any

import numpy as np

from controller.training.outside import packets
from protocol import codec
from protocol import messages as msg
from protocol.errors import PeerError
from protocol.tap import BOARD
from risemu.pcap.records import Record

SAMPLE_FIELDS = ("samples", "gains", "precoder")
_SHOWN_BYTES = 24
"""Of a message that cannot be read."""


def describe(record: Record, origin_ns: int) -> dict[str, Any]:
    """What `risemu messages --json` prints for one message."""
    envelope = record.envelope
    fault = envelope.fault
    kind = "malformed"
    fields: dict[str, Any] = {"start": record.payload[:_SHOWN_BYTES].hex()}
    if len(record.payload) < record.length:
        kind = "cut"
        fault = fault or f"the capture holds only its first {len(record.payload)} bytes"
    else:
        try:
            kind, fields = _read_packet(record.payload) if envelope.socket == BOARD else _read_message(record.payload)
        except (PeerError, packets.LinkFault) as error:
            fault = fault or str(error)
    return envelope.model_dump() | {
        "time_s": (record.time_ns - origin_ns) / 1e9,
        "unix_time_s": record.time_ns / 1e9,
        "peer": envelope.dst if envelope.direction == "out" else envelope.src,
        "type": kind,
        "bytes": record.length,
        "fields": fields,
        "fault": fault,
    }


def line(described: dict[str, Any]) -> str:
    """One printable line, whatever a peer has sent."""
    content = words(described["fields"]) + (f" [{described['fault']}]" if described["fault"] else "")
    ends = f"{described['src']:>10} > {described['dst']:<10}"
    text = f"{1000 * described['time_s']:10.3f}  {ends} {described['socket']:<7} {described['type']:<9} "
    return "".join(letter if letter.isprintable() else "?" for letter in text + content).rstrip()


def words(fields: dict[str, Any]) -> str:
    return " ".join(f"{name}={_shown(value)}" for name, value in fields.items())


def _shown(value: Any) -> str:
    match value:
        case {"count": count, "rms": rms}:
            return f"<{count} values, rms {rms:.3g}>"
        case {"bytes": size}:
            return f"<{size} bytes>"
        case float():
            return f"{value:.4g}"
        case tuple():
            return ",".join(map(_shown, value))
        case str() if " " in value:
            return f'"{value}"'
    return str(value)


def _read_message(payload: bytes) -> tuple[str, dict[str, Any]]:
    message = codec.decode(payload)
    return message.type, {name: _summary(name, value) for name, value in vars(message).items() if value is not None}


def _summary(name: str, value: Any) -> Any:
    if not isinstance(value, bytes):
        return value
    if name not in SAMPLE_FIELDS:
        return {"bytes": len(value)}
    samples = msg.unpack_samples(value, 1).astype(complex)
    return {"count": samples.size, "rms": float(np.linalg.norm(samples)) / math.sqrt(samples.size)}


def _read_packet(content: bytes) -> tuple[str, dict[str, Any]]:
    packet = packets.read_packet(content)
    if isinstance(packet, packets.LinkFault):
        raise packet
    name = packets.name_of(packet.kind)
    fields: dict[str, Any] = {"sequence": packet.sequence}
    if packet.version != packets.VERSION:
        return name, fields | {"version": packet.version, "body": {"bytes": len(packet.body)}}
    if packet.kind == packets.Kind.refusal:
        return name, fields | {"reason": packets.read_refusal(packet.body)}
    at = 0
    for field, code in packets.LEADING_FIELDS.get(name, {}).items():
        if at + struct.calcsize("<" + code) > len(packet.body):
            raise packets.LinkFault(f"{name} ends before its {field}")
        values = struct.unpack_from("<" + code, packet.body, at)
        fields[field] = values if len(values) > 1 else values[0]
        at += struct.calcsize("<" + code)
    if at < len(packet.body):
        fields["arrays"] = {"bytes": len(packet.body) - at}
    return name, fields
