"""Writing a capture while the messages pass, and reading one back."""

import errno
import mmap
import os
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from io import FileIO
from pathlib import Path

from protocol.tap import Sighting
from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.formats.output import refuse_existing
from risemu.pcap import pcapng
from risemu.pcap.records import Record, Recorder

_SPARED_BYTES = 64 * 2**20
"""A capture leaves this much of its disk, or half of what was free, so that the run can still keep its results: a
report, and the rows of some 100,000 frames."""
_OTHER_FORMS = {
    b"\x1f\x8b": "it is compressed with gzip; unpack it with gunzip",
    b"\x28\xb5\x2f\xfd": "it is compressed with zstd; unpack it with unzstd",
    b"\x04\x22\x4d\x18": "it is compressed with lz4; unpack it with unlz4",
    b"\xfd7zXZ": "it is compressed with xz; unpack it with unxz",
    b"BZh": "it is compressed with bzip2; unpack it with bunzip2",
    b"PK\x03\x04": "it is compressed as a zip archive; unpack it with unzip",
    b"\xd4\xc3\xb2\xa1": "it is in the older pcap format; convert it with `editcap -F pcapng`",
    b"\x4d\x3c\xb2\xa1": "it is in the older pcap format; convert it with `editcap -F pcapng`",
}


def check_destination(path: Path, overwrite: bool, spared: Iterable[Path | None] = ()) -> None:
    """Raises InputError now for what would fail later. `spared` are the other files that the command uses."""
    if path.resolve() in [other.resolve() for other in spared if other]:
        raise InputError(f"the capture would replace {path}, which this command also uses; choose another --pcap")
    try:
        if path.is_dir() or path.is_fifo():
            raise InputError(f"--pcap needs a file, and {path} is a {'folder' if path.is_dir() else 'pipe'}")
        refuse_existing(path, overwrite)
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno == errno.ENOSPC:  # which ends the capture, not the run
            return
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: Permission denied")


class CaptureWriter:
    """A listener for any number of taps. Nothing is buffered, so what it has been given outlives a kill.

    The file is touched only by `begin` or the first message, so that a command that fails to start replaces nothing.
    """

    def __init__(self, path: Path, tell: Callable[[str], None] = note) -> None:
        self._path = path
        self._tell = tell
        self._recorder = Recorder()
        self._lock = threading.Lock()
        self._file: FileIO | None = None
        self._ended = False
        self._spared_bytes = 0
        self._whole_bytes = 0
        self._messages = 0

    def begin(self) -> None:
        with self._lock:
            self._append(b"")

    def __call__(self, seen: Sighting) -> None:
        with self._lock:
            if not self._ended:
                self._append(pcapng.packet_block(self._recorder.record(seen).to_packet(), seen.sent))
                self._messages += 1

    def close(self) -> None:
        self._ended = True
        if self._file:
            with suppress(OSError):
                self._file.close()

    def _append(self, block: bytes) -> None:
        if self._ended:
            return
        try:
            if not self._file:
                self._file = FileIO(self._path, "w")
                self._spared_bytes = min(_SPARED_BYTES, self._free_bytes() // 2)
                block = pcapng.file_header() + block
            elif 0 < self._free_bytes() < self._spared_bytes + len(block):
                raise OSError(errno.ENOSPC, "its disk is nearly full")
            written = 0
            while written < len(block):
                written += self._file.write(block[written:])
            self._whole_bytes += written
        except OSError as error:
            if self._file:
                with suppress(OSError):
                    self._file.truncate(self._whole_bytes)
            self.close()
            self._tell(f"the capture {self._path} ends after {self._messages} messages: {error.strerror}")

    def _free_bytes(self) -> int:
        """0 where that is not known."""
        try:
            return shutil.disk_usage(self._path.parent).free
        except OSError:
            return 0


def read_capture(path: Path) -> Iterator[Record | pcapng.Damage]:
    """Raises InputError for a file that is no capture of ours."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
            mapped = path.is_file() and path.stat().st_size > 0
            content: pcapng.Content
            if mapped:
                content = stack.enter_context(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
            else:
                content = file.read() if path.is_fifo() else b""
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        reader = pcapng.Reader(content)
        # Before looking for packets: compression leaves some blocks as they were.
        for start, cause in _OTHER_FORMS.items():
            if content[: len(start)] == start:
                raise InputError(f"{path} is not a pcapng capture: {cause}")
        if content[:4] != pcapng.MAGIC and not any(isinstance(found, Record) for found in _records(reader)):
            raise InputError(
                f"{path} is not a pcapng capture: {'--pcap writes one' if len(content) else 'it is empty'}"
            )
        ours = 0
        for found in _records(reader):
            ours += isinstance(found, Record)
            yield found
        if reader.foreign and not ours:
            raise InputError(f"{path} holds {reader.foreign} packets, but none that risemu's --pcap has written")


def _records(reader: pcapng.Reader) -> Iterator[Record | pcapng.Damage]:
    for number, found in enumerate(reader, 1):
        try:
            yield found if isinstance(found, pcapng.Damage) else Record.from_packet(found)
        except ValueError:
            yield pcapng.Damage(f"packet {number} has no sound envelope, and was passed over")
