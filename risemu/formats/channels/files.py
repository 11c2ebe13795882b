"""Channel files: ours, in NumPy's and MATLAB's containers, and SimRIS's."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hw_model import cascade, checks
from hw_model.channel.traced import Snapshots
from risemu.errors import InputError
from risemu.formats.channels import axes
from risemu.formats.channels.cascades import cascade_axes
from risemu.formats.channels.channels import Channels, one_polarization
from risemu.formats.channels.choice import choose_layout, described
from risemu.formats.channels.element_orders import ELEMENT_ORDERS
from risemu.formats.channels.layouts import Known, Layout
from risemu.formats.channels.names import GEOMETRY, read_named
from risemu.formats.channels.options import ChannelFileOptions
from risemu.formats.channels.path_files import as_matrices, read_path_file
from risemu.formats.channels.spare import carrier_in_other_unit, unused_arrays
from risemu.formats.notes import note, tell
from risemu.formats.readers.arrays import Arrays, write_arrays
from risemu.formats.readers.entries import MAX_ENTRIES
from risemu.formats.readers.spare_arrays import LOWEST_CARRIER_HZ
from risemu.formats.unused import note_unused

MAX_FILE_USERS = 1024
_NOTED_MISFIT = 1e-4
"""The share of a cascade's power that two hops cannot explain: far above rounding."""


def read_channels(path: str | Path, options: ChannelFileOptions | None = None) -> Channels:
    """From .npz, .mat or Octave text; `options` settles what the file leaves open. Raises InputError.

    A file of paths gives the matrices at its snapshots, for `options.ris_shape` and `options.antennas`.
    """
    options = ChannelFileOptions.checked("options", options or ChannelFileOptions())
    stored = read_either_form(Path(path), options)
    return stored if isinstance(stored, Channels) else as_matrices(stored, options)


def read_either_form(path: Path, options: ChannelFileOptions) -> Channels | Snapshots:
    try:
        arrays, simris = read_named(path, options)
    except InputError:
        if snapshots := read_path_file(path):
            return snapshots
        raise
    return _matrices(path, arrays, simris, options)


def _matrices(path: Path, arrays: Arrays, simris: bool, options: ChannelFileOptions) -> Channels:
    if "time_s" in arrays and arrays["time_s"].size == 1:  # such as how long a script ran
        del arrays["time_s"]
    arrays.source = str(Path(path).absolute())  # so that each process words its notes alike
    ris_shape = options.ris_shape or _ris_shape(arrays, simris and "H1" not in (options.axes or {}))
    known = _known(arrays, ris_shape, options, simris)
    layout = choose_layout(arrays, known, settled=simris or "format_version" in arrays)
    understood = _understood(arrays, layout, options.element_order or ("y_fastest" if simris else "z_fastest"), simris)
    if layout.count("users") > MAX_FILE_USERS:
        raise arrays.error(f"it has {layout.count('users')} users, and the limit is {MAX_FILE_USERS}; call them draws")
    note_unused(arrays.source, unused_arrays(arrays, layout))

    carrier_hz, offsets = _carrier_and_offsets(arrays)
    step = options.subcarrier_step or 1
    subcarriers = math.ceil(layout.count("subcarriers") / step)
    has_band = offsets is not None or layout.count("subcarriers") > 1
    shared = {
        "ris_shape": ris_shape,
        "carrier_hz": carrier_hz,
        "understood": understood,
        "spacing_wavelengths": arrays.get("spacing_wavelengths"),
        "subcarrier_hz": offsets if offsets is None or step == 1 else offsets.ravel()[::step],
        "time_s": arrays.get("time_s"),
        "subcarriers": subcarriers if has_band and offsets is None else None,
    }
    matrices = {}
    for name, sizes in layout.sizes.items():
        h = _selected(name, axes.arrange(arrays[name], sizes), ris_shape, options, understood["element_order"])
        h = _for_every_draw(arrays, name, h, layout.count("draws"), subcarriers)
        matrices[name] = h if has_band else h[:, :, 0]
    first, *others = _by_user(arrays, matrices, layout.count("users"), shared)
    surface = f"{ris_shape[0]}×{ris_shape[1]} elements"
    tell(f"Read {arrays.source} ({understood['format']}) as {layout}, {surface}: {understood['axes']}")
    return replace(first, other_users=tuple(others)) if others else first


def _known(arrays: Arrays, ris_shape: tuple[int, int], options: ChannelFileOptions, simris: bool) -> Known:
    elements = math.prod(ris_shape) * (1 if options.polarization is None else 2)
    subcarriers = arrays["subcarrier_hz"].size if "subcarrier_hz" in arrays else None
    stated = {str(name): axes.parse(name, text) for name, text in (options.axes or {}).items()}
    draws_axis = options.draws_axis or ("first" if "format_version" in arrays else None)
    if "Hc" in arrays and "Hc" not in stated:
        stated["Hc"] = cascade_axes(arrays, elements, subcarriers or 1, draws_axis)
        draws_axis = "last" if stated["Hc"][-1] == "draws" and "Hd" not in arrays.stacked else "first"
    elif simris or "H1" in arrays.stacked:
        draws_axis = "last" if simris else "first"
    return Known(elements, subcarriers, stated, draws_axis, from_surface=("H2",) if simris else ())


def _understood(arrays: Arrays, layout: Layout, element_order: str, simris: bool) -> dict[str, str]:
    draws_last = any(len(words) > 1 and words[-1] == "draws" for words in layout.axes.values())
    understood = {
        "format": "SimRIS" if simris else "MATLAB" if arrays.matlab else "npz",
        "axes": described(arrays, layout),
        "draws_axis": "last" if draws_last else "first",
        "element_order": element_order,
    }
    if "Hc" in arrays:
        understood["holds"] = "Hc"
    if layout.transposed:
        understood["transposed"] = " and ".join(layout.transposed)
        stored = dict.fromkeys("N1 × N2" if name == "Hd" else "antennas × elements" for name in layout.transposed)
        note(f"{arrays.source}: transposed {understood['transposed']}, stored as {' and '.join(stored)}")
    return understood


def _selected(
    name: str, h: np.ndarray, ris_shape: tuple[int, int], options: ChannelFileOptions, element_order: str
) -> np.ndarray:
    """What the options keep of an arranged array, in our element order and sign of phase."""
    first, second = options.antennas if isinstance(options.antennas, tuple) else (options.antennas,) * 2
    h = h[:, :, :: options.subcarrier_step, :, :second, :first]
    if name != "Hd":
        flat = one_polarization(h.reshape(-1, *h.shape[3:]), options.polarization)
        flat = ELEMENT_ORDERS[element_order].to_ours(flat, ris_shape)
        h = flat.reshape(*h.shape[:3], *flat.shape[1:])
    return h.conj() if options.conjugate else h


def _for_every_draw(arrays: Arrays, name: str, h: np.ndarray, draws: int, subcarriers: int) -> np.ndarray:
    """(users, draws, subcarriers, …), and then the axes that `name` has in `Channels`."""
    shape = len(h), draws, subcarriers, *h.shape[3:]
    if math.prod(shape) > MAX_ENTRIES:
        raise arrays.error(
            f"{name}, repeated for {draws} draws, has {math.prod(shape)} entries, and the limit is {MAX_ENTRIES}; "
            "save fewer draws, or keep fewer antennas with --set channel_file.antennas=4"
        )
    if h.shape != shape:
        h = np.broadcast_to(h, shape).copy()
    unused = {"H1": -2, "H2": -1, "Hd": -3}.get(name, ())
    return np.ascontiguousarray(h.squeeze(unused), complex)


def _by_user(arrays: Arrays, matrices: dict[str, np.ndarray], users: int, shared: dict[str, Any]) -> list[Channels]:
    if "Hc" in matrices:
        matrices = matrices | _factors(arrays, matrices["Hc"])
    found = []
    for user in range(users):
        own = {name: h[user if len(h) > 1 else 0] for name, h in matrices.items()}
        with arrays.blamed():
            found.append(Channels(h1=own["H1"], h2=own["H2"], hd=own.get("Hd"), hc=own.get("Hc"), **shared))
    return found


def _factors(arrays: Arrays, hc: np.ndarray) -> dict[str, np.ndarray]:
    h1, h2 = cascade.factor(hc)
    misfit = np.sum(abs(hc - cascade.join(h1, h2)) ** 2) / (np.sum(abs(hc) ** 2) or 1)
    if misfit > _NOTED_MISFIT:
        note(
            f"{arrays.source}: {misfit:.1%} of Hc's power is not of rank one at each element, as two hops would make "
            "it; states are chosen for the rest"
        )
    return {"H1": h1, "H2": h2}


def _carrier_and_offsets(arrays: Arrays) -> tuple[float | None, np.ndarray | None]:
    """Subcarriers that lie far from zero are given by their frequencies, which are turned into offsets."""
    carrier_hz = arrays.positive("carrier_hz") or None
    if carrier_hz and (unused := carrier_in_other_unit("carrier_hz", carrier_hz)):
        note_unused(arrays.source, [unused])
        carrier_hz = None
    offsets = arrays.get("subcarrier_hz")
    if offsets is None or np.iscomplexobj(offsets) or offsets.min() < max(LOWEST_CARRIER_HZ, np.ptp(offsets)):
        return carrier_hz, offsets
    hertz = offsets.ravel().astype(float)
    if carrier_hz and hertz.max() < carrier_hz / 2:
        return carrier_hz, offsets
    carrier_hz = carrier_hz or float(hertz[len(hertz) // 2])
    note(f"{arrays.source}: its subcarriers are taken as frequencies around a carrier of {carrier_hz / 1e9:g} GHz")
    return carrier_hz, hertz - carrier_hz


def _ris_shape(arrays: Arrays, simris: bool) -> tuple[int, int]:
    if "ris_shape" in arrays:
        return arrays.counts("ris_shape")
    elements = (*arrays["H1"].shape, 1)[0] if simris else 0
    if simris and math.isqrt(elements) ** 2 == elements:
        return math.isqrt(elements), math.isqrt(elements)
    raise arrays.error("it has no 'ris_shape'; add that, or give it with --set channel_file.ris_shape=NY,NZ")


def write_channels(path: str | Path, channels: Channels, overwrite: bool = False) -> None:
    """As .npz, or as MATLAB v5 if `path` ends in .mat."""
    channels = checks.rechecked("channels", channels, Channels)
    channels.require_frequencies("writing them")
    if channels.other_users:
        raise InputError(f"a file is written for one pair; pick one of the {channels.users} users with of_user")
    matrices = {"H1": channels.h1, "H2": channels.h2, "Hd": channels.hd}
    if channels.hc is not None:
        matrices = {"Hc": channels.hc, "Hd": channels.hd}
    write_arrays(Path(path), matrices | {name: getattr(channels, name) for name in ("ris_shape", *GEOMETRY)}, overwrite)
