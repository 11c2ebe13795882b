"""The byte streams that a firmware can be behind: a child's pipes, a TCP connection, a serial port."""

import queue
import signal
import socket
import subprocess
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from controller.training.outside.link import BoardLink, ByteStream, Lost
from controller.training.outside.settings import SerialAddress, TcpAddress, parse_url
from protocol.tap import Tap
from risemu.children.commands import own_python
from risemu.children.signals import APART, end_with_descendants
from risemu.errors import import_extra
from risemu.pcap.board_tap import TappedStream

_BITS_PER_BYTE = 10
"""On a serial line: a start bit, eight of data and a stop bit."""
_CHUNK_BYTES = 2**16
_CHUNKS_AHEAD = 16
"""Read and not yet taken, which bounds the memory that a chattering firmware can fill."""
_GRACE_S = 0.5
"""For a firmware to end by itself. Longer would delay the restart of a hung one."""
_POLL_S = 0.05


class Unreachable(Lost):
    """There is no such command, server or port."""


class _PumpedStream(ABC):
    """A thread for each direction, as Windows cannot wait on pipes, and a hung firmware must not block a write."""

    def __init__(self) -> None:
        self._incoming: queue.Queue[bytes] = queue.Queue(_CHUNKS_AHEAD)
        self._outgoing: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._closed = False
        self._pumps = [threading.Thread(target=pump, daemon=True) for pump in (self._pump_in, self._pump_out)]
        for pump in self._pumps:
            pump.start()

    @abstractmethod
    def _receive(self) -> bytes:
        """Waits for some bytes; empty at the end."""

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def _interrupt(self) -> None:
        """Make `_receive` and `_send` return."""

    @abstractmethod
    def _release(self) -> None: ...

    def _why_ended(self) -> str:
        return "the connection was closed"

    def write(self, data: bytes) -> None:
        self._outgoing.put(data)

    def read(self, timeout_s: float) -> bytes:
        try:
            if chunk := self._incoming.get(timeout=timeout_s):
                return chunk
        except queue.Empty:
            return b""
        raise Lost(self._why_ended())

    def close(self) -> None:
        self._closed = True
        self._outgoing.put(None)
        self._interrupt()
        for pump in self._pumps:
            pump.join(_GRACE_S)
        self._release()

    def _pump_in(self) -> None:
        with suppress(OSError, ValueError):
            while not self._closed and (chunk := self._receive()):
                self._hand_over(chunk)
        self._hand_over(b"")

    def _hand_over(self, chunk: bytes) -> None:
        while True:
            with suppress(queue.Full):
                return self._incoming.put(chunk, timeout=_POLL_S)
            if self._closed:
                return

    def _pump_out(self) -> None:
        with suppress(OSError, ValueError):  # the reader notices the end
            while (data := self._outgoing.get()) is not None:
                self._send(data)


class ChildStream(_PumpedStream):
    """The child's standard error is ours, so that its own messages show."""

    def __init__(self, command: list[str]) -> None:
        guard = own_python("from risemu.children.guardian import main; main()")
        self._guardian = subprocess.Popen(guard, 0, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, **APART)
        try:
            self._process = subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **APART)
        except (OSError, ValueError) as error:
            self._dismiss_guardian()
            raise Unreachable(f"cannot start {command[0]!r}: {getattr(error, 'strerror', error)}") from None
        assert self._guardian.stdin and self._process.stdin and self._process.stdout
        self._input = self._process.stdin
        self._output = self._process.stdout
        self._guardian.stdin.write(b"%d\n" % self._process.pid)
        super().__init__()

    def _receive(self) -> bytes:
        return self._output.read(_CHUNK_BYTES)

    def _send(self, data: bytes) -> None:
        while data:
            data = data[self._input.write(data) :]

    def _why_ended(self) -> str:
        try:
            status = self._process.wait(_GRACE_S)
        except subprocess.TimeoutExpired:
            return "it closed its output"
        names = {-number: number.name for number in signal.Signals}
        return f"it was killed by {names[status]}" if status in names else f"it exited with status {status}"

    def _interrupt(self) -> None:
        end_with_descendants(self._process, _GRACE_S)
        self._dismiss_guardian()

    def _release(self) -> None:
        self._input.close()
        self._output.close()

    def _dismiss_guardian(self) -> None:
        self._guardian.kill()
        self._guardian.communicate()


class TcpStream(_PumpedStream):
    def __init__(self, address: TcpAddress, timeout_s: float) -> None:
        self._socket = socket.create_connection(address, timeout_s)
        self._socket.settimeout(None)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        super().__init__()

    def _receive(self) -> bytes:
        return self._socket.recv(_CHUNK_BYTES)

    def _send(self, data: bytes) -> None:
        self._socket.sendall(data)

    def _interrupt(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _release(self) -> None:
        self._socket.close()


class SerialStream(_PumpedStream):
    def __init__(self, address: SerialAddress, serial_class: Callable) -> None:
        self._line = serial_class(*address, exclusive=True)
        super().__init__()

    def _receive(self) -> bytes:
        return self._line.read(self._line.in_waiting or 1)

    def _send(self, data: bytes) -> None:
        self._line.write(data)

    def _interrupt(self) -> None:
        self._line.cancel_read()
        self._line.cancel_write()

    def _release(self) -> None:
        self._line.close()


def _connect(url: str, timeout_s: float) -> ByteStream:
    """Keeps trying, as a server or a device that is starting anew is absent for a moment."""
    address = parse_url(url)
    deadline = time.monotonic() + timeout_s
    serial = import_extra("serial", "serial").Serial if isinstance(address, SerialAddress) else type(None)
    while True:
        try:
            return TcpStream(address, timeout_s) if isinstance(address, TcpAddress) else SerialStream(address, serial)
        except (OSError, ValueError, OverflowError) as error:
            if time.monotonic() > deadline or not isinstance(error, OSError):
                raise Unreachable(f"cannot connect to {url}: {error}") from None
        time.sleep(_POLL_S)


def open_link(
    command: list[str] | None, url: str | None, timeout_s: float, start_s: float, tap: Tap | None = None
) -> BoardLink:
    """Nothing is started before the link's first `synchronize`."""
    connect = partial(ChildStream, command) if command else partial(_connect, url or "", timeout_s)
    address = None if command else parse_url(url or "")
    byte_s = _BITS_PER_BYTE / address.baud if isinstance(address, SerialAddress) else 0

    def open_stream() -> ByteStream:
        return TappedStream(connect(), tap) if tap else connect()

    return BoardLink(open_stream, timeout_s=timeout_s, start_s=start_s, byte_s=byte_s)
