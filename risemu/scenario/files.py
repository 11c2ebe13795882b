"""The files that a scenario names."""

import math
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hw_model.codebook import Codebook
from hw_model.settings import MAX_SUBCARRIERS, ChannelSettings, RadioSettings, SurfaceSettings
from protocol.messages import MAX_ANTENNAS
from risemu.errors import InputError
from risemu.formats.channels.channels import Channels
from risemu.formats.channels.files import read_channels
from risemu.formats.channels.options import ChannelFileOptions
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
    return data


def stored_channels(channel: ChannelSettings, options: ChannelFileOptions) -> Channels | None:
    if channel.file is None:
        return None
    try:
        return _read_once(channel.file, options.model_dump_json(), channel.file.stat().st_mtime_ns)
    except OSError as error:
        raise InputError(f"cannot read {channel.file}: {error.strerror}") from None


@lru_cache(1)
def _read_once(path: Path, options_json: str, modified_ns: int) -> Channels:
    return read_channels(path, ChannelFileOptions.model_validate_json(options_json))


def decided_by(stored: Channels, options: ChannelFileOptions) -> dict[str, Any]:
    """The keys whose values a channel file replaces."""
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
    if stored.in_metres:
        keys["radio.carrier_hz"] = stored.carrier_hz
    if (offsets := stored.subcarrier_hz) is not None and len(offsets) > 1:
        step_hz = float(np.ptp(offsets)) / (len(offsets) - 1)
        if not np.allclose(np.diff(offsets), step_hz, rtol=1e-3):
            raise InputError("the channel file's subcarrier_hz must be evenly spaced to be run as OFDM")
        keys["radio.bandwidth_hz"] = step_hz * len(offsets)
        if stored.carrier_hz:  # ours lies on the middle subcarrier
            keys["radio.carrier_hz"] = stored.carrier_hz + float(offsets[len(offsets) // 2])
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
