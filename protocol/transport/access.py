"""Who may bind where, and who may connect: loopback by default, else CURVE keys with an allow-list."""

import ipaddress
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

_UE_NAME = re.compile(r"ue[-_]?(\d+)", re.ASCII | re.IGNORECASE)
_TCP = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:.]+\]|[\w.*-]+):(?P<port>\d{1,5}|\*)", re.ASCII)


@dataclass(frozen=True)
class ControllerKeys:
    public: bytes
    secret: bytes
    allowed: Path
    """A folder of the public keys that may connect."""
    bound: Mapping[str, frozenset[int]] = field(default_factory=dict)
    """The ids that a public key serves, if it is listed only under UEs' names, such as ue3.key."""


@dataclass(frozen=True)
class UeKeys:
    public: bytes
    secret: bytes
    controller: bytes

    def secure(self, socket: zmq.Socket) -> None:
        socket.curve_secretkey = self.secret
        socket.curve_publickey = self.public
        socket.curve_serverkey = self.controller


def generate_keys(folder: Path, ue_ids: list[int], names: Iterable[str] = ()) -> list[Path]:
    """Make the keys that `folder` lacks, and return their secret files. Existing keys are never replaced.

    `names` are for keys that may use any id.
    """
    names = list(names)
    for name in names:
        if not re.fullmatch(r"\w[\w-]{0,63}", name) or name.lower() == "controller" or _UE_NAME.fullmatch(name):
            raise ValueError(f"{name[:70]!r} cannot name a key: use letters and digits, and not 'controller' or 'ue1'")
    (folder / "allowed").mkdir(parents=True, exist_ok=True)
    made = []
    for name in ("controller", *(f"ue{ue}" for ue in ue_ids), *names):
        secret_file = folder / f"{name}.key_secret"
        if not secret_file.exists():
            secret_file.touch(mode=0o600)
            public_file, _ = zmq.auth.create_certificates(folder, name)
            if name != "controller":
                Path(public_file).replace(folder / "allowed" / f"{name}.key")
            made.append(secret_file)
    return made


def controller_keys(folder: Path) -> ControllerKeys:
    public, secret = _load(folder / "controller.key_secret")
    listed = defaultdict(list)
    for file in folder.glob("allowed/*.key"):
        key, _ = _load(file)
        listed[key.decode()].append(_UE_NAME.fullmatch(file.stem))
    if not listed:
        raise ValueError(f"{folder / 'allowed'} holds no *.key file, so no UE could connect")
    bound = {key: frozenset(int(name[1]) for name in names if name) for key, names in listed.items() if all(names)}
    return ControllerKeys(public=public, secret=secret, allowed=folder / "allowed", bound=bound)


def ue_keys(folder: Path, ue_id: int | str) -> UeKeys:
    """`ue_id` may also be the name of a key that is bound to no id."""
    name = ue_id if isinstance(ue_id, str) else f"ue{ue_id}"
    public, secret = _load(folder / f"{name}.key_secret")
    controller, _ = _load(folder / "controller.key")
    return UeKeys(public=public, secret=secret, controller=controller)


def _load(file: Path) -> tuple[bytes, bytes]:
    if not file.is_file():
        raise ValueError(f"the key file {file} does not exist; `risemu keygen` makes it")
    try:
        public, secret = zmq.auth.load_certificate(file)
        for key in (public, secret) if file.suffix == ".key_secret" else (public,):
            if key is None or len(z85.decode(key)) != 32:
                raise ValueError
    except (ValueError, KeyError, OSError) as error:
        raise ValueError(f"{file} is not a readable CURVE key file") from error
    return public, secret or b""


def _host_and_port(url: str) -> tuple[str, str] | None:
    """None for an ipc:// address."""
    if url.startswith("ipc://") and len(url) > len("ipc://"):
        return None
    match = _TCP.fullmatch(url)
    if not match or (match["port"] != "*" and int(match["port"]) > 65535):
        raise ValueError(f"'{url}' is not an address like tcp://127.0.0.1:5555 or ipc://PATH")
    return match["host"].strip("[]"), match["port"]


def bind_address(url: str, may_be_public: bool) -> str:
    """`url` as ZeroMQ binds it. Raises ValueError if it is not ours to bind."""
    url = url.replace("//localhost:", "//127.0.0.1:")
    address = _host_and_port(url)
    if address is None or may_be_public:
        return url
    try:
        if ipaddress.ip_address(address[0]).is_loopback:
            return url
    except ValueError:
        pass
    raise ValueError(
        f"{url} is not a loopback address. The controller binds one of its own addresses, and UEs connect to it; to "
        "accept other hosts, pass --keys DIR (see `risemu keygen`) or, on a network that you trust, --insecure"
    )


def check_connect_address(url: str) -> None:
    address = _host_and_port(url)
    if address and (address[0] in ("*", "0.0.0.0", "::") or address[1] in ("*", "0")):
        raise ValueError(
            f"{url} is an address to bind, which only the controller does; "
            "connect to the controller's host and port, such as tcp://127.0.0.1:5555"
        )
