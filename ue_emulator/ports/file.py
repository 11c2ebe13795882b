"""A file across the link: its bytes in packets, then an empty packet, then its SHA-256."""

import hashlib
import os
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO

from ue_emulator.link.errors import PortFailure
from ue_emulator.link.queue import Packet
from ue_emulator.ports.port import Port

ENDING_BYTES = hashlib.sha256().digest_size
_ENDING_BACKLOG = ENDING_BYTES + 8


def _version(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns


class _Chunks:
    """Raises PortFailure if the file changes, as the copy would then be of no file that ever was."""

    dropped = 0

    def __init__(self, file: BufferedReader) -> None:
        self.accepted = 0
        self._file = file
        status = os.fstat(file.fileno())
        self._version = _version(status)
        self._left = status.st_size
        """Only a guide, as a file may not know its size."""
        self._hash = hashlib.sha256()
        self._ending: list[bytes] | None = None

    def backlog(self, now: float) -> int:
        return max(self._left, 0) + _ENDING_BACKLOG if self._ending != [] else 0

    def take(self, room: int, now: float) -> Packet | None:
        if self._ending is None:
            if chunk := self._read(room):
                self._hash.update(chunk)
                self._left -= len(chunk)
                self.accepted += 1
                return Packet(chunk)
            self._left = 0
            self._ending = [b"", self._hash.digest()]
        return Packet(self._ending.pop(0), from_user=False) if self._ending else None

    def _read(self, size: int) -> bytes:
        try:
            chunk = self._file.read(size)
            is_same = _version(Path(self._file.name).stat()) == self._version
            if is_same and not chunk:  # a writer may have kept the size and the time
                self._file.seek(0)
                is_same = hashlib.file_digest(self._file, "sha256").digest() == self._hash.digest()
        except OSError as error:
            raise PortFailure(f"cannot read {self._file.name}: {error.strerror}") from error
        if not is_same:
            raise PortFailure(f"{self._file.name} has changed while it was being sent, so no copy was written")
        return chunk


class FileSender(Port):
    persistent = True

    def __init__(self, file: BufferedReader) -> None:
        super().__init__(_Chunks(file))


class FileReceiver(Port):
    def __init__(self, file: BinaryIO, name: str) -> None:
        """`file` is a draft, and `name` what the user calls the copy."""
        super().__init__()
        self.intact: bool | None = None
        """Whether the hashes agree, once the end has come."""
        self._file = file
        self._name = name
        self._hash = hashlib.sha256()
        self._ended = False

    def deliver(self, packet: bytes) -> int | None:
        try:
            if self._ended:
                self._file.flush()
                os.fsync(self._file.fileno())  # some file systems tell of a full disk only now
                self.intact = packet == self._hash.digest()
            elif packet:
                self._file.write(packet)
                self._hash.update(packet)
                return len(packet)
            else:
                self._ended = True
        except OSError as error:
            raise PortFailure(f"cannot write {self._name}: {error.strerror}") from error
        return None
