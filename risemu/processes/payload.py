"""What a run carries for its user between the first two UEs: a file, or datagrams."""

import ipaddress
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from risemu.address import Address
from risemu.errors import InputError, RunError
from risemu.formats.output import write_atomically
from risemu.processes.ports import PortChoice
from risemu.results.frame_row import FrameRow
from risemu.results.summary import Tally
from risemu.scenario.model import Scenario

_FRAMES_IN_VAIN = 100
"""In a row, after which a file is given up. A link that works at all finishes a block in far fewer."""


@dataclass
class Payload:
    choices: dict[int, PortChoice] = field(default_factory=dict)
    """By the UE's id."""
    is_file: bool = False
    intact: bool | None = None
    """What the receiver of a file has found."""
    _in_vain: list[FrameRow] = field(default_factory=list)

    @property
    def ends_on_signal(self) -> bool:
        return bool(self.choices) and not self.is_file

    def obstacle(self, row: FrameRow, scenario: Scenario) -> str | None:
        """To be told of every frame. Once a file is stuck, returns what its last frames show of the cause."""
        if not self.is_file or (row.ue1, row.ue2) != (1, 2):
            return None
        self._in_vain.append(row)
        if row.packets or row.blocks > row.block_errors:
            self._in_vain.clear()
        if len(self._in_vain) < _FRAMES_IN_VAIN:
            return None
        tally = Tally()
        for each in self._in_vain:
            tally.add(each)
        return next(iter(tally.summary(scenario).warnings), "the link has stopped carrying")

    def shortfall(self) -> RunError | None:
        """After a run that has met no other error."""
        if not self.is_file or self.intact:
            return None
        if self.intact is None:
            return RunError("the frames ran out before the file had arrived, so no copy was written")
        return RunError("the copy's SHA-256 differs from the file's, so it was not kept")


@contextmanager
def carrying(
    scenario: Scenario, send: str | Path | None, receive: str | Path | None, udp: str | None, overwrite: bool
) -> Iterator[Payload]:
    """A file's copy takes its name when the block ends without an error. Raises InputError."""
    if (send is None) != (receive is None):
        raise InputError("--send FILE and --receive COPY go together")
    if send is not None and udp is not None:
        raise InputError("a run carries either a file or datagrams: give --send or --udp")
    sender = scenario.ue.sender
    receiver = 3 - sender
    if udp is not None:
        listen, target = Address.parse_two(udp, "--udp")
        if listen.port == target.port and _is_this_host(target.host):
            raise InputError(f"--udp {udp} would send each datagram round and round; give two different ports")
        yield Payload({sender: PortChoice(udp_listen=str(listen)), receiver: PortChoice(udp_target=str(target))})
    elif send is None or receive is None:
        yield Payload()
    else:
        _check_files(Path(send), Path(receive), scenario)
        with write_atomically(Path(receive), overwrite) as draft:
            draft.touch()
            sending = PortChoice(send=str(Path(send).resolve()))
            yield Payload({sender: sending, receiver: PortChoice(receive=str(draft.absolute()))}, is_file=True)


def _is_this_host(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return address.is_loopback or address.is_unspecified


def _check_files(file: Path, copy: Path, scenario: Scenario) -> None:
    if not file.is_file():
        raise InputError(
            f"--send takes an ordinary file, and {file} {'is none' if file.exists() else 'does not exist'}"
        )
    if not os.access(file, os.R_OK):
        raise InputError(f"cannot read {file}: Permission denied")
    if copy.exists() and not copy.is_file():
        raise InputError(f"--receive takes the name of the copy, and {copy} is no ordinary file")
    for spared in (file, *scenario.files()):
        if copy.exists() and spared.exists() and copy.samefile(spared):
            raise InputError(f"the copy would replace the input {spared}; choose another --receive")
