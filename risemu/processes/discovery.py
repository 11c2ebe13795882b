"""Asking a running controller what it is and how it fares."""

import time
from contextlib import closing, suppress
from pathlib import Path

from protocol import codec
from protocol.actions import Send
from protocol.errors import PeerError
from protocol.messages import Capabilities, Channel, Discover
from protocol.transport.access import ue_keys
from protocol.transport.zmq_link import UeSockets
from risemu.errors import RunError, blamed_on_input


def connect(urls: dict[Channel, str], keys: Path | None, ue: int | str) -> UeSockets:
    with blamed_on_input():
        return UeSockets(urls, ue_keys(keys, ue) if keys else None)


def ask_capabilities(
    control: str, timeout_s: float, keys: Path | None = None, ue: int | str = 1
) -> Capabilities | None:
    deadline = time.monotonic() + timeout_s
    with closing(connect({Channel.CONTROL: control}, keys, ue)) as sockets:
        sockets.send(Send(Channel.CONTROL, None, Discover()))
        while (left := deadline - time.monotonic()) > 0:
            for _, payload in sockets.receive(left):
                with suppress(PeerError):
                    if isinstance(answer := codec.decode(payload), Capabilities):
                        return answer
    return None


def discover(control: str, timeout_s: float = 2, keys: Path | None = None, ue: int = 1) -> Capabilities:
    """Raises RunError if no answer comes. With `keys`, asks as UE number `ue`."""
    if capabilities := ask_capabilities(control, timeout_s, keys, ue):
        return capabilities
    raise RunError(
        f"no controller answered at {control} within {timeout_s:g} s; is that its control socket? Do the keys match?"
    )
