"""The files that a scenario names."""

import math
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hw_model.channel.traced import Snapshots
from hw_model.settings import MAX_SUBCARRIERS, ChannelSettings, RadioSettings, SurfaceSettings
from hw_model.surface.codebook import Codebook
from protocol.messages import MAX_ANTENNAS
from risemu.errors import InputError
from risemu.formats.channels.channels import Channels
from risemu.formats.channels.files import read_channels, read_either_form
from risemu.formats.channels.gaps import has_gaps, without_gaps
from risemu.formats.channels.names import names_by_file
from risemu.formats.channels.options import ChannelFileOptions
from risemu.formats.notes import note
from risemu.formats.readers.choices import split_choice
from risemu.formats.states.codebooks import read_codebook

PATH_KEYS = (
    ("channel", "file"),
    ("surface", "absorption_table"),
    ("surface", "reflection_table"),
    ("calibration", "file"),
)


def anchor_paths(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make the file names in a scenario's `data` absolute, counting from `folder`."""
    for section, key in PATH_KEYS:
        if isinstance(values := data.get(section), dict) and isinstance(values.get(key), str | Path):
            values[key] = str((folder / Path(values[key]).expanduser()).absolute())
    scene = data.get("scene")
    if isinstance(scene, dict) and isinstance(file := scene.get("file"), str | Path) and not is_scene_name(str(file)):
        scene["file"] = str((folder / Path(file).expanduser()).absolute())
    options = data.get("channel_file")
    if isinstance(options, dict) and isinstance(names := options.get("names"), dict):
        options["names"] = {ours: _anchored_name(theirs, folder) for ours, theirs in names.items()}
    return data


def is_scene_name(file: str) -> bool:
    """Whether `scene.file` names one of Sionna RT's scenes, and no file."""
    return file.isidentifier()


def _anchored_name(given: Any, folder: Path) -> Any:
    """`FILE:NAME`, if that file is there; the reader also looks beside the channel file."""
    if not isinstance(given, str) or ":" not in given:
        return given
    file, name = split_choice((folder / Path(given).expanduser()).absolute())
    return f"{file}:{name}" if name and file.is_file() else given


def stored_channels(channel: ChannelSettings, options: ChannelFileOptions) -> Channels | None:
    """None for a file of paths, too."""
    stored = _stored(channel, options)
    return stored if isinstance(stored, Channels) else None


def stored_paths(channel: ChannelSettings, options: ChannelFileOptions) -> Snapshots | None:
    stored = _stored(channel, options)
    return stored if isinstance(stored, Snapshots) else None


def _stored(channel: ChannelSettings, options: ChannelFileOptions) -> Channels | Snapshots | None:
    if channel.file is None:
        return None
    try:
        versions = tuple((file, file.stat().st_mtime_ns) for file in names_by_file(channel.file, options))
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    return _read_once(channel.file, options.model_dump_json(), versions)


@lru_cache(1)
def _read_once(path: Path, options_json: str, versions: tuple[object, ...]) -> Channels | Snapshots:
    options = ChannelFileOptions.model_validate_json(options_json)
    stored = read_either_form(path, options)
    if isinstance(stored, Snapshots) or not has_gaps(stored):
        return stored
    if options.subcarrier_step:  # past a gap, the file's own steps would leave the grid
        stored = read_channels(path, options.model_copy(update={"subcarrier_step": None}))
    return without_gaps(stored, str(path), options.subcarrier_step or 1)


def decided_by(stored: Channels, options: ChannelFileOptions, given_carrier_hz: Any) -> dict[str, Any]:
    """The keys whose values a channel file replaces. A given carrier stands, unless it has a spacing or a band."""
    stored.require_frequencies("a run")
    antennas = stored.antennas
    if max(antennas) > MAX_ANTENNAS:
        raise InputError(
            f"the channel file has a UE of {max(antennas)} antennas, and an emulated UE may have {MAX_ANTENNAS}; "
            "keep the first few with --set channel_file.antennas=4, or use `risemu optimize`, which takes them all"
        )
    if (subcarriers := math.prod(stored.band)) > MAX_SUBCARRIERS:
        step = math.ceil(subcarriers / MAX_SUBCARRIERS) * (options.subcarrier_step or 1)
        raise InputError(
            f"the channel file gives {subcarriers} subcarriers, and a run may have {MAX_SUBCARRIERS}; thin them with "
            f"--set channel_file.subcarrier_step={step}, or use `risemu optimize`, which takes them all"
        )
    keys: dict[str, Any] = {
        "surface.shape": stored.ris_shape,
        "ue.antennas": antennas,
        "radio.subcarriers": subcarriers,
    }
    if stored.spacing_wavelengths:
        keys["surface.spacing_wavelengths"] = stored.spacing_wavelengths
    if stored.in_metres or (stored.carrier_hz and given_carrier_hz is None):
        keys["radio.carrier_hz"] = stored.carrier_hz
    if (offsets := stored.subcarrier_hz) is not None and len(offsets) > 1:
        step_hz = float(np.ptp(offsets)) / (len(offsets) - 1)
        keys["radio.bandwidth_hz"] = step_hz * len(offsets)
        if stored.carrier_hz:  # ours lies on the middle subcarrier
            keys["radio.carrier_hz"] = stored.carrier_hz + float(offsets[len(offsets) // 2])
    if stored.carrier_hz and "radio.carrier_hz" not in keys and given_carrier_hz != stored.carrier_hz:
        note(
            f"the channel file's 'carrier_hz' is not used, as radio.carrier_hz is set to {given_carrier_hz}; "
            f"--set radio.carrier_hz={stored.carrier_hz:.12g} takes the file's"
        )
    return keys


def measured_codebooks(surface: SurfaceSettings, radio: RadioSettings) -> list[Codebook | None]:
    """For absorption, at the carrier; and for reflection, also on each subcarrier."""
    tables = surface.absorption_table, surface.reflection_table
    absorption, reflection = (read_codebook(table, radio.carrier_hz) if table else None for table in tables)
    if reflection and radio.subcarrier_hz:
        try:
            reflection = reflection.tuned(radio.carrier_hz, np.array(radio.subcarrier_hz))
        except InputError as error:
            raise InputError(f"{surface.reflection_table}: {error}") from None
    return [absorption, reflection]
