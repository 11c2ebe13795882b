"""A file across the link: its bytes in packets, then an empty packet, then its SHA-256."""

import hashlib
from typing import BinaryIO

from ue_emulator.link.queue import Packet
from ue_emulator.ports.port import Port

ENDING_BYTES = hashlib.sha256().digest_size
_ENDING_BACKLOG = ENDING_BYTES + 8


class _Chunks:
    dropped = 0

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file = file
        self._left = size
        """Only a guide, as the file may change or may not know its size."""
        self._hash = hashlib.sha256()
        self._ending: list[bytes] | None = None

    def backlog(self, now: float) -> int:
        return max(self._left, 0) + _ENDING_BACKLOG if self._ending != [] else 0

    def take(self, room: int, now: float) -> Packet | None:
        if self._ending is None:
            if chunk := self._file.read(room):
                self._hash.update(chunk)
                self._left -= len(chunk)
                return Packet(chunk)
            self._left = 0
            self._ending = [b"", self._hash.digest()]
        return Packet(self._ending.pop(0)) if self._ending else None


class FileSender(Port):
    persistent = True

    def __init__(self, file: BinaryIO, size: int) -> None:
        super().__init__(_Chunks(file, size))


class FileReceiver(Port):
    def __init__(self, file: BinaryIO) -> None:
        super().__init__()
        self.intact: bool | None = None
        """Whether the hashes agree, once the end has come."""
        self._file = file
        self._hash = hashlib.sha256()
        self._ended = False

    def deliver(self, packet: bytes) -> None:
        if self._ended:
            self._file.flush()
            self.intact = packet == self._hash.digest()
        elif packet:
            self._file.write(packet)
            self._hash.update(packet)
        else:
            self._ended = True
