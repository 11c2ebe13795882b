"""The Wireshark dissector: tables made from the messages' definitions, and the Lua that walks them."""

import json
import struct
import typing
from collections.abc import Iterator
from importlib.resources import files
from string import Template
from typing import Any, Literal

from pydantic import BaseModel

from controller.training.outside.packets import LEADING_FIELDS, Kind
from protocol.messages import BY_TYPE
from risemu.pcap.records import Envelope

_WIRESHARK_TYPES = {bool: "bool", int: "uint64", float: "double", str: "string", bytes: "bytes"}
_BOARD_TYPES = {"B": "uint8", "H": "uint16", "I": "uint32", "Q": "uint64", "f": "float"}


def dissector() -> str:
    template = Template(files(__package__).joinpath("dissector.lua.in").read_text(encoding="utf-8"))
    keys = dict.fromkeys(["v", "type", *(name for kind in BY_TYPE.values() for name in kind.model_fields)])
    return template.substitute(
        fields="\n".join(_field_rows()),
        types="\n".join(f"  [{_quoted(name)}] = true," for name in BY_TYPE),
        keys="\n".join(f"  [{_quoted(name)}] = true," for name in keys),
        board_messages="\n".join(_board_rows()),
    )


def _field_rows() -> Iterator[str]:
    """Messages that share a field's name share its filter."""
    kinds = {"v": "uint64", "type": "string"}
    meanings = {"v": {"The protocol's version.": None}, "type": {"The message's name.": None}}
    models: list[type[BaseModel]] = [Envelope, *BY_TYPE.values()]
    for model in models:
        for name, field in model.model_fields.items():
            (kind,) = {_WIRESHARK_TYPES[scalar] for scalar in _scalars(field.annotation)}
            if kinds.setdefault(name, kind) != kind:
                raise TypeError(f"{model.__name__}.{name} is a {kind}, and elsewhere a {kinds[name]}")
            meanings.setdefault(name, {})[field.description or ""] = None
    for name, kind in kinds.items():
        yield f"  {{ {_quoted(name)}, {_quoted(kind)}, {_quoted(' Or: '.join(meanings[name]))} }},"


def _scalars(annotation: Any) -> set[type]:
    """The plain types in an annotation. An array is a field that occurs several times."""
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if origin is Literal:
        return set(map(type, arguments))
    if origin is typing.Annotated:
        return _scalars(arguments[0])
    if origin:
        return set().union(*map(_scalars, arguments))
    return {annotation} - {type(None), Ellipsis}


def _board_rows() -> Iterator[str]:
    for kind in Kind:
        yield f"  [{kind.value:#04x}] = {{ name = {_quoted(kind.name)},"
        for name, codes in LEADING_FIELDS.get(kind.name, {}).items():
            for code in codes:
                yield f"    {{ {_quoted(name)}, {_quoted(_BOARD_TYPES[code])}, {struct.calcsize('<' + code)} }},"
        yield "  },"


def _quoted(text: str) -> str:
    return json.dumps(" ".join(text.split()), ensure_ascii=False)
