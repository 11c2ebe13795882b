"""Which radios stand at which addresses, and the scenario that suits their antennas."""

import os
import stat
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from protocol.transport.access import bind_address, check_connect_address
from risemu.errors import InputError
from risemu.scenario.model import Scenario
from ue_emulator.settings import UeSettings

Addresses = Mapping[int, str | Sequence[str]]
"""By UE: one address, or one for each antenna."""


class Radios(NamedTuple):
    """Each UE's addresses, one for each antenna."""

    tx: dict[int, list[str]]
    rx: dict[int, list[str]]

    @classmethod
    def checked(cls, tx: Addresses, rx: Addresses, ues: UeSettings) -> "Radios":
        """Raises InputError."""
        radios = cls(_by_ue("--tx", tx, ues), _by_ue("--rx", rx, ues))
        for option, own, other_option, others in (("--tx", radios.tx, "--rx", rx), ("--rx", radios.rx, "--tx", tx)):
            for ue in own:
                if not any(peer in others for peer in ues.peers_of(ue)):
                    peers = " or ".join(map(str, ues.peers_of(ue)))
                    raise InputError(f"{option} {ue} has no radio at its other end: give {other_option} for UE {peers}")
        for url, count in Counter(map(_resolved, radios.urls)).items():
            if count > 1 and not url.endswith((":*", ":0")):
                raise InputError(f"{url} is given {count} times, and each antenna needs an address of its own")
        return radios

    @property
    def urls(self) -> list[str]:
        return [url for side in self for urls in side.values() for url in urls]

    def antennas(self, ues: UeSettings) -> tuple[int, int]:
        """The most that a first and a second UE has."""
        counts = {ue: max(len(side.get(ue, ())) for side in self) for ue in ues.ids}
        first, second = (max(counts[ue] for ue in side) for side in zip(*ues.links, strict=True))
        return first, second


def parse_addresses(option: str, texts: Iterable[str]) -> dict[int, list[str]]:
    """Of the command line's ID=URL."""
    addresses: dict[int, list[str]] = {}
    for text in texts:
        ue, equals, url = text.partition("=")
        if not (equals and ue.isascii() and ue.isdecimal() and len(ue) < 10):
            raise InputError(f"{option} takes ID=URL, such as 1=tcp://127.0.0.1:2000, not {text!r}")
        addresses.setdefault(int(ue), []).append(url)
    return addresses


def is_local(url: str) -> bool:
    try:
        bind_address(url, may_be_public=False)
    except ValueError:
        return False
    return True


def fitted(scenario: Scenario, radios: Radios) -> Scenario:
    """Our UEs get the radios' antennas, so that the surface is set for those. Raises InputError."""
    antennas = radios.antennas(scenario.ue)
    if antennas == scenario.ue.antennas:
        return scenario
    described = f"the radios have {antennas[0]} and {antennas[1]} antennas"
    has_matrices = scenario.stored_channels() is not None
    if has_matrices and any(given > stored for given, stored in zip(antennas, scenario.ue.antennas, strict=True)):
        raise InputError("{}, and the channel file only {} and {}".format(described, *scenario.ue.antennas))
    try:
        return scenario.changed({"channel_file.antennas" if has_matrices else "ue.antennas": antennas})
    except InputError as error:
        raise InputError(f"{described}: {error}") from None


def _by_ue(option: str, given: Addresses, ues: UeSettings) -> dict[int, list[str]]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{option} must give at least one UE's id and its address")
    for ue in given:
        if not isinstance(ue, int) or ue not in ues.ids:
            raise InputError(
                f"{option} names UE {ue!r}, and the scenario has UEs 1 to {ues.ids[-1]}; ue.users or ue.pairs adds more"
            )
    return {ue: _urls(option, ue, given[ue]) for ue in sorted(given)}


def _urls(option: str, ue: int, given: str | Sequence[str]) -> list[str]:
    urls = [given] if isinstance(given, str) else given
    if not (isinstance(urls, Sequence) and urls and all(isinstance(url, str) for url in urls)):
        raise InputError(f"{option} {ue} needs an address, or a list with one for each antenna")
    try:
        urls = [bind_address(url, may_be_public=True) for url in urls]
    except ValueError as error:
        raise InputError(f"{option} {ue}: {error}") from None
    for url in urls:
        if option == "--tx":
            _require_connectable(url)
        else:
            _require_no_file(url)
    return urls


def _require_connectable(url: str) -> None:
    try:
        check_connect_address(url)
    except ValueError:
        raise InputError(f"the bridge connects to --tx, so it needs the radio's host and port, not {url}") from None


def _require_no_file(url: str) -> None:
    """ZeroMQ would delete it."""
    with suppress(OSError):
        if url.startswith("ipc://") and not stat.S_ISSOCK(os.lstat(url.removeprefix("ipc://")).st_mode):
            raise InputError(f"--rx {url} would replace a file that is no socket")


def _resolved(url: str) -> str:
    return f"ipc://{os.path.realpath(url.removeprefix('ipc://'))}" if url.startswith("ipc://") else url
