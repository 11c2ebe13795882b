"""Reading a scenario from a file and the command line."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from risemu.formats.readers.text import read_toml
from risemu.scenario import presets
from risemu.scenario.files import anchor_paths
from risemu.scenario.keys import parse_assignment, set_key
from risemu.scenario.model import Scenario, build_scenario

Presets = str | Sequence[str] | None
"""A name, or several that apply in order."""


def load_scenario(
    path: str | Path | None = None,
    overrides: Iterable[str] = (),
    seed: int | None = None,
    channels: str | Path | None = None,
    preset: Presets = None,
) -> Scenario:
    """The defaults, changed by each preset, then the TOML file, then each `section.key=value`. Raises InputError."""
    data = _given(path, overrides, preset)
    if seed is not None:
        data["seed"] = seed
    if channels is not None:
        set_key(data, "channel.file", str(channels))
    return build_scenario(data)


def load_untraced(path: str | Path | None, overrides: Iterable[str], preset: Presets) -> Scenario:
    """Without the channel file that is about to be traced anew: it may be missing, or have another carrier."""
    data = _given(path, overrides, preset)
    if "scene" in data and isinstance(channel := data.get("channel"), dict):
        channel.pop("file", None)
    return build_scenario(data)


def _given(path: str | Path | None, overrides: Iterable[str], preset: Presets) -> dict[str, Any]:
    data = preset_data(preset)
    if path:
        _merge(data, anchor_paths(read_toml(Path(path)), Path(path).parent))
    for override in [overrides] if isinstance(overrides, str) else overrides:
        set_key(data, *parse_assignment(override))
    return data


def preset_data(names: Presets) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for name in [names] if isinstance(names, str) else names or ():
        _merge(data, anchor_paths(presets.read_preset(name), presets.FOLDER))
    return data


def _merge(data: dict[str, Any], changes: dict[str, Any]) -> None:
    for name, value in changes.items():
        if isinstance(value, dict) and isinstance(data.get(name), dict):
            _merge(data[name], value)
        else:
            data[name] = value
