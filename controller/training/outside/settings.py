"""The scenario's `[firmware]` section."""

from typing import NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from hw_model.settings import Settings

NOMINAL_MHZ = 1000
"""At which instructions are shown as time where no clock is given."""
_BAUD = 115200


class TcpAddress(NamedTuple):
    host: str
    port: int


class SerialAddress(NamedTuple):
    port: str
    baud: int


def parse_url(url: str) -> TcpAddress | SerialAddress:
    """Raises ValueError."""
    parts = urlsplit(url.strip())
    if parts.scheme == "tcp" and parts.hostname and parts.port:
        return TcpAddress(parts.hostname, parts.port)
    key, _, baud = (parts.query or f"baud={_BAUD}").partition("=")
    if parts.scheme == "serial" and parts.netloc + parts.path and key == "baud" and baud.isdecimal() and int(baud):
        return SerialAddress(parts.netloc + parts.path, int(baud))
    raise ValueError(f"a firmware is at tcp://HOST:PORT or serial://PORT?baud=N, not at {url!r}")


class OutsideFirmwareSettings(Settings):
    command: str | None = None
    """Start a firmware of your own, which speaks the [board link](board-link.md) on its standard input and output. The
    command is split into words and run without a shell, in the working folder."""
    url: str | None = None
    """Or connect to one: `tcp://HOST:PORT`, or `serial://PORT?baud=115200`."""
    clock_mhz: float | None = Field(default=None, ge=0.01, le=1e6)
    """The instructions that it reports take air time, at one per cycle, in place of `processing.fixed_us`."""
    timeout_s: float = Field(default=5, gt=0, le=3600)
    """Real time that it may take over an answer. After that it counts as hung."""
    start_s: float = Field(default=20, gt=0, le=3600)
    """The same for its first answer after a start."""

    @field_validator("url")
    @classmethod
    def _is_address(cls, url: str | None) -> str | None:
        if url is not None:
            parse_url(url)
        return url

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.command is not None and self.url is not None:
            raise ValueError("give a command or a url, not both")
        if self.clock_mhz and not self.given:
            raise ValueError("clock_mhz is for a firmware of your own; give its command or url")
        return self

    @property
    def given(self) -> bool:
        return self.command is not None or self.url is not None
