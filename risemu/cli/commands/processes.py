"""The commands for one process at a time: `controller`, and what goes with it, `status` and `keygen`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from risemu.cli import options
from risemu.cli.common import print_json, read_scenario, stderr, stdout
from risemu.cli.display import announce, show_summary
from risemu.errors import InputError

CONTROL = "tcp://127.0.0.1:5555"
AIR = "tcp://127.0.0.1:5556"
Control = Annotated[str, typer.Option(metavar="URL", help="The control socket: the controller binds, others connect.")]
Air = Annotated[str, typer.Option(metavar="URL", help="The air socket, likewise.")]


def controller(
    file: options.ScenarioFile = None,
    control: Control = CONTROL,
    air: Air = AIR,
    frames: Annotated[int | None, typer.Option(min=1, help="End once each pair or user has had so many.")] = None,
    channels: options.ChannelsFile = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the results in this folder.")] = None,
    numbered: Annotated[bool, typer.Option("--numbered", help="Use the next free DIR/run-NNN instead.")] = False,
    keys: options.Keys = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Bind beyond loopback without keys.")] = False,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    pcap: options.Pcap = None,
    watch: options.Watch = None,
) -> None:
    """Run one controller, until it is signalled."""
    import os

    from protocol.messages import Channel
    from risemu.address import Address
    from risemu.pcap.capture import check_destination
    from risemu.processes.controller import serve_controller
    from risemu.processes.observers import Observers
    from risemu.results.folder import Results, next_free_folder, refuse_among_results
    from risemu.results.frame_row import FrameRow
    from risemu.results.summary import Tally

    if numbered and not out:
        raise InputError("--numbered needs --out")
    scenario = read_scenario(file, overrides, seed, channels, preset)
    observers = Observers(scenario, pcap=pcap, watch=None if watch is None else Address.parse(watch))
    if pcap and out and not numbered:
        refuse_among_results(out, pcap, "--pcap")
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
        summary = dataclasses.replace(tally.summary(scenario), pids=[os.getpid()])
        if results:
            results.finish(summary)
        if served and as_json:
            print_json(dataclasses.asdict(summary))
        elif served:
            show_summary(summary)


def status(
    control: Control = CONTROL,
    timeout_s: Annotated[float, typer.Option(min=0, max=3600, help="How long to wait for the answer.")] = 2,
    keys: options.Keys = None,
    ue_id: Annotated[int, typer.Option("--id", help="Whose key to use.")] = 1,
    as_json: options.AsJson = False,
) -> None:
    """Ask a controller's loop for its capabilities and counters; exit with 1 if it does not answer."""
    from risemu.processes.discovery import discover

    capabilities = discover(control, timeout_s, keys, ue_id).model_dump()
    if as_json:
        print_json(capabilities)
    else:
        stdout.print("\n".join(f"{name:18}{value}" for name, value in capabilities.items() if value is not None))


def keygen(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    ue_ids: Annotated[
        list[int] | None, typer.Option("--id", min=1, max=65535, help="Repeatable. [default: 1 and 2]")
    ] = None,
    names: Annotated[
        list[str] | None, typer.Option("--name", help="Also make a key of this name, for any id. Repeatable.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Make CURVE keys for a controller and its UEs, and list the UEs as allowed. Existing keys stay."""
    from protocol.transport.access import generate_keys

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
