"""The commands for captures: `messages` and `dissector`."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from risemu.cli import options
from risemu.cli.common import stderr

_DAMAGE_SHOWN = 10


def messages(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A capture from --pcap.")],
    ue: Annotated[int | None, typer.Option(min=1, max=65535, help="Only what is from or for this UE.")] = None,
    frame: Annotated[int | None, typer.Option(min=0, help="Only what belongs to this frame.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Print a capture as a sequence of messages, with times in milliseconds."""
    from risemu.formats.jsonio import to_json
    from risemu.pcap import listing
    from risemu.pcap.capture import read_capture
    from risemu.pcap.pcapng import Damage

    damage: list[str] = []

    def chosen() -> Iterator[dict[str, Any]]:
        origin_ns = None
        for found in read_capture(file):
            if isinstance(found, Damage):
                damage.append(found.text)
                continue
            origin_ns = found.time_ns if origin_ns is None else origin_ns
            if ue in (None, found.envelope.ue) and frame in (None, found.envelope.frame):
                yield listing.describe(found, origin_ns)

    remaining = chosen()
    first = list(itertools.islice(remaining, 1))  # so that a file that is refused prints nothing
    described = itertools.chain(first, remaining)
    if as_json:  # piece by piece, as a capture can be larger than memory
        print('{"messages": [')
        for index, message in enumerate(described):
            print("," * bool(index) + to_json(message))
        print(f'], "damage": {json.dumps(damage)}}}')
    else:
        for message in described:
            print(listing.line(message))
    if not first:
        stderr.print(f"note: {file} holds no {'' if ue is None and frame is None else 'such '}messages")
    for text in damage[:_DAMAGE_SHOWN]:
        stderr.print(f"warning: {file}: {text}")
    if len(damage) > _DAMAGE_SHOWN:
        stderr.print(f"warning: {file} is damaged in {len(damage) - _DAMAGE_SHOWN} more places")


def dissector() -> None:
    """Print a Wireshark dissector for captures, in Lua.

    Run Wireshark as an ordinary user: as root, version 4.4 ignores Lua scripts.
    """
    from risemu.pcap import dissector

    print(dissector.dissector(), end="")
