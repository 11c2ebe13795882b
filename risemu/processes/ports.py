"""What the user has asked a UE to carry, and opening the ports for it."""

import errno
import ipaddress
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from risemu.address import Address
from risemu.assembly.ue import make_clock
from risemu.errors import InputError, RunError, blamed_on_input
from risemu.formats.output import write_failure
from risemu.scenario.model import Scenario
from ue_emulator.link.errors import PortFailure
from ue_emulator.link.queue import PacketQueue
from ue_emulator.loop import take_left_over
from ue_emulator.ports.file import FileReceiver, FileSender
from ue_emulator.ports.interface import tun_interface
from ue_emulator.ports.port import Inlet, Port
from ue_emulator.ports.tun import Tun
from ue_emulator.ports.udp import UdpForwarder, UdpListener


class PortChoice(NamedTuple):
    """At most one kind. All is text, so that a job can carry it to a child process."""

    send: str | None = None
    receive: str | None = None
    udp_listen: str | None = None
    udp_target: str | None = None
    tun: str | None = None
    address: str | None = None
    draft: str | None = None
    """With `receive`: the file that is written, and takes that name once it is whole."""


class Opened(NamedTuple):
    ports: dict[int, Port]
    """By the peer's id. A file and datagrams go to the first peer."""
    inlets: list[Inlet]


@contextmanager
def open_ports(
    choice: PortChoice, scenario: Scenario, ue: int, peers: Sequence[int], tell: Callable[[str], None]
) -> Iterator[Opened]:
    """Raises InputError, or RunError for an address that is taken or a port that fails while in use."""

    def new_queue() -> PacketQueue:
        return PacketQueue(scenario.data.queue_ms / 1000, make_clock(scenario))

    with ExitStack() as stack:
        if choice.tun is not None:
            tun = stack.enter_context(_tun(choice.tun, choice.address, scenario, ue, peers, new_queue))
            tell(f"UE {ue} carries the IP packets of {choice.tun}")
            opened = Opened(dict(tun.ports), [tun])
        elif choice.udp_listen is not None or choice.udp_target is not None:
            udp = stack.enter_context(closing(_udp(choice, new_queue(), tell)))
            opened = Opened({peers[0]: udp}, [udp])
        elif choice.send:
            opened = Opened({peers[0]: stack.enter_context(_file_sender(choice.send))}, [])
        elif choice.receive and choice.draft:
            opened = Opened({peers[0]: stack.enter_context(_file_receiver(choice.receive, choice.draft))}, [])
        else:
            opened = Opened({}, [])
        try:
            yield opened
        except PortFailure as failure:
            raise RunError(str(failure)) from failure
        finally:
            for inlet in opened.inlets:
                with suppress(PortFailure):
                    take_left_over(inlet)


@contextmanager
def _file_sender(name: str) -> Iterator[Port]:
    with ExitStack() as stack:
        try:
            file = stack.enter_context(Path(name).open("rb"))
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror}") from error
        yield FileSender(file)


@contextmanager
def _file_receiver(name: str, draft: str) -> Iterator[Port]:
    try:
        file = Path(draft).open("wb")  # noqa: SIM115
    except OSError as error:
        raise write_failure(name, error) from error
    try:
        yield FileReceiver(file, name)
    finally:
        with suppress(OSError):  # a copy that is whole has been flushed, and any other is not kept
            file.close()


def _udp(choice: PortChoice, queue: PacketQueue, tell: Callable[[str], None]) -> UdpListener | UdpForwarder:
    if choice.udp_target is not None:
        target = Address.parse(choice.udp_target, "--udp-target")
        if not target.port:
            raise InputError("datagrams cannot be sent to port 0")
        try:
            return UdpForwarder(*target, queue)
        except OSError as error:
            raise InputError(f"cannot send datagrams to {target}: {error.strerror}") from error
    listen = Address.parse(choice.udp_listen or "", "--udp-listen")
    try:
        listener = UdpListener(*listen, queue)
    except OSError as error:
        kind = RunError if error.errno == errno.EADDRINUSE else InputError
        raise kind(f"cannot take datagrams at {listen}: {error.strerror}") from error
    tell(f"datagrams to {listen._replace(port=listener.port)} cross the link")
    return listener


@contextmanager
def _tun(
    name: str, cidr: str | None, scenario: Scenario, ue: int, peers: Sequence[int], new_queue: Callable[[], PacketQueue]
) -> Iterator[Tun]:
    try:
        address = None if cidr is None else ipaddress.ip_interface(cidr.strip())
    except ValueError:
        address = None
    if cidr is not None and (address is None or "/" not in cidr):
        raise InputError(f"--address takes an address and its prefix, such as 10.45.0.1/24, not {cidr!r}")
    with ExitStack() as stack:
        with blamed_on_input():
            descriptor = stack.enter_context(tun_interface(name, address))
        tun = Tun(name, descriptor, peers, new_queue, routes=scenario.ue.is_station(ue))
        if scenario.ue.users and not scenario.ue.is_station(ue):
            tun.tell_addresses()
        yield tun
