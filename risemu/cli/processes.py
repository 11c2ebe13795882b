"""The commands for one process at a time: `controller`, `ue`, and what goes with them, `status` and `keygen`."""

import dataclasses
from contextlib import ExitStack, closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from risemu.cli.common import (
    AsJson,
    ChannelsFile,
    Keys,
    Overrides,
    Overwrite,
    Pcap,
    Preset,
    ScenarioFile,
    Seed,
    Watch,
    print_json,
    read_scenario,
    stderr,
    stdout,
)
from risemu.cli.display import announce, show_summary
from risemu.errors import InputError, RunError

CONTROL = "tcp://127.0.0.1:5555"
AIR = "tcp://127.0.0.1:5556"
Control = Annotated[str, typer.Option(metavar="URL", help="The control socket: the controller binds, others connect.")]
Air = Annotated[str, typer.Option(metavar="URL", help="The air socket, likewise.")]
UeId = Annotated[int, typer.Option("--id", min=1, max=65534, help="The UE's id.")]


class Role(StrEnum):
    send = "send"
    receive = "receive"


def controller(
    file: ScenarioFile = None,
    control: Control = CONTROL,
    air: Air = AIR,
    frames: Annotated[int | None, typer.Option(min=1, help="End once each pair has had this many.")] = None,
    channels: ChannelsFile = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the results in this folder.")] = None,
    numbered: Annotated[bool, typer.Option("--numbered", help="Use the next free DIR/run-NNN instead.")] = False,
    keys: Keys = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Bind beyond loopback without keys.")] = False,
    preset: Preset = None,
    overrides: Overrides = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    pcap: Pcap = None,
    watch: Watch = None,
) -> None:
    """Run one controller, until it is signalled."""
    import os

    from protocol.messages import Channel
    from risemu.live.address import Address
    from risemu.pcap.capture import check_destination
    from risemu.processes.controller import serve_controller
    from risemu.processes.observers import Observers
    from risemu.results.folder import Results, next_free_folder
    from risemu.results.frame_row import FrameRow
    from risemu.results.summary import Tally

    if numbered and not out:
        raise InputError("--numbered needs --out")
    scenario = read_scenario(file, overrides, seed, channels, preset)
    observers = Observers(scenario, pcap=pcap, watch=None if watch is None else Address.parse(watch))
    if pcap:
        check_destination(pcap, overwrite, spared=[file, out, *scenario.files()])
    tally = Tally()
    served = False
    results = Results(next_free_folder(out) if numbered else out, scenario, overwrite) if out else None

    def on_ready(urls: dict[Channel, str]) -> None:
        nonlocal served
        if results:
            results.begin()
        served = True
        stderr.print(f"ready: control {urls[Channel.CONTROL]} air {urls[Channel.AIR]}")

    def on_frame(row: FrameRow, _: object) -> None:
        tally.add(row)
        if results:
            results.add(row)
        if not row.completed:
            stderr.print(f"frame {row.frame} of UEs {row.ue1} and {row.ue2} failed: {row.status} {row.cause}".strip())

    announce(scenario)
    try:
        serve_controller(
            scenario,
            {Channel.CONTROL: control, Channel.AIR: air},
            on_ready,
            on_frame,
            frames,
            keys,
            insecure,
            observers,
        )
    finally:
        summary = dataclasses.replace(tally.summary(), pids=[os.getpid()])
        if results:
            results.finish(summary)
        if served and as_json:
            print_json(dataclasses.asdict(summary))
        elif served:
            show_summary(summary)


def ue(
    file: ScenarioFile = None,
    ue_id: UeId = 1,
    control: Control = CONTROL,
    air: Air = AIR,
    frames: Annotated[int | None, typer.Option(min=1, help="End after this many. [default: go on]")] = None,
    peer: Annotated[int | None, typer.Option(min=1, max=65535, help="[default: 1 with 2, 3 with 4, ...]")] = None,
    role: Annotated[Role | None, typer.Option(help="[default: the pair's lower id sends]")] = None,
    channels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the antenna count from this file.")
    ] = None,
    keys: Keys = None,
    preset: Preset = None,
    overrides: Overrides = None,
    seed: Seed = None,
    as_json: AsJson = False,
    pcap: Pcap = None,
    overwrite: Overwrite = False,
    each_pair: Annotated[
        bool, typer.Option("--each-pair", help="Also run this UE's counterpart in each of the scenario's later pairs.")
    ] = False,
    all_but: Annotated[
        int | None,
        typer.Option(min=1, metavar="ID", help="Run all of the scenario's UEs but this one, in place of --id."),
    ] = None,
) -> None:
    """Run one UE, until it has its frames, the controller closes, or it is signalled."""
    from protocol.messages import Channel
    from risemu.assembly.ue import make_ue
    from risemu.pcap.capture import CaptureWriter, check_destination
    from risemu.processes.ue import serve_ues

    if peer == ue_id:
        raise InputError("--peer must differ from --id")
    if (each_pair or all_but) and (peer or role):
        raise InputError("with --each-pair or --all-but, the scenario decides the peers and roles")
    scenario = read_scenario(file, overrides, seed, channels, preset)
    ids = _ue_ids(ue_id, each_pair, all_but, last=2 * scenario.ue.pairs)
    if pcap:
        check_destination(pcap, overwrite, spared=[file, *scenario.files()])
    machines = [make_ue(scenario, ue, frames, peer, role.value if role else None)[0] for ue in ids]
    for identity in (machine.identity for machine in machines):
        stderr.print(f"UE {identity.ue} will {identity.role}, with UE {identity.peer}, through {control}")
    with ExitStack() as stack:
        capture = stack.enter_context(closing(CaptureWriter(pcap))) if pcap else None
        serve_ues(machines, scenario, {Channel.CONTROL: control, Channel.AIR: air}, keys, capture)
    if as_json:
        counts = ("frames_completed", "frames_failed", "ignored")
        print_json({name: sum(getattr(machine, name) for machine in machines) for name in counts})
    else:
        for ue, machine in zip(ids, machines, strict=True):
            stdout.print(f"UE {ue}: {machine.frames_completed} frames completed, {machine.frames_failed} failed")
    for machine in machines:
        if machine.failure:
            raise RunError(machine.failure)


def _ue_ids(first: int, each_pair: bool, all_but: int | None, last: int) -> list[int]:
    if all_but is None:
        return [first, *range(first + 2, last + 1, 2)] if each_pair else [first]
    if each_pair:
        raise InputError("give either --each-pair or --all-but")
    if all_but > last:
        raise InputError(f"--all-but is {all_but}, but the scenario has UEs 1 to {last}; see ue.pairs")
    return [ue for ue in range(1, last + 1) if ue != all_but]


def status(
    control: Control = CONTROL,
    timeout_s: Annotated[float, typer.Option(min=0, max=3600, help="How long to wait for the answer.")] = 2,
    keys: Keys = None,
    ue_id: Annotated[int, typer.Option("--id", help="Whose key to use.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Ask a controller's loop for its capabilities and counters; exit with 1 if it does not answer."""
    from risemu.processes.discovery import discover

    capabilities = discover(control, timeout_s, keys, ue_id).model_dump()
    if as_json:
        print_json(capabilities)
    else:
        stdout.print("\n".join(f"{name:18}{value}" for name, value in capabilities.items()))


def keygen(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    ue_ids: Annotated[
        list[int] | None, typer.Option("--id", min=1, max=65535, help="Repeatable. [default: 1 and 2]")
    ] = None,
    names: Annotated[
        list[str] | None, typer.Option("--name", help="Also make a key of this name, for any id. Repeatable.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Make CURVE keys for a controller and its UEs, and list the UEs as allowed. Existing keys stay."""
    from protocol.access import generate_keys

    try:
        made = generate_keys(folder, ue_ids or [1, 2], names or ())
    except ValueError as error:
        raise InputError(str(error)) from error
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}") from error
    if as_json:
        print_json({"made": list(map(str, made))})
    else:
        stdout.print("\n".join(f"made {path}" for path in made) or "every key exists already")
