"""Taking the secrets out of a message's bytes, whether or not it is a valid message.

Whoever knows a `session` or a `nonce` can speak for that UE. Each becomes a small serial number of the same width, so
that a reader can still tell which messages belong together.
"""

import re

SECRET_KEYS = ("session", "nonce")
_INTEGER_BYTES = {0xCC: 1, 0xCD: 2, 0xCE: 4, 0xCF: 8, 0xD0: 1, 0xD1: 2, 0xD2: 4, 0xD3: 8}
"""By msgpack's first byte; from 0xD0 they are signed."""
_BLANKED_BYTES = 32
"""Of a value whose length is not plain to see: enough for a secret in bytes, in hex or in digits."""
_LONG_NUMBER = re.compile(rb"\d{16,}")
_REMEMBERED = 256
"""Twice what a full controller has. More would slow the search through faulty messages."""
_SEARCHED_BYTES = 2048
"""Longer valid messages are samples, and are not searched for secrets under other keys."""


def without_long_numbers(text: str) -> str:
    """For words that may quote a peer."""
    return _LONG_NUMBER.sub(_stars, text.encode(errors="replace")).decode()


def _stars(match: re.Match[bytes]) -> bytes:
    return b"*" * len(match[0])


class Masks:
    def __init__(self) -> None:
        self._serials: dict[int, int] = {}
        self._issued = 0

    def apply(self, payload: bytes, valid: bool) -> bytes:
        masked = bytearray(payload)
        for key in map(str.encode, SECRET_KEYS):
            at = 0
            while (at := payload.find(key, at + 1)) > 0:
                if payload[at - 1] in (len(key), 0xA0 + len(key)):  # as every form of msgpack string gives its length
                    self._mask_value(masked, at + len(key))
        if valid and len(payload) > _SEARCHED_BYTES:
            return bytes(masked)
        for secret in self._serials:
            if secret >= 2**32:  # a shorter one would be found where it is not
                masked = masked.replace(secret.to_bytes(8, "big"), bytes(8))
                masked = masked.replace(secret.to_bytes(8, "little"), bytes(8))
        return _LONG_NUMBER.sub(_stars, bytes(masked))

    def _mask_value(self, masked: bytearray, at: int) -> None:
        if at >= len(masked):
            return
        first = masked[at]
        if first < 0x80:
            masked[at] = self._serial(first, limit=0x80)
        elif first in _INTEGER_BYTES and at + _INTEGER_BYTES[first] < len(masked):
            width = _INTEGER_BYTES[first]
            value = int.from_bytes(masked[at + 1 : at + 1 + width], signed=first >= 0xD0)
            if 0 <= value < 2**63:  # no other can be a secret, and the reader should see what is wrong with it
                masked[at + 1 : at + 1 + width] = self._serial(value, limit=2 ** (8 * width - 1)).to_bytes(width)
        else:
            start, length = _extent(masked, at)
            masked[start : start + length] = b"*" * len(masked[start : start + length])

    def _serial(self, secret: int, limit: int) -> int:
        if secret == 0:  # which stands for no session
            return 0
        serial = self._serials.pop(secret, None)
        if serial is None:
            self._issued += 1
            serial = self._issued
        self._serials[secret] = serial
        if len(self._serials) > _REMEMBERED:
            del self._serials[next(iter(self._serials))]
        return (serial - 1) % (limit - 1) + 1


def _extent(data: bytearray, at: int) -> tuple[int, int]:
    """The start and length of the content of a value that should have been a whole integer."""
    first = data[at]
    if 0xA0 <= first < 0xC0:
        return at + 1, first - 0xA0
    if first in (0xC4, 0xD9):  # bytes or text, after one byte of length
        return at + 2, int.from_bytes(data[at + 1 : at + 2])
    if first in (0xCA, 0xCB):
        return at + 1, 4 if first == 0xCA else 8
    if first >= 0xE0 or first in (0xC0, 0xC2, 0xC3):  # these have no content
        return at + 1, 0
    return at + 1, _BLANKED_BYTES
