"""What a run carries for its user between the first two UEs: a file, or datagrams."""

import ipaddress
import os
import stat
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from risemu.address import Address
from risemu.children.signals import raising_on_signal
from risemu.errors import InputError, RunError
from risemu.formats.output import write_atomically, write_failure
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
    accounts_due: int = 0
    """One from each UE that has got as far as to open its port."""
    accounts: list[Counter[str]] = field(default_factory=list)
    """From each UE as it ends: the packets that its port has `accepted`, and the `packets` and `packet_bytes` that it
    has passed on."""
    _told: Counter[str] = field(default_factory=Counter)
    _in_vain: list[FrameRow] = field(default_factory=list)

    @property
    def ends_on_signal(self) -> bool:
        return bool(self.choices) and not self.is_file

    def add(self, row: FrameRow) -> None:
        if (row.ue1, row.ue2) == (1, 2):
            self._told.update(packets=row.packets, packet_bytes=row.packet_bytes, packets_dropped=row.packets_dropped)

    def untold(self) -> dict[str, int]:
        """What the frames' counts lack, now that all that has not arrived is dropped. Nothing if a UE was killed."""
        if not self.accounts or len(self.accounts) < self.accounts_due:
            return {}
        final = sum(self.accounts, Counter[str]())
        final["packets_dropped"] = final["accepted"] - final["packets"]
        return {name: final[name] - self._told[name] for name in ("packets", "packet_bytes", "packets_dropped")}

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
        size_of_source(send)
        check_copy(receive, spared=[Path(send), *scenario.files()])
        with raising_on_signal(), write_atomically(Path(receive), overwrite) as draft:
            draft.touch()
            sending = PortChoice(send=str(Path(send).resolve()))
            receiving = PortChoice(receive=str(receive), draft=str(draft.absolute()))
            yield Payload({sender: sending, receiver: receiving}, is_file=True)


def _is_this_host(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return address.is_loopback or address.is_unspecified


def size_of_source(file: str | Path) -> int:
    """Raises InputError unless it can be sent."""
    try:
        status = Path(file).stat()
    except FileNotFoundError:
        raise InputError(f"--send takes an ordinary file, and {file} does not exist") from None
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    if not stat.S_ISREG(status.st_mode) or _names_a_folder(file):
        raise InputError(f"--send takes an ordinary file, and {file} is none")
    if not os.access(file, os.R_OK):
        raise InputError(f"cannot read {file}: Permission denied")
    return status.st_size


def check_copy(copy: str | Path, spared: list[Path]) -> None:
    """Raises InputError. `spared` are the files that the run reads."""
    if _names_a_folder(copy):
        raise InputError(f"--receive takes the name of the copy, and {str(copy)!r} names a folder")
    try:
        status = Path(copy).stat()
    except FileNotFoundError:
        return
    except OSError as error:
        raise write_failure(copy, error) from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"--receive takes the name of the copy, and {copy} is no ordinary file")
    for path in spared:
        if path.exists() and path.samefile(copy):
            raise InputError(f"the copy would replace the input {path}; choose another --receive")


def _names_a_folder(typed: str | Path) -> bool:
    """A Path would forget the slash at its end."""
    _, name = os.path.split(typed)
    return name in ("", ".", "..")
