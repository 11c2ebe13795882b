"""A host and a port, as users type them: for the live page, and for datagrams."""

import ipaddress
import re
from typing import NamedTuple

from risemu.errors import InputError

_HOST = r"\[[0-9a-f:.]+\]|[\w.-]+"
_ADDRESS = re.compile(rf"(?:(?P<host>{_HOST}):)?(?P<port>\d{{1,5}})", re.ASCII)
_ONE_OF_TWO = rf"((?:(?!\d+:)(?:{_HOST}):)?\d+)"
_TWO_ADDRESSES = re.compile(f"{_ONE_OF_TWO}:{_ONE_OF_TWO}", re.ASCII)
_HOST_HEADER = re.compile(rf"(?P<host>{_HOST})(?::\d+)?", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str | int, option: str = "--watch") -> "Address":
        match = _ADDRESS.fullmatch(str(text).strip().lower())
        if not match or int(match["port"]) > 65535:
            raise InputError(f"{option} takes a port up to 65535, or HOST:PORT such as 0.0.0.0:8080, not {text!r}")
        return cls((match["host"] or "127.0.0.1").strip("[]"), int(match["port"]))

    @classmethod
    def parse_two(cls, text: str, option: str) -> tuple["Address", "Address"]:
        if not (match := _TWO_ADDRESSES.fullmatch(str(text).strip().lower())):
            raise InputError(f"{option} takes two ports such as 9000:9001, each with HOST: if need be, not {text!r}")
        return cls.parse(match[1], option), cls.parse(match[2], option)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def url(self) -> str:
        return f"http://{self}/"

    def answers_to(self, host_header: str) -> bool:
        """A site can point its own name at this address (DNS rebinding), but its requests still carry that name."""
        if not (match := _HOST_HEADER.fullmatch(host_header.strip().lower())):
            return False
        name = match["host"].strip("[]")
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name in ("localhost", self.host)
        return True
