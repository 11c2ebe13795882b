"""Finding a channel file's arrays: under our names, SimRIS's or the user's, in one file or in several."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from risemu.formats.channels.options import ChannelFileOptions
from risemu.formats.readers.arrays import Arrays, read_arrays
from risemu.formats.readers.choices import split_array_name
from risemu.formats.unused import Unused, note_unused, typed

GEOMETRY = ("carrier_hz", "spacing_wavelengths", "subcarrier_hz", "time_s")
_SAY_NAMES = "say which is which with --set channel_file.names.H1=NAME --set channel_file.names.H2=NAME"
_ADVICE = (
    f"; {_SAY_NAMES} (or FILE:NAME, if it is in another file), "
    "or name a cascaded channel with --set channel_file.names.Hc=NAME"
)


def names_by_file(path: Path, options: ChannelFileOptions) -> dict[Path, dict[str, str]]:
    """What `channel_file.names` looks for in the channel file, which comes first, and in each other file."""
    found: dict[Path, dict[str, str]] = {path: {}}
    for ours, given in (options.names or {}).items():
        file, theirs = split_array_name(given, path.absolute().parent)
        if file is None or file == path.absolute():
            file = path
        found.setdefault(file, {})[ours] = theirs
    return found


def read_named(path: Path, options: ChannelFileOptions) -> tuple[Arrays, bool]:
    """The arrays under our names, and whether the file had SimRIS's."""
    by_file = names_by_file(path, options)
    stored_as = by_file.pop(path)
    named = set(options.names or ())

    def read(*matrices: str) -> Arrays:
        wanted = [name for name in (*matrices, "ris_shape", *GEOMETRY) if name in stored_as or name not in named]
        return read_arrays(path, wanted, stored_as)

    hops_are_named = bool(named & {"H1", "H2"})
    if "Hc" in named and not hops_are_named:
        arrays = read("Hc", "Hd")
    else:
        arrays = read("H1", "H2", "Hd", *(() if hops_are_named else ("H", "G", "D")))
    if simris := "H1" not in arrays and "H" in arrays and "G" in arrays:
        _rename_simris(arrays, options)
    if not arrays.keys() & {"H1", "H2", "Hc"} and not hops_are_named:
        cascaded = read("Hc", "Hd")
        arrays = cascaded if "Hc" in cascaded else arrays
    for name in ("H", "G", "D"):
        arrays.put_back(name)
    for file, names in by_file.items():
        _add_from(file, names, arrays, [name for name in ("ris_shape", *GEOMETRY) if name not in named])
    if hops_are_named and "Hc" in named:
        raise arrays.error("channel_file.names has Hc and a hop; give the cascaded channel or the two hops")
    for name in (*stored_as, *(() if "Hc" in arrays else ("H1", "H2"))):
        if name not in arrays:
            raise arrays.lacks(stored_as.get(name, name), _ADVICE)
    return arrays, simris


def _add_from(file: Path, names: Mapping[str, str], arrays: Arrays, shared: list[str]) -> None:
    """The `shared` numbers may be in either file."""
    other = read_arrays(file, (*names, *shared), names)
    for name in other.keys() & shared:
        if not np.array_equal(arrays.setdefault(name, other[name]).ravel(), other[name].ravel()):
            setting = "--set " + typed(f"channel_file.names.{name}={file}:{other.stored_as[name]}")
            note_unused(file, [Unused(other.stored_as[name], "to count in place of the channel file's", setting)])
    for ours, theirs in names.items():
        if ours not in other:
            raise other.lacks(theirs)
        arrays[ours] = other[ours]
    arrays.stacked |= other.stacked
    arrays.spare |= {f"{file}:{name}": spare for name, spare in other.spare.items()}
    arrays.unloadable |= {f"{file}:{name}": problem for name, problem in other.unloadable.items()}


def _rename_simris(arrays: Arrays, options: ChannelFileOptions) -> None:
    """H (N, Nt, draws), G (Nr, N, draws) and D (Nr, Nt, draws). Many other scripts use the names H and G too."""
    for name in arrays.stacked & {"H", "G", "D"}:
        arrays[name] = np.moveaxis(arrays[name], 0, -1)
    if options.axes or arrays["G"].ndim < 2 or _begin_with_draws(arrays, options):
        cause = "channel_file.axes is not for SimRIS's own layout"
        if not options.axes:
            cause = "they are not SimRIS's H (elements, antennas, draws) and G (antennas, elements, draws)"
        raise arrays.error(f"it holds H {arrays['H'].shape} and G {arrays['G'].shape}, and {cause}; {_SAY_NAMES}")
    renamed = {"H": "H1", "G": "H2"}
    if "D" in arrays and "Hd" not in (options.names or ()):
        renamed["D"] = "Hd"
    for theirs, ours in renamed.items():
        arrays.put_back(ours)
        arrays[ours] = arrays.pop(theirs)


def _begin_with_draws(arrays: Arrays, options: ChannelFileOptions) -> bool:
    """Whether H and G seem to share a first axis that is not the elements'."""
    first, second = (*arrays["H"].shape, 1, 1)[:2]
    if arrays["G"].shape[0] != first or first == 1:
        return False
    if ris_shape := options.ris_shape or ("ris_shape" in arrays and arrays.counts("ris_shape")):
        return first != math.prod(ris_shape) * (1 if options.polarization is None else 2)
    return arrays["G"].shape[1] != first and second > 1 and second in arrays["G"].shape[1:]
