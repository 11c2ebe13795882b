"""A capture as a SigMF recording: a channel per RF chain, and the training plan in the metadata."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from risemu.errors import InputError, import_extra
from risemu.formats.arrays import MAX_ENTRIES, Arrays, finite, read_stream, write_stream
from risemu.formats.output import refuse_existing, write_atomically, write_text
from risemu.formats.text import read_text

META, DATA = SUFFIXES = ".sigmf-meta", ".sigmf-data"
_PLAN = "risemu:plan"
_SAMPLE_TYPES = {"cf32_le": "<c8", "cf64_le": "<c16"}
_MAX_META_BYTES = 2**26


def write(path: Path, arrays: Mapping[str, Any], sample_rate_hz: float | None, overwrite: bool) -> None:
    sigmf = import_extra("sigmf", "sigmf")
    refuse_existing(path.with_suffix(META), overwrite)
    plan, data = io.BytesIO(), arrays["samples"].astype("<c16").tobytes()
    write_stream(plan, {**arrays, "samples": None}, matlab=False)
    fields = {
        "core:datatype": "cf64_le",
        "core:num_channels": arrays["samples"].shape[1],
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


def read(path: Path, names: Iterable[str]) -> Arrays:
    """The package's own reader would round the samples to single precision."""
    meta, text = path.with_suffix(META), read_text(path.with_suffix(META), _MAX_META_BYTES)
    try:
        fields = json.loads(text)["global"]
        chains, plan = int(fields.get("core:num_channels", 1)), base64.b64decode(fields[_PLAN])
        sample_type, digest = _SAMPLE_TYPES.get(fields["core:datatype"]), fields.get("core:sha512", "").lower()
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
        raise InputError(f"{meta} is not SigMF metadata with a training plan in '{_PLAN}'") from None
    if sample_type is None:
        raise InputError(f"{meta}: core:datatype must be {' or '.join(_SAMPLE_TYPES)}")
    arrays, file = read_stream(io.BytesIO(plan), str(meta), names), path.with_suffix(DATA)
    try:
        count, rest = divmod(file.stat().st_size, np.dtype(sample_type).itemsize)
        if count > MAX_ENTRIES:
            raise InputError(f"{file} has {count} samples; the limit is {MAX_ENTRIES}")
        samples = np.fromfile(file, sample_type, count)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    if rest or chains < 1 or count % chains or digest not in ("", hashlib.sha512(samples.data).hexdigest()):
        raise InputError(f"{file} is truncated or damaged: it does not match its metadata")
    arrays["samples"] = finite(samples.reshape(-1, chains), str(file))
    return arrays
