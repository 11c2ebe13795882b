"""A capture as a SigMF recording: a channel per RF chain, and the training plan in the metadata."""

import base64
import hashlib
import io
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hw_model.checks import finite
from risemu.errors import InputError, import_extra
from risemu.formats.output import refuse_existing, write_atomically, write_text
from risemu.formats.readers.arrays import MAX_ENTRIES, Arrays, read_stream, write_stream
from risemu.formats.readers.text import read_text

META = ".sigmf-meta"
DATA = ".sigmf-data"
SUFFIXES = (META, DATA)
_PLAN = "risemu:plan"
_DATATYPE = re.compile(r"c(?P<kind>f(?=32|64)|[iu](?!64))(?P<bits>8|16|32|64)(_(?P<order>[lb])e)?")
_MAX_META_BYTES = 2**26


def write(path: Path, arrays: Mapping[str, Any], sample_rate_hz: float | None, overwrite: bool) -> None:
    sigmf = import_extra("sigmf", "sigmf")
    refuse_existing(path.with_suffix(META), overwrite)
    plan = io.BytesIO()
    data = arrays["samples"].astype("<c16").tobytes()
    write_stream(plan, {**arrays, "samples": None}, matlab=False)
    fields = {
        "core:datatype": "cf64_le",
        "core:num_channels": arrays["samples"].shape[-1],
        "core:sha512": hashlib.sha512(data).hexdigest(),
        "core:recorder": "risemu",
        "core:description": "One training phase of an emulated receiving surface, with a channel per RF chain.",
        "core:extensions": [{"name": "risemu", "version": "1.0.0", "optional": True}],
        _PLAN: base64.b64encode(plan.getvalue()).decode(),
    }
    recording = sigmf.SigMFFile(global_info=fields | ({"core:sample_rate": sample_rate_hz} if sample_rate_hz else {}))
    recording.add_capture(0)
    with write_atomically(path.with_suffix(DATA), overwrite) as draft:
        draft.write_bytes(data)
    write_text(path.with_suffix(META), recording.dumps() + "\n", overwrite)


def read_plan(path: Path, names: Iterable[str]) -> Arrays:
    """Integer samples have lost their scale, so the plan's noise level does not apply to them."""
    meta = path.with_suffix(META)
    fields = _read_meta(path)
    if _PLAN not in fields:
        raise InputError(f"{meta} has no training plan in '{_PLAN}'; name a capture file that has it with --plan")
    try:
        plan = base64.b64decode(fields[_PLAN])
    except (ValueError, TypeError):
        raise InputError(f"{meta}: '{_PLAN}' is not base64") from None
    arrays = read_stream(io.BytesIO(plan), str(meta), names)
    if _component_type(meta, fields).kind != "f":
        arrays.pop("noise_var", None)
    return arrays


def read_samples(path: Path) -> np.ndarray:
    """(slots, chains), or a row for each subcarrier of one slot after another.

    Integers are scaled to ±1. The package's own reader would round to single precision.
    """
    meta = path.with_suffix(META)
    file = path.with_suffix(DATA)
    fields = _read_meta(path)
    component = _component_type(meta, fields)
    chains = fields.get("core:num_channels", 1)
    if not isinstance(chains, int | float) or chains < 1 or chains % 1 != 0:
        raise InputError(f"{meta}: core:num_channels must be a whole number of at least 1")
    try:
        if (count := file.stat().st_size // (2 * component.itemsize)) > MAX_ENTRIES:
            raise InputError(f"{file} has {count} samples; the limit is {MAX_ENTRIES}")
        data = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    intact = str(fields.get("core:sha512", "")).lower() in ("", hashlib.sha512(data).hexdigest())
    if not intact or not data or len(data) % (2 * component.itemsize * chains):
        raise InputError(f"{file} is truncated or damaged: it does not match its metadata")
    values = np.frombuffer(data, component).astype(float)
    if component.kind != "f":
        values = values / 2.0 ** (8 * component.itemsize - 1) - (component.kind == "u")
    return finite(values.view(complex).reshape(-1, int(chains)), str(file))


def _read_meta(path: Path) -> dict[str, Any]:
    text = read_text(meta := path.with_suffix(META), _MAX_META_BYTES)
    try:
        return dict(json.loads(text)["global"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{meta} is not SigMF metadata") from None


def _component_type(meta: Path, fields: Mapping[str, Any]) -> np.dtype:
    """Of I and of Q."""
    given = str(fields.get("core:datatype"))
    if not (match := _DATATYPE.fullmatch(given.lower())) or (match["bits"] != "8" and not match["order"]):
        raise InputError(f"{meta}: core:datatype is {given[:20]!r}, not a complex type such as cf32_le, ci16_le or ci8")
    return np.dtype(f"{'>' if match['order'] == 'b' else '<'}{match['kind']}{int(match['bits']) // 8}")
