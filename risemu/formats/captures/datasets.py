"""Data sets: many training phases of one plan, each with the truth. They also read as channel files."""

import math
from collections.abc import Mapping
from pathlib import Path

from risemu.errors import InputError
from risemu.formats.readers.arrays import Arrays
from risemu.formats.readers.entries import MAX_ENTRIES

_MARK = "frame_noise_var"
"""No other file has this array."""
BESIDE_THE_CAPTURE = ("H1", "H2", "Hd", "codebook", _MARK)
BESIDE_THE_CHANNELS = ("samples", "profiles", "selection", "pilots", "waveguide", "states", "codebook", "ues", _MARK)


def is_dataset(arrays: Arrays) -> bool:
    return "format_version" in arrays and _MARK in arrays.spare


def refuse_as_capture(arrays: Arrays) -> None:
    """A data set of one frame is a capture like any other."""
    if is_dataset(arrays) and (frames := arrays.spare[_MARK].size) > 1:
        raise arrays.error(
            f"it is a data set of {frames} frames, and a capture holds one; score an estimator on its channels with "
            "`risemu run --channels FILE`, or get a capture of each frame with `risemu run --captures npz`"
        )


def require_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"a data set's name must end in .npz or .mat, and {path} does not")


def require_readable(frames: int, frame_shapes: Mapping[str, tuple[int, ...]], profile_entries: int) -> None:
    """`frame_shapes` are those of one frame's part of each array."""
    limit = f"an array in a file may have {MAX_ENTRIES}"
    if profile_entries > MAX_ENTRIES:
        raise InputError(f"'profiles' would have {profile_entries} entries, and {limit}; lower training.slots")
    name = max(frame_shapes, key=lambda name: math.prod(frame_shapes[name]))
    entries = math.prod(frame_shapes[name])
    if entries > MAX_ENTRIES:
        raise InputError(f"one frame's '{name}' has {entries} entries, and {limit}; choose a smaller scenario")
    if frames * entries > MAX_ENTRIES:
        raise InputError(
            f"with {frames} frames, '{name}' would have {frames * entries} entries, and {limit}; "
            f"at most {MAX_ENTRIES // entries} frames fit"
        )
