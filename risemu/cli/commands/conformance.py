"""The `conformance` command."""

import dataclasses
import itertools
from contextlib import ExitStack, closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from risemu.cli import options
from risemu.cli.common import print_json, read_scenario, stderr, stdout
from risemu.errors import InputError, RunError


class Side(StrEnum):
    controller = "controller"
    ue = "ue"
    firmware = "firmware"


def conformance(
    side: Annotated[Side | None, typer.Argument(help="What to test. [default: all three of ours]")] = None,
    command: Annotated[
        str | None,
        typer.Option(help="Start this. {control} and {air}, and for a UE {id}, {peer} and {role}, are filled in."),
    ] = None,
    control: Annotated[
        str | None, typer.Option(metavar="URL", help="Where the controller listens, or the UE connects.")
    ] = None,
    air: Annotated[str | None, typer.Option(metavar="URL", help="The air socket, likewise.")] = None,
    url: Annotated[
        str | None, typer.Option("--url", metavar="URL", help="Where a firmware is: tcp://HOST:PORT or serial://PORT.")
    ] = None,
    overrides: options.Overrides = None,
    preset: options.Preset = None,
    patterns: Annotated[
        list[str] | None, typer.Option("--case", metavar="PATTERN", help="A name, prefix or requirement. Repeatable.")
    ] = None,
    list_only: Annotated[bool, typer.Option("--list", help="Name the cases, and run none.")] = False,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write JUnit XML.")] = None,
    patience_s: Annotated[float, typer.Option(min=0.1, max=3600, help="How long an answer may take.")] = 3,
    start_s: Annotated[
        float | None,
        typer.Option(min=0.1, max=3600, help="How long starting may take. [default: 300, or 20 for a firmware]"),
    ] = None,
    keys: options.Keys = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Listen for a UE beyond loopback.")] = False,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    pcap: options.Pcap = None,
) -> None:
    """Test a controller or a UE against the protocol, or a firmware against the board link."""
    from protocol.messages import Channel
    from risemu.children.commands import parse_command
    from risemu.children.signals import raising_on_signal
    from risemu.conformance import suite, targets
    from risemu.formats.output import refuse_existing, write_text
    from risemu.pcap.capture import CaptureWriter, check_destination

    if (command is not None or control) and not side:
        raise InputError("say what is to be tested: `risemu conformance controller ...`, or `ue` or `firmware`")
    scenario = read_scenario(None, overrides, None, None, preset)
    if (url or overrides or preset) and side is not Side.firmware:
        raise InputError("--url, --set and --preset are for `risemu conformance firmware`")
    if scenario.firmware.given:
        raise InputError("name the firmware with --command or --url, not with --set")
    if side is Side.firmware and (control or air or keys or (url and command is not None)):
        raise InputError("a firmware takes either --command or --url, and none of --control, --air and --keys")
    if bool(control) != bool(air):
        raise InputError("give both --control and --air")
    cases = [case for case in suite.select(patterns or ()) if side in (None, case.side)]
    if not cases:
        raise InputError(f"none of the selected cases is for a {side}")
    if list_only:
        if as_json:
            print_json({"cases": [{"name": case.name, "requirement": case.requirement} for case in cases]})
        else:
            stdout.print("\n".join(f"{case.requirement:4} {case.name}" for case in cases))
        return
    if junit:
        refuse_existing(junit, overwrite)
    if pcap:
        check_destination(pcap, overwrite, spared=[junit, *scenario.files()])
    capture = CaptureWriter(pcap) if pcap else None
    urls = {Channel.CONTROL: control, Channel.AIR: air} if control and air else None
    words = None if command is None else parse_command(command)
    if side is not Side.firmware:
        targets.require_addresses(words, urls)

    sides = []
    stages: list[suite.Verdicts] = []
    # Our own controller is started again for the cases that need a passive surface, or a base station.
    further = {} if words or urls else targets.OUR_FURTHER_CONTROLLERS
    if own := [case for case in cases if case.side == "controller" and not case.name.startswith(tuple(further))]:
        start = words or (None if urls else targets.OUR_CONTROLLER)
        sides.append(suite.check_controller(own, start, urls, patience_s, start_s or 300, keys, capture=capture))
    if own := [case for case in cases if case.side == "ue"]:
        start = words or (None if urls else targets.OUR_UE)
        sides.append(suite.check_ue(own, start, urls, patience_s, start_s or 300, insecure, capture=capture))
    if capture:  # one after the other, or their messages would be mixed
        stages += sides
    elif sides:
        stages.append(suite.side_by_side(*sides))
    for prefix, start in further.items():
        if own := [case for case in cases if case.name.startswith(prefix)]:
            stages.append(suite.check_controller(own, start, None, patience_s, start_s or 300, capture=capture))
    # Afterwards, as these cases compute, and would upset the timing of the others.
    if own := [case for case in cases if case.side == "firmware"]:
        start = words or (None if url else targets.OUR_FIRMWARE)
        stages.append(
            suite.check_firmware(
                own, start, url, patience_s, start_s or scenario.firmware.start_s, scenario, capture=capture
            )
        )

    done = []
    with raising_on_signal(), ExitStack() as stack:
        if capture:
            stack.callback(capture.close)
        for verdict in itertools.chain(*(stack.enter_context(closing(stage)) for stage in stages)):
            done.append(verdict)
            seen = f"expected {verdict.expected} | got {verdict.actual}" if verdict.expected else verdict.actual
            heading = f"{verdict.status.upper():8}{verdict.requirement:4}{verdict.name}: {seen}"
            (stderr if as_json else stdout).print("\n    ".join([heading, *verdict.messages]))
    counts = {status: sum(verdict.status == status for verdict in done) for status in ("passed", "failed", "skipped")}
    if junit:
        write_text(junit, suite.junit(done), overwrite)
    if as_json:
        print_json(counts | {"cases": list(map(dataclasses.asdict, done))})
    else:
        stdout.print(", ".join(f"{count} {status}" for status, count in counts.items()))
    if counts["failed"]:
        raise RunError(f"{counts['failed']} of {len(done)} cases failed")
