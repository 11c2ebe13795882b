"""The command `ue`: one terminal, or several, as a process of its own."""

from contextlib import ExitStack, closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from risemu.cli import options
from risemu.cli.commands.processes import AIR, CONTROL, Air, Control
from risemu.cli.common import print_json, read_scenario, stderr, stdout
from risemu.errors import InputError, RunError

if TYPE_CHECKING:
    from risemu.assembly.ue import Terminal
    from risemu.processes.ports import PortChoice
    from risemu.scenario.model import Scenario
    from ue_emulator.settings import UeSettings

_NEVER = 10**15
UeId = Annotated[int, typer.Option("--id", min=1, max=65534, help="The UE's id.")]


class Role(StrEnum):
    send = "send"
    receive = "receive"


def ue(
    file: options.ScenarioFile = None,
    ue_id: UeId = 1,
    control: Control = CONTROL,
    air: Air = AIR,
    frames: Annotated[int | None, typer.Option(min=1, help="End after this many. [default: go on]")] = None,
    peer: Annotated[int | None, typer.Option(min=1, max=65535, help="[default: 1 with 2, 3 with 4, ...]")] = None,
    role: Annotated[Role | None, typer.Option(help="[default: the pair's lower id sends]")] = None,
    channels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the antenna count from this file.")
    ] = None,
    keys: options.Keys = None,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
    pcap: options.Pcap = None,
    overwrite: options.Overwrite = False,
    each_pair: Annotated[
        bool, typer.Option("--each-pair", help="Also run this UE's counterparts in later pairs, or the later users.")
    ] = False,
    all_but: Annotated[
        int | None,
        typer.Option(min=1, metavar="ID", help="Run all of the scenario's UEs but this one, in place of --id."),
    ] = None,
    tun: Annotated[str | None, typer.Option(metavar="NAME", help="Carry the IP packets of this TUN interface.")] = None,
    address: Annotated[str | None, typer.Option(metavar="CIDR", help="Give that interface this address.")] = None,
    udp_listen: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Carry the datagrams that come here, and return replies.")
    ] = None,
    udp_target: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Send the peer's datagrams on to here.")
    ] = None,
) -> None:
    """Run one UE, until it has its frames, the controller closes, or it is signalled."""
    from protocol.messages import Channel
    from risemu.assembly.ue import make_terminals, make_ue
    from risemu.pcap.capture import CaptureWriter, check_destination
    from risemu.processes.ports import PortChoice, open_ports
    from risemu.processes.ue import serve_ues

    if peer == ue_id:
        raise InputError("--peer must differ from --id")
    if (each_pair or all_but) and (peer or role):
        raise InputError("with --each-pair or --all-but, the scenario decides the peers and roles")
    choice = PortChoice(udp_listen=udp_listen, udp_target=udp_target, tun=tun, address=address)
    scenario = read_scenario(file, overrides, seed, channels, preset)
    scenario = _patient(scenario.with_code()) if _carries(choice) else scenario
    first, *others = _ue_ids(ue_id, each_pair, all_but, scenario.ue)
    if scenario.ue.is_station(first) and (peer or role):
        raise InputError("with ue.users, the scenario decides the station's peers and roles")
    if pcap:
        check_destination(pcap, overwrite, spared=[file, *scenario.files()])
    peers = [peer] if peer else scenario.ue.peers_of(first)
    with ExitStack() as stack:
        reporting = stack.enter_context(ExitStack())  # after the ports have closed, and also if one has failed
        ports, inlets = stack.enter_context(open_ports(choice, scenario, first, peers, stderr.print))
        if peer or role:
            own_role: Literal["send", "receive"] | None = role.value if role else None
            terminals = [make_ue(scenario, first, frames, peers[0], own_role, ports.get(peers[0]), renews=True)]
        else:
            terminals = make_terminals(scenario, first, frames, ports, renews=True)
        terminals += [terminal for other in others for terminal in make_terminals(scenario, other, frames, renews=True)]
        machines = [terminal.role for terminal in terminals]
        for identity in (machine.identity for machine in machines):
            part = "send and receive" if identity.ue == first and identity.peer in ports else identity.role
            stderr.print(f"UE {identity.ue} will {part}, with UE {identity.peer}, through {control}")
        capture = stack.enter_context(closing(CaptureWriter(pcap))) if pcap else None
        reporting.callback(_report, terminals, as_json)
        serve_ues(machines, scenario, {Channel.CONTROL: control, Channel.AIR: air}, keys, capture, inlets)
    for machine in machines:
        if machine.failure:
            raise RunError(machine.failure)


def _carries(choice: "PortChoice") -> bool:
    kinds = sum(given is not None for given in (choice.tun, choice.udp_listen, choice.udp_target))
    if kinds > 1:
        raise InputError("a UE has one way in: give one of --tun, --udp-listen and --udp-target")
    if choice.address is not None and choice.tun is None:
        raise InputError("--address is that of an interface: give --tun NAME too")
    return bool(kinds)


def _patient(scenario: "Scenario") -> "Scenario":
    """A UE with a port waits for its peer and the controller until it is signalled, unless the user has set a limit."""
    timers = scenario.timers
    usual = type(timers)()
    endless = {key: _NEVER for key in ("give_up_ms", "give_up_frames") if getattr(timers, key) == getattr(usual, key)}
    return scenario.model_copy(update={"timers": timers.model_copy(update=endless)})


def _ue_ids(first: int, each_pair: bool, all_but: int | None, settings: "UeSettings") -> list[int]:
    last = settings.ids[-1]
    if all_but is None:
        if not each_pair or settings.is_station(first):
            return [first]
        return [first, *range(first, last + 1, 1 if settings.users else 2)[1:]]
    if each_pair:
        raise InputError("give either --each-pair or --all-but")
    if all_but > last:
        raise InputError(f"--all-but is {all_but}, but the scenario has UEs 1 to {last}; see ue.pairs and ue.users")
    return [ue for ue in settings.ids if ue != all_but]


def _counts(terminal: "Terminal") -> dict[str, int]:
    role, _, link = terminal
    counts = {"frames_completed": role.frames_completed, "frames_failed": role.frames_failed, "ignored": role.ignored}
    if link:
        counts["packets_sent"] = link.sender.tally.acknowledged
        counts["packets_received"] = link.received
        counts["packets_dropped"] = link.dropped + link.pending
    return counts


def _report(terminals: list["Terminal"], as_json: bool) -> None:
    all_counts = list(map(_counts, terminals))
    if as_json:
        print_json({name: sum(counts[name] for counts in all_counts) for name in all_counts[0]})
        return
    for terminal, counts in zip(terminals, all_counts, strict=True):
        identity = terminal.role.identity
        line = f"UE {identity.ue}" + f" with UE {identity.peer}" * identity.station
        line += ": {frames_completed} frames completed, {frames_failed} failed"
        if terminal.link:
            line += "; {packets_sent} packets sent, {packets_received} received, {packets_dropped} dropped"
        stdout.print(line.format_map(counts))
