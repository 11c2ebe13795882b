"""Messages to bytes and back. `decode` returns a valid message or raises PeerError, whatever it is given."""

import math
from typing import Any

import msgpack
from pydantic import ValidationError

from protocol.errors import PeerError
from protocol.messages import BY_TYPE, VERSION, Message

MAX_MESSAGE_BYTES = 256 * 1024
MAX_KEYS = 32
MAX_ARRAY_ITEMS = 32
MAX_TEXT_BYTES = 1024
_pack = msgpack.Packer().pack  # `packb` would allocate a large buffer for each message
_SCALARS = frozenset({int, str, bytes, bool, type(None)})


class SeveralFrames(bytes):
    """What came as more than one ZeroMQ frame, joined. It is no message, whatever it holds."""


def encode(message: Message) -> bytes:
    """An optional key without a value is left out."""
    fields = {"v": VERSION, "type": message.type, **message.__dict__}
    return _pack({key: value for key, value in fields.items() if value is not None} if message.optional else fields)


def decode(payload: bytes) -> Message:
    fields = _unpack(payload)
    version = fields.get("v")
    name = fields.get("type")
    if type(version) is not int or type(name) is not str:
        raise PeerError("malformed", "a message needs an integer 'v' and a text 'type'")
    if version != VERSION and name != "error":
        raise PeerError("version", f"version {version} is not spoken here")
    if name not in BY_TYPE:
        raise PeerError("malformed", f"unknown message type {name[:40]!r}")
    try:
        return BY_TYPE[name].__pydantic_validator__.validate_python(fields)
    except ValidationError as error:
        first = error.errors(include_input=False, include_url=False)[0]
        raise PeerError("malformed", f"{'.'.join(map(str, (name, *first['loc'])))}: {first['msg']}") from None


def _unpack(payload: bytes) -> dict[str, Any]:
    if type(payload) is SeveralFrames:
        raise PeerError("malformed", "a message is a single ZeroMQ frame")
    if len(payload) > MAX_MESSAGE_BYTES:
        raise PeerError("too_large", f"{len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}")
    try:
        fields = msgpack.unpackb(
            payload,
            use_list=False,
            object_pairs_hook=_flat_map,
            ext_hook=_refuse_extension,
            max_map_len=MAX_KEYS,
            max_array_len=MAX_ARRAY_ITEMS,
            max_str_len=MAX_TEXT_BYTES,
            max_ext_len=0,
        )
    except (ValueError, msgpack.UnpackException) as error:
        raise PeerError("malformed", f"not msgpack within the limits: {str(error) or type(error).__name__}") from None
    if type(fields) is not dict:
        raise PeerError("malformed", "a message is a map")
    return fields


def _flat_map(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    for key, value in pairs:
        if type(key) is not str:
            raise PeerError("malformed", "keys must be text")
        if type(value) not in _SCALARS and not all(map(_is_scalar, value if type(value) is tuple else (value,))):
            raise PeerError("malformed", f"{key[:40]!r} must be a finite scalar, or an array of them")
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise PeerError("malformed", "a key occurs twice")
    return fields


def _is_scalar(value: Any) -> bool:
    return type(value) in _SCALARS or (type(value) is float and math.isfinite(value))


def _refuse_extension(code: int, data: bytes) -> None:
    raise PeerError("malformed", "extension types are not allowed")
