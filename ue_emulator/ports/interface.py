"""A TUN interface of Linux: attaching to it or making it, and leaving things as they were found."""

import errno
import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import IPv4Interface, IPv6Interface
from typing import Any

_DEVICE = "/dev/net/tun"
_TUNSETIFF = 0x400454CA
_PLAIN_IP_PACKETS = 0x0001 | 0x1000
"""IFF_TUN and IFF_NO_PI."""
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
    import fcntl

    from pyroute2 import IPRoute, NetlinkError

    with ExitStack() as undo:
        try:
            descriptor = os.open(_DEVICE, os.O_RDWR | os.O_NONBLOCK)
            undo.callback(os.close, descriptor)
            fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _PLAIN_IP_PACKETS))
            _configure(undo.enter_context(IPRoute()), socket.if_nametoindex(name), address, undo)
        except OSError as error:
            raise ValueError(_explain(error.errno, name, address)) from None
        except NetlinkError as error:
            raise ValueError(_explain(error.code, name, address)) from None
        yield descriptor


def _configure(routing: Any, index: int, address: Address | None, undo: ExitStack) -> None:
    """Only what is not yet so, which lets a user without rights attach to an interface that is ready."""

    def take_back(change: Any, *arguments: Any, **options: Any) -> None:
        with suppress(Exception):  # somebody may have removed the interface
            change(*arguments, **options)

    present = {entry.get_attr("IFA_LOCAL") or entry.get_attr("IFA_ADDRESS") for entry in routing.get_addr(index=index)}
    if address and str(address.ip) not in present:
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
