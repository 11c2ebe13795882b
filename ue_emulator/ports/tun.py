"""IP packets across the link. Nothing of a packet is read but its version and, at a base station, its destination.

A station learns its users' addresses from two notices, whose first byte no IP packet has.
"""

import ipaddress
import math
import os
import socket
from collections.abc import Callable, Iterable

import psutil

from ue_emulator.link.errors import PortFailure, Undeliverable
from ue_emulator.link.queue import PacketQueue
from ue_emulator.ports.port import MOST_AT_ONCE, Port

_ASK = b"\x00"
_TELL = b"\x01"
"""Each address follows as its length in one byte, and its 4 or 16 bytes."""
_MOST_ADDRESSES = 64
_ASK_EVERY_S = 1
"""At most, while packets come for an address that no user is known to have."""
_LARGEST_PACKET = 65_535
_EVERYONE = ipaddress.IPv4Address("255.255.255.255").packed
_DESTINATIONS = {4: slice(16, 20), 6: slice(24, 40)}
"""By IP version. A header reaches at least that far."""


def _destination(packet: bytes) -> bytes | None:
    """None for what is no IP packet."""
    place = _DESTINATIONS.get(packet[0] >> 4) if packet else None
    return packet[place] if place and len(packet) >= place.stop else None


class _Peer(Port):
    def __init__(self, queue: PacketQueue, arrive: Callable[["_Peer", bytes], int | None]) -> None:
        super().__init__(queue)
        self.queue = queue
        self._arrive = arrive

    def deliver(self, packet: bytes) -> int | None:
        return self._arrive(self, packet)


class Tun:
    """One interface, with a port for each peer. A base station `routes`; any other UE has one peer, who gets all."""

    def __init__(
        self, name: str, descriptor: int, peers: Iterable[int], new_queue: Callable[[], PacketQueue], routes: bool
    ) -> None:
        self._name = name
        self._descriptor = descriptor
        self._routes = routes
        self.ports = {peer: _Peer(new_queue(), self._arrive) for peer in peers}
        self._first = next(iter(self.ports.values()))
        """It also counts the packets that are for nobody."""
        self._owners: dict[bytes, _Peer] = {}
        self._asked_at = -math.inf
        self._broadcasts = self._find_broadcasts()
        self._overflows = self._count_overflows()
        if routes:
            self._ask()

    def tell_addresses(self) -> None:
        """For a base station's user."""
        families = socket.AF_INET, socket.AF_INET6
        own = [entry.address for entry in psutil.net_if_addrs().get(self._name, ()) if entry.family in families]
        packed = [ipaddress.ip_address(text.partition("%")[0]).packed for text in own[:_MOST_ADDRESSES]]
        self._first.queue.put_notice(_TELL + b"".join(bytes([len(address)]) + address for address in packed))

    def descriptors(self) -> list[int]:
        return [self._descriptor]

    def read(self, descriptor: int, now: float) -> None:
        """Raises PortFailure if the interface has gone."""
        for _ in range(MOST_AT_ONCE):
            try:
                packet = os.read(descriptor, _LARGEST_PACKET)
            except BlockingIOError:
                return
            except OSError:
                raise PortFailure(f"the interface {self._name} has gone") from None
            destination = _destination(packet)
            peers = self._peers_for(destination, now) if destination else []
            for peer in peers:
                peer.queue.put(packet, now)
            self._first.queue.count_lost(not peers)
        # The system's own queue can have overflowed only if it was this long.
        overflows = self._count_overflows()
        self._first.queue.count_lost(max(overflows - self._overflows, 0))
        self._overflows = overflows

    def _count_overflows(self) -> int:
        counters = psutil.net_io_counters(pernic=True, nowrap=False).get(self._name)
        return counters.dropout if counters else 0

    def _peers_for(self, destination: bytes, now: float) -> list[_Peer]:
        if not self._routes:
            return [self._first]
        if owner := self._owners.get(destination):
            return [owner]
        if not self._is_for_all(destination) and now - self._asked_at > _ASK_EVERY_S:
            self._asked_at = now
            self._ask()
            self._broadcasts = self._find_broadcasts()  # the interface may have got another address
        if self._is_for_all(destination):
            return [peer for peer in self.ports.values() if peer in self._owners.values()]
        return []

    def _is_for_all(self, destination: bytes) -> bool:
        return destination in self._broadcasts or ipaddress.ip_address(destination).is_multicast

    def _find_broadcasts(self) -> set[bytes]:
        own = [entry for entry in psutil.net_if_addrs().get(self._name, ()) if entry.family == socket.AF_INET]
        networks = [ipaddress.IPv4Interface(f"{entry.address}/{entry.netmask}").network for entry in own]
        return {_EVERYONE} | {network.broadcast_address.packed for network in networks if network.num_addresses > 2}

    def _ask(self) -> None:
        for peer in self.ports.values():
            peer.queue.put_notice(_ASK)

    def _arrive(self, peer: _Peer, packet: bytes) -> int | None:
        if packet == _ASK and not self._routes:
            self.tell_addresses()
        elif packet.startswith(_TELL):
            self._learn(peer, packet)
        elif _destination(packet) and self._write(packet):
            return len(packet)
        else:
            raise Undeliverable
        return None

    def _write(self, packet: bytes) -> bool:
        try:
            return len(packet) <= _LARGEST_PACKET and os.write(self._descriptor, packet) > 0
        except OSError:
            return False

    def _learn(self, peer: _Peer, notice: bytes) -> None:
        self._owners = {address: owner for address, owner in self._owners.items() if owner is not peer}
        rest = notice[len(_TELL) :]
        for _ in range(_MOST_ADDRESSES):
            if not rest:
                return
            end = 1 + rest[0]
            self._owners[rest[1:end]] = peer
            rest = rest[end:]
