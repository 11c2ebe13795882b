"""Dotted keys into nested settings, and one-line errors about them."""

import difflib
import re
import reprlib
import tomllib
from collections.abc import Iterator
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from risemu.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
_LONGEST_TUPLE = 3
"""Of those with a fixed length, such as [x, y, z]."""
_METHOD_KEYS = ("estimator.name", "optimizer.name")


def parse_assignment(text: str) -> tuple[str, Any]:
    """`key=value`, where the value is TOML, or else a list without its brackets, or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set takes section.key=value, not {text!r}")
    for candidate in (value, f"[{value}]") if "," in value else (value,):
        try:
            return key, tomllib.loads(f"value = {candidate}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            continue
    return key, value


def set_key(data: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.split(".")
    for section in sections:
        data = data.setdefault(section, {})
        if not isinstance(data, dict):
            raise InputError(f"cannot set '{key}': '{section}' holds a value, not a section")
    data[name] = value


def all_keys(model: type[BaseModel]) -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        keys.append(name)
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            keys += [f"{name}.{key}" for key in all_keys(field.annotation)]
    return keys


def validate(model: type[Model], data: dict[str, Any]) -> Model:
    data = _respelt(data, model)
    try:
        settings = model.model_validate(data)
    except ValidationError as error:
        raise InputError(_explain(model, error)) from None
    _refuse_truth_values(settings, data, "")
    return settings


def method_name(name: str) -> str:
    """Our own methods match in any letter case; a user's `module:Class` is left as it is."""
    return name if ":" in name else name.lower()


def _respelt(value: Any, annotation: Any, key: str = "") -> Any:
    """`value` with every choice spelt as `annotation` spells it, whatever its letter case was."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel) and isinstance(value, dict):
        kinds = {name: field.annotation for name, field in annotation.model_fields.items()}
        return {name: _respelt(item, kinds.get(name), f"{key}.{name}".lstrip(".")) for name, item in value.items()}
    choices = {choice.lower(): choice for choice in _choices(annotation)}

    def choice(item: Any) -> Any:
        return choices.get(item.strip().lower(), item) if isinstance(item, str) else item

    if isinstance(value, dict):
        return {choice(name): item for name, item in value.items()}
    if isinstance(value, list):
        return list(map(choice, value))
    if isinstance(value, str) and "," in value:  # a list of choices, whose quotes a shell has taken
        items = [choice(item) for item in value.strip("[]").split(",")]
        if set(items) <= set(choices.values()):
            return items
    return method_name(value) if key in _METHOD_KEYS and isinstance(value, str) else choice(value)


def _choices(annotation: Any) -> Iterator[str]:
    for part in get_args(annotation):
        if get_origin(annotation) is not Literal:
            yield from _choices(part)
        elif isinstance(part, str):
            yield part


def _explain(model: type[BaseModel], error: ValidationError) -> str:
    keys = all_keys(model)
    problems = _without_other_kinds(error.errors())
    # A misspelt key is the likelier cause of whatever else is wrong.
    first = min(problems, key=lambda problem: problem["type"] != "extra_forbidden")
    parts = [str(part) for part in first["loc"]]
    if first["type"] == "extra_forbidden":
        return f"unknown key {'.'.join(parts)!r}; the nearest valid key is '{_nearest('.'.join(parts), keys)}'"
    # Locations go on past the key, into list items and the members of a union.
    while parts and ".".join(parts) not in keys:
        parts.pop()
    key = ".".join(parts)
    same_key = [problem for problem in problems if list(problem["loc"][: len(parts)]) == parts]
    causes = [problem["msg"] for problem in same_key if problem["input"] is first["input"]]
    cause = " or ".join(dict.fromkeys(re.sub("^(Value error, |Input )", "", text) for text in causes))
    if first["type"] == "model_type":
        cause = f"should be a section, written [{key}]"
    elif first["type"] == "too_long" and first["ctx"]["max_length"] > _LONGEST_TUPLE:
        return f"{key} has {len(first['input'])} items; the limit is {first['ctx']['max_length']}"
    elif first["type"] in ("tuple_type", "too_long", "missing") and first["input"] is not None:
        example = "[[2, -1, 0], [1, 1, 0]]" if key.startswith("scene.") else "[3, 3]"
        cause = f"should be a list of the right length, such as {example}" if len(first["loc"]) > 1 else cause
    shown = "" if isinstance(first["input"], dict) else f" = {reprlib.repr(first['input'])}"
    return f"{key}{shown}: {cause}" if key else cause


def _without_other_kinds(problems: list[Any]) -> list[Any]:
    """Of a key that takes a number or a list, only what is wrong with the kind that was given."""

    def is_other_kind(problem: Any) -> bool:
        member = str(problem["loc"][-1]) if problem["loc"] else ""
        if isinstance(problem["input"], list | tuple):
            return member in ("float", "int", "constrained-float", "constrained-int")
        return member.startswith("tuple[")

    return [problem for problem in problems if not is_other_kind(problem)] or problems


def _nearest(wrong: str, keys: list[str]) -> str:
    """A key that lacks its unit, or sits in the wrong section, is nearer than one that is merely spelt alike."""
    name = wrong.rpartition(".")[2].lower()

    def closeness(key: str) -> float:
        leaf = key.rpartition(".")[2]
        alike = difflib.SequenceMatcher(None, name, leaf).ratio() + (leaf.startswith(name) or leaf.endswith(name)) / 2
        return 2 * alike + difflib.SequenceMatcher(None, wrong.lower(), key).ratio()

    return max(keys, key=closeness)


def _refuse_truth_values(settings: BaseModel, data: dict[str, Any], prefix: str) -> None:
    """pydantic would read `true` as the number 1."""
    for name, given in data.items():
        value = getattr(settings, name)
        if isinstance(value, BaseModel) and isinstance(given, dict):
            _refuse_truth_values(value, given, f"{prefix}{name}.")
        elif isinstance(given, bool) and not isinstance(value, bool):
            raise InputError(f"{prefix}{name} = {str(given).lower()}: should be a number")
