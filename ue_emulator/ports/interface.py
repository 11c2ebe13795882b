"""A TUN interface of Linux: attaching to it or making it, and leaving things as they were found."""

import errno
import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import IPv4Interface, IPv6Interface, ip_interface
from typing import Any

_DEVICE = "/dev/net/tun"
_TUNSETIFF = 0x400454CA
_IFF_TUN = 0x0001
_IFF_NO_PI = 0x1000
_IFF_VNET_HDR = 0x4000
_PLAIN_IP_PACKETS = _IFF_TUN | _IFF_NO_PI
_IFF_UP = 0x1
_IFA_F_NODAD = 0x02
_LONGEST_NAME = 15
Address = IPv4Interface | IPv6Interface


@contextmanager
def tun_interface(name: str, address: Address | None) -> Iterator[int]:
    """Yields its descriptor. Raises ValueError with the remedy.

    An interface that is made here goes with that descriptor, however the process ends.
    """
    if sys.platform != "linux":
        raise ValueError("--tun works on Linux only; here, use --udp-listen and --udp-target, or Docker Compose")
    if (
        not 0 < len(name.encode()) <= _LONGEST_NAME
        or any(c in "/:%\0" or c.isspace() for c in name)
        or name in (".", "..")
    ):
        raise ValueError(f"--tun takes a name of 1 to {_LONGEST_NAME} bytes without spaces, /, : or %, not {name!r}")
    from pyroute2 import IPRoute, NetlinkError

    with ExitStack() as undo:
        try:
            routing = undo.enter_context(IPRoute())
            if (flags := _flags_of(routing, name)) not in (None, _PLAIN_IP_PACKETS):
                undo.callback(_restore_flags, name, flags)
            descriptor = undo.enter_context(_attached(name, _PLAIN_IP_PACKETS))
            _configure(routing, name, address, undo)
        except OSError as error:
            raise ValueError(_explain(error.errno, name, address)) from None
        except NetlinkError as error:
            raise ValueError(_explain(error.code, name, address)) from None
        yield descriptor


@contextmanager
def _attached(name: str, flags: int) -> Iterator[int]:
    """Attaching also sets the interface's flags, for good."""
    if sys.platform != "linux":
        raise OSError(errno.ENOENT, "only Linux has TUN interfaces of this kind")
    import fcntl

    descriptor = os.open(_DEVICE, os.O_RDWR | os.O_NONBLOCK)
    try:
        fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), flags))
        yield descriptor
    finally:
        os.close(descriptor)


def _flags_of(routing: Any, name: str) -> int | None:
    """None unless there is such an interface."""
    for link in routing.get_links():
        if link.get("ifname") == name and link.get(("linkinfo", "kind")) == "tun":
            details = link.get(("linkinfo", "data"))
            packet_information = 0 if details.get_attr("IFLA_TUN_PI") else _IFF_NO_PI
            offload_header = _IFF_VNET_HDR if details.get_attr("IFLA_TUN_VNET_HDR") else 0
            return _IFF_TUN | packet_information | offload_header
    return None


def _restore_flags(name: str, flags: int) -> None:
    with suppress(OSError), _attached(name, flags):
        pass


def _configure(routing: Any, name: str, address: Address | None, undo: ExitStack) -> None:
    """Only what is not yet so, which lets a user without rights attach to an interface that is ready."""

    def take_back(change: Any, *arguments: Any, **options: Any) -> None:
        with suppress(Exception):  # somebody may have removed the interface
            change(*arguments, **options)

    index = socket.if_nametoindex(name)
    present = [
        ip_interface((entry.get_attr("IFA_LOCAL") or entry.get_attr("IFA_ADDRESS"), entry["prefixlen"]))
        for entry in routing.get_addr(index=index)
    ]
    if address and address not in present:
        if other := next((each for each in present if each.ip == address.ip), None):
            raise ValueError(f"{name} has {other} already, not {address}; give that as --address, or remove it first")
        own = {"index": index, "address": str(address.ip), "prefixlen": address.network.prefixlen}
        routing.addr("add", **own, flags=_IFA_F_NODAD)
        undo.callback(take_back, routing.addr, "del", **own)
    (link,) = routing.get_links(index)
    if not link["flags"] & _IFF_UP:
        routing.link("set", index=index, state="up")
        undo.callback(take_back, routing.link, "set", index=index, state="down")


def _explain(code: int | None, name: str, address: Address | None) -> str:
    if code in (errno.EPERM, errno.EACCES):
        return (
            f"no right to set up the interface {name}. Have root make it first: "
            f"`ip tuntap add {name} mode tun user $USER; ip address add {address or 'CIDR'} dev {name}; "
            f"ip link set {name} up`. A container needs {_DEVICE} and NET_ADMIN for that; --udp-listen needs no rights"
        )
    causes = {
        errno.ENOENT: f"{_DEVICE} is missing: `modprobe tun`, or give the container `--device {_DEVICE}`",
        errno.EBUSY: "another process is attached to it",
        errno.EINVAL: "it exists, and is no plain TUN interface, or cannot take that address; choose another name",
    }
    return f"cannot use the interface {name}: {causes.get(code or 0) or os.strerror(code or 0)}"
