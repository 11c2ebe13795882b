"""Rewrites the docs' generated blocks from the code: `make docs`."""

import json
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import typer
from pydantic_core import to_jsonable_python

from protocol import codec, path_report, sequences
from protocol import messages as msg
from protocol.tables import CONTROLLER_TABLE, UE_TABLE
from risemu.cli.app import app
from risemu.conformance.requirements import REQUIREMENTS
from risemu.scenario.model import Scenario
from risemu.sweeps.study import SweepFile
from ue_emulator import modem
from ue_emulator.coded_modem import CodedModem
from ue_emulator.coding import mapping, segmentation, transport
from ue_emulator.link.queue import PacketQueue
from ue_emulator.link.sender import Sender
from ue_emulator.radio import TerminalRadio

ONE = msg.pack_samples(np.array([1 - 0.5j]))
SESSION = {"session": 7}
STATUS = SESSION | {"seq": 1, "frame": 2}
BLOCK = SESSION | {"frame": 2, "slot": 300, "samples": ONE}
READY = msg.Ready(
    **STATUS, slot=500, segments=1, segment_slots=4, reference_slots=1, modulation=(4,), precoder=ONE, seed=5
)
GOLDEN = (
    msg.Discover(),
    msg.Capabilities(
        versions=(1,), ris_shape=(16, 16), rf_chains=4, reflection_states=4, ue_antennas=(3, 3), max_pairs=32,
        lease_ms=3000, phase_ms=2000, sessions=0, frames=0, refused=0, dropped=0,
    ),
    msg.Hello(ue=1, nonce=99, antennas=1),
    msg.Welcome(**SESSION, nonce=99, lease_ms=3000),
    msg.Attach(**SESSION),
    msg.Attached(**SESSION),
    msg.Request(**SESSION, seq=1, peer=2, role="send"),
    msg.Busy(**SESSION, seq=1, reason="peer", retry_ms=100),
    msg.Sound(**STATUS, slot=299, slots=1, peer_antennas=1),
    msg.Probe(**BLOCK),
    msg.Direct(**SESSION, frame=2, gains=ONE),
    msg.Grant(**STATUS, slot=300, slots=18, kind="orthogonal", seed=0, first_row=0, rows=2, backoff_db=0),
    msg.Pilots(**BLOCK),
    msg.Scan(**STATUS, slot=300, patterns=2, pattern_slots=1, pause=1.25, peer_antennas=1, bits=2),
    msg.Feedback(**SESSION, frame=2, mean=bytes([255, 64]), mean_step=0.5, deviations=bytes([0b11010010]), step=2.0),
    READY,
    msg.Resume(**vars(READY), advance=0.25),
    msg.Data(**BLOCK),
    msg.Report(**SESSION, frame=2, bits=12, bit_errors=0, evm=0.25),
    msg.Done(**STATUS),
    msg.Skip(**STATUS),
    msg.Abort(**STATUS, code="timeout"),
    msg.Release(**SESSION),
    msg.Released(**SESSION),
    msg.Error(code="stale", detail="", **SESSION),
)  # fmt: skip
PATH_SCAN = msg.Scan(
    **STATUS, slot=300, patterns=2, pattern_slots=2, pause=0, peer_antennas=2, places=3, ris_shape=(2, 3), seed=5
)
PATH_FEEDBACK = msg.Feedback(
    **SESSION, frame=2, mean=bytes([255, 64, 128, 0]), mean_step=0.5, step=2.0, error=0.25,
    paths=bytes.fromhex("4204403844066000007c"),
)  # fmt: skip


def one_line(text):
    return " ".join((text or "").split())


def table(headings, rows):
    return "\n".join("| " + " | ".join(cells) + " |" for cells in (headings, ["---"] * len(headings), *rows))


def kind_of(schema):
    if "anyOf" in schema:
        return f"optional {kind_of(schema['anyOf'][0])}"
    if schema.get("type") == "boolean":
        return "boolean"
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    if schema["type"] == "array":
        size = len(schema["prefixItems"]) if "prefixItems" in schema else "array"
        return f"{size} of {kind_of(schema.get('items') or schema['prefixItems'][0])}"
    if schema["type"] == "string":
        if schema.get("format") == "binary":
            return "samples" if "minLength" in schema else "bin"
        return f"text of up to {schema['maxLength']} characters"
    return f"{schema['type']} {schema['minimum']:.9g} to {schema['maximum']:.9g}" if "maximum" in schema else "count"


def messages():
    parts = []
    for kind in (type(message) for message in GOLDEN):
        source = " or ".join(
            name for name, side in (("UE", msg.FROM_UE), ("controller", msg.FROM_CONTROLLER)) if kind in side
        )
        socket = "either socket" if kind is msg.Error else f"{kind.channel} socket"
        parts.append(f"**`{kind.type}`** (from the {source}, {socket}). {one_line(kind.__doc__)}")
        fields = kind.model_json_schema().get("properties", {})
        if rows := [(f"`{name}`", kind_of(field), one_line(field["description"])) for name, field in fields.items()]:
            parts.append(table(("Field", "Type", "Meaning"), rows))
    return "\n\n".join(parts)


def machine(rules):
    """A diagram of the transitions that change the state, and a table of all."""
    edges, rows = defaultdict(list), defaultdict(list)
    for (state, event), rule in rules.items():
        if rule.next != state:
            edges[state, rule.next].append(event)
        rows[event, rule.handler, "stays" if rule.next == state else rule.next].append(state)
    diagram = "".join(f"    {state} --> {target}: {', '.join(events)}\n" for (state, target), events in edges.items())
    merged = defaultdict(list)
    for (event, handler, target), states in rows.items():
        merged[", ".join(states), handler.replace("_", " "), target].append(f"`{event}`")
    cells = [(states, ", ".join(events), handler, target) for (states, handler, target), events in merged.items()]
    return f"```mermaid\nstateDiagram-v2\n{diagram}```\n\n{table(('In', 'On', 'Action', 'Then'), cells)}"


def shown(values):
    return " ".join(f"{value.real + 0:+.4f}{value.imag + 0:+.4f}j" for value in values.ravel().round(4))


def fields_and_bytes(message):
    def binary(value):
        return "<1-0.5j>" if value == ONE else f"<{value.hex()}>"

    fields = {name: value for name, value in vars(message).items() if value is not None}
    return ["", f"{message.type} {json.dumps(fields, default=binary)}", codec.encode(message).hex()]


def path_vectors():
    """For a receiver of one antenna."""
    sizes = (*PATH_SCAN.ris_shape, 1, PATH_SCAN.peer_antennas)
    cascade = path_report.decode(PATH_FEEDBACK.paths, PATH_FEEDBACK.step, PATH_SCAN.places, sizes).cascade(sizes)
    signs = sequences.signs(PATH_SCAN.seed, PATH_SCAN.patterns, len(cascade))
    return [
        *fields_and_bytes(PATH_SCAN),
        *fields_and_bytes(PATH_FEEDBACK),
        "",
        "The signs of that scan, and the channel of those paths for a receiver of 1 antenna; n = 0…5",
        *(f"s[{pattern}, n]    {' '.join(f'{sign:+.0f}' for sign in row)}" for pattern, row in enumerate(signs)),
        *(f"C[n], t={antenna}  {shown(gains)}" for antenna, gains in enumerate(cascade[:, 0].T)),
    ]


def vectors():
    lines = [
        f"S(1234567, 0…2) = {sequences.splitmix64(1234567, np.arange(3)).tolist()}",
        "",
        "Pilots for seed 5, first_row 2, rows 4 and 2 antennas; slots 0 and 1",
        *(f"{kind:11}{shown(sequences.pilots(kind, 5, 2, 2, 2, 4))}" for kind in ("orthogonal", "random")),
        "",
        f"A probe of 2 antennas for sync_seed 5; slots 0 and 1\n{shown(sequences.probe(2, 2, 5))}",
        "",
        f"The five symbols x of the `ready` below\n{shown(modem.transmit(READY))}",
    ]
    for message in GOLDEN:
        lines += fields_and_bytes(message)
    lines += path_vectors()
    return "```text\n" + "\n".join(lines) + "\n```"


def coded_example():
    """One packet through every step, on one stream of QPSK."""
    queue = PacketQueue()
    queue.put(b"hi", 0)
    ready = READY.model_copy(update={"segment_slots": 81, "modulation": (2,), "code_rate": 0.5})
    manifest, (block,) = Sender(queue, stream=7, tries=8).plan(ready.payload_slots, 2, ready.code_rate, 0)
    shape = segmentation.shape_of(len(block), 2)
    coded = transport.encode(block, 2, 2 * ready.payload_slots)
    scrambling = mapping.scrambling(ready.seed, len(coded))
    _, sent = CodedModem(TerminalRadio(1)).encode(ready, 1, manifest, [block])
    symbols = sent[1:5, 0] / msg.unpack_samples(ONE, 1)[0, 0]
    steps = {
        "ready": "segments 1, segment_slots 81, reference_slots 1, modulation [2], seed 5",
        "packet": b"hi".hex(),
        "transport block": block.hex(),
        "manifest": manifest.pack().hex(),
        "with CRC 24A": f"{np.packbits(segmentation.segment(block, shape)).tobytes().hex()}, and Z = {shape.lifting}",
        "160 coded bits": np.packbits(coded).tobytes().hex(),
        "scrambled": np.packbits(coded ^ scrambling).tobytes().hex(),
        "places": f"{' '.join(map(str, mapping.spread(ready.payload_slots)[:6]))} …",
        "x[1] to x[4]": " ".join(f"{value.real:+.4f}{value.imag:+.4f}j" for value in symbols),
    }
    return "```text\n" + "\n".join(f"{name:17}{value}" for name, value in steps.items()) + "\n```"


def meaning(field):
    """With the words that the key takes, unless its description quotes them."""
    words = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    for kind in get_args(field.annotation):
        words += get_args(kind) if get_origin(kind) is Literal else ()
    choices = ", ".join(f"`{json.dumps(word)}`" for word in words if f'"{word}"' not in field.description)
    return one_line(field.description) + f" One of {choices}." * bool(choices)


def keys(model):
    defaults = to_jsonable_python(vars(model()))
    rows = [
        (
            f"`{name}`",
            "unset" if defaults[name] is None else f"`{json.dumps(defaults[name])}`",
            meaning(field),
        )
        for name, field in model.model_fields.items()
        if field.description
    ]
    return table(("Key", "Default", "Meaning"), rows)


def scenario_keys():
    sections = {
        name: field.annotation
        for name, field in Scenario.model_fields.items()
        if hasattr(field.annotation, "model_fields")
    }
    return "\n\n".join([keys(Scenario), *(f"### [{name}]\n\n{keys(model)}" for name, model in sections.items())])


def as_prose(help_text):
    return one_line(help_text).replace("<", "&lt;").replace("[", "(").replace("]", ")")


def options(command):
    """As `--help` gives them."""
    records = (parameter.get_help_record(typer.Context(command)) for parameter in command.params)
    return [(f"`{name.replace('|', ', ')}`", as_prose(text)) for name, text in filter(None, records)]


def commands():
    """What several commands share is listed once."""
    found = typer.main.get_command(app).commands
    rows = {name: options(command) for name, command in found.items()}
    counts = Counter(row for own in rows.values() for row in own)
    shared = [row for row, count in counts.items() if count >= 6]
    parts = ["## Options of many commands", table(("Option", "Meaning"), shared)]
    for name, command in found.items():
        parts += [f"## risemu {name}", one_line(command.help)]
        if own := [row for row in rows[name] if row not in shared]:
            parts.append(table(("Argument or option", "Meaning"), own))
        if others := [row[0] for row in rows[name] if row in shared]:
            parts.append(f"It also takes {', '.join(others)}.")
    return "\n\n".join(parts)


BLOCKS = {
    "messages": messages,
    "controller machine": lambda: machine(CONTROLLER_TABLE),
    "ue machine": lambda: machine(UE_TABLE),
    "requirements": lambda: "\n".join(f"- **{name}** {text}" for name, text in REQUIREMENTS.items()),
    "vectors": vectors,
    "coded example": coded_example,
    "commands": commands,
    "scenario keys": scenario_keys,
    "sweep keys": lambda: keys(SweepFile),
}


def refreshed(text):
    block = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)
    return block.sub(lambda match: f"{match[1]}{BLOCKS[match[2]]()}\n{match[3]}", text)


if __name__ == "__main__":
    for page in Path(__file__).parent.rglob("*.md"):
        page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8")
