"""Where the live page listens, and by which names it may be asked for."""

import ipaddress
import re
from typing import NamedTuple

from risemu.errors import InputError

_HOST = r"\[[0-9a-f:.]+\]|[\w.-]+"
_ADDRESS = re.compile(rf"(?:(?P<host>{_HOST}):)?(?P<port>\d{{1,5}})", re.ASCII)
_HOST_HEADER = re.compile(rf"(?P<host>{_HOST})(?::\d+)?", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str | int) -> "Address":
        match = _ADDRESS.fullmatch(str(text).strip().lower())
        if not match or int(match["port"]) > 65535:
            raise InputError(f"--watch takes a port up to 65535, or HOST:PORT such as 0.0.0.0:8080, not {text!r}")
        return cls((match["host"] or "127.0.0.1").strip("[]"), int(match["port"]))

    @property
    def url(self) -> str:
        return f"http://[{self.host}]:{self.port}/" if ":" in self.host else f"http://{self.host}:{self.port}/"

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
