"""The board link's packets: a header, a body and a CRC-32, escaped and delimited as in SLIP.

Here is also what can be read of a body without knowing the surface.
"""

import struct
import zlib
from enum import IntEnum
from typing import NamedTuple

VERSION = 1
MAX_PACKET_BYTES = 2**24
"""Between two delimiters, as sent."""
END = b"\xc0"
_ESCAPE = b"\xdb"
_ESCAPED_END = b"\xdb\xdc"
_ESCAPED_ESCAPE = b"\xdb\xdd"
_HEADER = struct.Struct("<BBH")
_CHECKSUM = struct.Struct("<I")
_LONGEST_REFUSAL = 200
LEADING_FIELDS = {
    "surface": {
        **dict.fromkeys(("ny", "nz", "chains", "waveguides", "absorption_states", "reflection_states"), "H"),
        **dict.fromkeys(("adc_bits", "hermitian"), "H"),
        **dict.fromkeys(("spacing_wavelengths", "noise_var", "slot_us"), "f"),
    },
    "ready": {"slots": "I", "time_unit": "I"},
    "train": {"slots": "I", "ues": "II", "antennas": "BB", "sender": "B", "orthogonal": "B"},
    "profiles": {"count": "I"},
    "samples": {"burst_slots": "I"},
    "stages": {"count": "I"},
    "states": {"time": "Q"},
}
"""What comes before each message's arrays, in the codes of `struct`."""


class LinkFault(OSError):
    """The firmware broke the link's rules. The text names the message and the field."""


class Kind(IntEnum):
    surface = 0x01
    train = 0x02
    samples = 0x03
    ready = 0x81
    profiles = 0x82
    estimate = 0x83
    states = 0x84
    stages = 0x85
    refusal = 0xFF


def name_of(kind: int) -> str:
    return next((known.name for known in Kind if known == kind), f"type {kind:#04x}")


def read_refusal(body: bytes) -> str:
    """One printable line, whatever the bytes."""
    text = body[:_LONGEST_REFUSAL].decode(errors="replace")
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


class Packet(NamedTuple):
    kind: int
    sequence: int
    body: bytes = b""
    version: int = VERSION

    def encode(self) -> bytes:
        content = _HEADER.pack(self.version, self.kind, self.sequence) + self.body
        content += _CHECKSUM.pack(zlib.crc32(content))
        return END + content.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(END, _ESCAPED_END) + END


class Deframer:
    """Whatever came before, the next delimiter puts it back in step."""

    def __init__(self) -> None:
        self.pending = bytearray()
        """What has come since the last delimiter."""
        self._overrun = False

    @property
    def within_packet(self) -> bool:
        """Whether what is pending starts as a packet does."""
        return len(self.pending) > 1 and self.pending[0] == VERSION and self.pending[1] in list(Kind)

    def feed(self, data: bytes) -> list[Packet | LinkFault]:
        found: list[Packet | LinkFault] = []
        for index, part in enumerate(data.split(END)):
            if index:
                if self.pending:
                    found.append(read_packet(unescape(bytes(self.pending))))
                self.pending = bytearray()
                self._overrun = False
            if not self._overrun:
                self.pending += part
            if len(self.pending) > MAX_PACKET_BYTES:
                found.append(LinkFault(f"a packet is longer than {MAX_PACKET_BYTES} bytes"))
                self.pending = bytearray()
                self._overrun = True
        return found


def unescape(escaped: bytes) -> bytes:
    return escaped.replace(_ESCAPED_END, END).replace(_ESCAPED_ESCAPE, _ESCAPE)


def read_packet(content: bytes) -> Packet | LinkFault:
    if len(content) >= _HEADER.size + _CHECKSUM.size:
        version, kind, sequence = _HEADER.unpack_from(content)
        checked = content[: -_CHECKSUM.size]
        checksum = content[-_CHECKSUM.size :]
        if checksum == _CHECKSUM.pack(zlib.crc32(checked)):
            return Packet(kind, sequence, checked[_HEADER.size :], version)
        if version == VERSION and kind in list(Kind):
            return LinkFault(f"{name_of(kind)}.checksum does not match its {len(checked)} bytes")
    return LinkFault(f"{len(content)} bytes of noise, with no valid checksum: {content[:24]!r}")
