"""Datagrams across the link. Each packet starts with a flow's number, by which a reply finds its way back."""

import errno
import secrets
import socket
from collections import OrderedDict
from contextlib import suppress
from typing import Any

from ue_emulator.link.errors import Undeliverable
from ue_emulator.link.queue import PacketQueue
from ue_emulator.ports.datagram_socket import LARGEST_DATAGRAM, Client, DatagramSocket
from ue_emulator.ports.port import MOST_AT_ONCE, MOST_LEFT_OVER, Port

FLOW_BYTES = 4
_MOST_FLOWS = 256
"""The one that was quiet longest makes room. Each takes a socket at the target's end."""


def _resolve(host: str, port: int) -> tuple[socket.AddressFamily, Any]:
    """IPv4 first, as most programs that are told `localhost` listen there."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except UnicodeError:
        raise OSError(errno.EINVAL, "that is no host's name") from None
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, address


class UdpListener(Port):
    """Takes datagrams from any number of clients, and hands each its own replies. Raises OSError."""

    def __init__(self, host: str, port: int, queue: PacketQueue) -> None:
        super().__init__(queue)
        self._queue = queue
        self._flows: OrderedDict[Client, bytes] = OrderedDict()
        self._clients: dict[bytes, Client] = {}
        family, address = _resolve(host, port)
        self._socket = DatagramSocket(family)
        try:
            self._socket.bind(address)
        except OSError:
            self.close()
            raise
        self.port: int = self._socket.getsockname()[1]

    def descriptors(self) -> list[int]:
        return [self._socket.fileno()]

    def read(self, descriptor: int, now: float) -> None:
        self._queue.count_lost(self._socket.take_overflows())
        for _ in range(MOST_AT_ONCE):
            try:
                data, client = self._socket.receive_from_client()
            except OSError:  # nothing more; or, on Windows, a client that has gone
                return
            self._queue.put(self._flow_of(client) + data, now)

    def deliver(self, packet: bytes) -> int:
        try:
            self._socket.reply(packet[FLOW_BYTES:], self._clients[packet[:FLOW_BYTES]])
        except (KeyError, OSError) as error:
            raise Undeliverable from error
        return len(packet) - FLOW_BYTES

    def close(self) -> None:
        self._socket.close()

    def _flow_of(self, client: Client) -> bytes:
        if client not in self._flows:
            if len(self._flows) == _MOST_FLOWS:
                del self._clients[self._flows.popitem(last=False)[1]]
            # Random, so that after a restart no client gets the replies that were meant for another.
            while (flow := secrets.token_bytes(FLOW_BYTES)) in self._clients:
                pass
            self._flows[client] = flow
            self._clients[flow] = client
        self._flows.move_to_end(client)
        return self._flows[client]


class UdpForwarder(Port):
    """Sends datagrams on to the target, from a socket for each flow, and takes its replies. Raises OSError."""

    def __init__(self, host: str, port: int, queue: PacketQueue) -> None:
        super().__init__(queue)
        self._queue = queue
        self._family, self._target = _resolve(host, port)
        self._sockets: OrderedDict[bytes, DatagramSocket] = OrderedDict()
        self._flows: dict[int, bytes] = {}
        """By descriptor."""

    def descriptors(self) -> list[int]:
        return list(self._flows)

    def read(self, descriptor: int, now: float) -> None:
        if (flow := self._flows.get(descriptor)) is None:
            return
        self._queue.count_lost(self._sockets[flow].take_overflows())
        for _ in range(MOST_AT_ONCE):
            try:
                self._queue.put(flow + self._sockets[flow].recv(LARGEST_DATAGRAM), now)
            except BlockingIOError:
                return
            except OSError:  # another host has refused a datagram that has long been counted as passed on
                continue

    def deliver(self, packet: bytes) -> int:
        if len(packet) < FLOW_BYTES:
            raise Undeliverable
        try:
            opened = self._socket_of(packet[:FLOW_BYTES])
            opened.send(packet[FLOW_BYTES:])
        except OSError as error:
            raise Undeliverable from error
        if opened.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):  # this host says at once that nothing listens
            raise Undeliverable
        return len(packet) - FLOW_BYTES

    def close(self) -> None:
        for opened in self._sockets.values():
            opened.close()

    def _socket_of(self, flow: bytes) -> DatagramSocket:
        if flow not in self._sockets:
            if len(self._sockets) == _MOST_FLOWS:
                self._close_oldest()
            opened = DatagramSocket(self._family)
            try:
                opened.connect(self._target)  # which also binds it, to loopback for a target there
            except OSError:
                opened.close()
                raise
            self._sockets[flow] = opened
            self._flows[opened.fileno()] = flow
        self._sockets.move_to_end(flow)
        return self._sockets[flow]

    def _close_oldest(self) -> None:
        _, oldest = self._sockets.popitem(last=False)
        del self._flows[oldest.fileno()]
        with oldest, suppress(OSError):
            self._queue.count_lost(oldest.take_overflows())
            for _ in range(MOST_LEFT_OVER):
                oldest.recv(LARGEST_DATAGRAM)
                self._queue.count_lost(1)
