"""A UDP socket that tells what the system has dropped, and replies from the address that was asked. Both need Linux."""

import ipaddress
import socket
import struct
import sys
from contextlib import suppress
from typing import Any, NamedTuple

LARGEST_DATAGRAM = 65_535
_BUFFER_BYTES = 2**21
"""For bursts that come while the UE decodes. The system may grant less."""
_SO_MEMINFO = 55
_DROPS_IN_MEMINFO = struct.Struct("32xI")
_IP_PKTINFO = 8
_IPV4_INFO = struct.Struct("4x4s4x")
"""`in_pktinfo`, of which only the local address is kept: the routes choose the reply's interface."""
_INFO_ROOM = 128
Ancillary = tuple[int, int, bytes]


class Client(NamedTuple):
    address: Any
    asked: tuple[Ancillary, ...] = ()
    """Which of this host's addresses it has sent to, as `sendmsg` takes that."""


class DatagramSocket(socket.socket):
    def __init__(self, family: socket.AddressFamily) -> None:
        super().__init__(family, socket.SOCK_DGRAM)
        self.setblocking(False)
        self.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._overflows = 0
        if sys.platform == "linux":
            self.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)  # an IPv6 socket can have IPv4 clients too
            if family == socket.AF_INET6:
                self.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)

    def take_overflows(self) -> int:
        """The datagrams that found the buffer full since the last call."""
        before = self._overflows
        if sys.platform == "linux":
            with suppress(OSError, struct.error):
                meminfo = self.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS_IN_MEMINFO.size)
                (self._overflows,) = _DROPS_IN_MEMINFO.unpack(meminfo)
        return (self._overflows - before) % 2**32

    def receive_from_client(self) -> tuple[bytes, Client]:
        if sys.platform == "linux":
            data, ancillary, _, address = self.recvmsg(LARGEST_DATAGRAM, _INFO_ROOM)
            return data, Client(address, _reply_source(ancillary))
        data, address = self.recvfrom(LARGEST_DATAGRAM)
        return data, Client(address)

    def reply(self, data: bytes, client: Client) -> None:
        if sys.platform == "linux":
            self.sendmsg([data], client.asked, 0, client.address)
        else:
            self.sendto(data, client.address)


def _reply_source(ancillary: list[Ancillary]) -> tuple[Ancillary, ...]:
    """IPv4's account comes first, as it names an address of this host also for a broadcast."""
    for level, kind, info in sorted(ancillary):
        if level == socket.IPPROTO_IP:
            return ((level, kind, _IPV4_INFO.pack(*_IPV4_INFO.unpack(info))),)
        asked = ipaddress.IPv6Address(info[:16])
        if not asked.is_multicast:
            return ((level, kind, info if asked.is_link_local else asked.packed + bytes(4)),)
    return ()
