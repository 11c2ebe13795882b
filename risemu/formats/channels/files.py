"""Channel files: ours, in NumPy's and MATLAB's containers, and SimRIS's."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hw_model import cascade, checks
from hw_model.geometry import Spacing
from risemu.errors import InputError
from risemu.formats.channels.cascades import arrange_cascade
from risemu.formats.channels.layouts import MAX_FILE_ANTENNAS, find_layout
from risemu.formats.channels.options import ChannelFileOptions
from risemu.formats.notes import note
from risemu.formats.readers.arrays import Arrays, read_arrays, write_arrays

MAX_FILE_SUBCARRIERS = 4096
"""A file may hold a whole 5G carrier, which can be inspected and optimized for, though a run takes fewer."""
_PHYSICAL_BELOW = 0.01
"""Mean entry power. Normalized channels lie near 1 and physical ones far below this, so it needs no tuning."""
_NOTED_MISFIT = 1e-4
"""The share of a cascade's power that two hops cannot explain: far above rounding."""
_GEOMETRY = ("carrier_hz", "spacing_wavelengths", "subcarrier_hz")


@dataclass(frozen=True, eq=False)
class Channels(checks.Checked):
    """Element `iy * Nz + iz` sits at (iy, iz); seen from the front, y runs to the right and z upward.

    With `subcarrier_hz`, each matrix has a subcarrier axis after the draws.
    """

    h1: np.ndarray
    """First UE to surface: (draws, elements, N1)."""
    h2: np.ndarray
    """Second UE to surface: (draws, elements, N2)."""
    hd: np.ndarray | None
    """First UE to second: (draws, N2, N1)."""
    ris_shape: tuple[int, int]
    carrier_hz: float | None = None
    understood: dict[str, str] = field(default_factory=dict)
    """How the file was read."""
    spacing_wavelengths: Spacing | None = None
    """0.5 unless given; or a pair, for y and z."""
    subcarrier_hz: np.ndarray | None = None
    """Offsets from the carrier."""
    hc: np.ndarray | None = None
    """The cascaded channel (draws, elements, N2, N1), where only that is known. `h1` and `h2` are then merely two
    factors of it, which serve for reflection and say nothing of either hop."""

    def __post_init__(self) -> None:
        self._keep(ris_shape=checks.ris_shape(self.ris_shape), carrier_hz=checks.carrier_hz(self.carrier_hz))
        checks.instance("understood", self.understood, dict)
        if self.spacing_wavelengths is not None:
            self._keep(spacing_wavelengths=checks.spacing(self.spacing_wavelengths))
        offsets = checks.subcarrier_hz(self.subcarrier_hz, self.carrier_hz, most=MAX_FILE_SUBCARRIERS)
        if offsets is not None and (np.diff(offsets) <= 0).any():
            raise InputError("subcarrier_hz must rise from each subcarrier to the next")
        self._keep(subcarrier_hz=offsets, h1=checks.array("h1 (H1)", self.h1), h2=checks.array("h2 (H2)", self.h2))
        front = *self.h1.shape[:1], *self.band
        elements = math.prod(self.ris_shape)
        for name, h in (("h1 (H1)", self.h1), ("h2 (H2)", self.h2)):
            if h.shape[:-1] != (*front, elements) or not h.size or h.shape[-1] > MAX_FILE_ANTENNAS:
                axis = "".join(f"{count} subcarriers, " for count in self.band)
                raise InputError(
                    f"{name} is shaped {h.shape}, not (draws, {axis}{elements} elements as in ris_shape, "
                    f"up to {MAX_FILE_ANTENNAS} antennas)"
                )
        if self.hd is not None:
            self._keep(hd=checks.array("hd (Hd)", self.hd, (*front, *self.antennas[::-1])))
        if self.hc is not None:
            self._keep(hc=checks.array("hc (Hc)", self.hc, (*front, elements, *self.antennas[::-1])))

    @property
    def band(self) -> tuple[int, ...]:
        """The shape of the subcarrier axis: (K,), or () where there is none."""
        return () if self.subcarrier_hz is None else self.subcarrier_hz.shape

    @property
    def antennas(self) -> tuple[int, int]:
        return self.h1.shape[-1], self.h2.shape[-1]

    @property
    def in_metres(self) -> bool:
        """Whether the file says how large the surface is, so that ranges can be told."""
        return bool(self.spacing_wavelengths and self.carrier_hz)

    @property
    def physical(self) -> bool:
        """Whether the amplitudes seem to include path loss, and so call for a link budget."""
        return bool(max(np.mean(abs(h) ** 2) for h in (self.h1, self.h2)) < _PHYSICAL_BELOW)

    def in_file_order(self, per_element: np.ndarray) -> np.ndarray:
        """(draws, elements), from our element order back to that of the file."""
        if self.understood.get("element_order") != "y_fastest":
            return per_element
        return from_y_fastest(per_element, self.ris_shape[::-1])


def from_y_fastest(h: np.ndarray, ris_shape: tuple[int, ...]) -> np.ndarray:
    """Reorder axis 1 from `iz * Ny + iy`."""
    return h.reshape(len(h), *ris_shape[::-1], -1).swapaxes(1, 2).reshape(h.shape)


def one_polarization(h: np.ndarray, polarization: int | None) -> np.ndarray:
    """Axis 1 holds every element in the first polarization, then every element in the second."""
    return h if polarization is None else np.split(h, 2, axis=1)[polarization]


def read_channels(path: str | Path, options: ChannelFileOptions | None = None) -> Channels:
    """Raises InputError."""
    options = ChannelFileOptions.checked("options", options or ChannelFileOptions())
    arrays, simris = _read_named(Path(path), options)
    ris_shape = options.ris_shape or _ris_shape(arrays, simris)
    rows = math.prod(ris_shape) * (1 if options.polarization is None else 2)
    if "Hc" in arrays:
        return _cascaded_channels(arrays, ris_shape, rows, options)
    known_axis = "first" if "H1" in arrays.stacked else "last" if simris else None
    ours = "first" if "format_version" in arrays else None
    offsets = arrays.pop("subcarrier_hz", None)
    by_subcarrier = _split_subcarriers(arrays, rows, None if offsets is None else offsets.size)
    if offsets is not None and options.subcarrier_step:
        offsets = offsets.ravel()[:: options.subcarrier_step]
        by_subcarrier = {name: matrices[:: options.subcarrier_step] for name, matrices in by_subcarrier.items()}
    layout = find_layout(arrays, rows, known_axis or options.draws_axis or ours)
    order = options.element_order or ("y_fastest" if simris else "z_fastest")
    first, second = options.antennas if isinstance(options.antennas, tuple) else (options.antennas,) * 2
    found = {}
    for name, matrix in layout.shapes(rows).items():
        if name not in arrays:
            continue
        h: np.ndarray = np.stack(
            [layout.arrange(name, one, matrix) for one in by_subcarrier.pop(name)], axis=1
        ).reshape(-1, *matrix)
        if name == "Hd":
            h = h[:, :second, :first]
        else:
            h = one_polarization(h, options.polarization)[:, :, : first if name == "H1" else second]
            h = from_y_fastest(h, ris_shape) if order == "y_fastest" else h
        h = h if offsets is None else h.reshape(layout.draws, offsets.size, *h.shape[1:])
        found[name] = np.ascontiguousarray(h.conj() if options.conjugate else h, complex)
    understood = {
        "format": "SimRIS" if simris else "MATLAB" if arrays.matlab else "npz",
        "draws_axis": "last" if layout.draws_last else "first",
        "element_order": order,
    }
    if layout.transposed:
        understood["transposed"] = " and ".join(layout.transposed)
        note(f"{Path(path).absolute()}: transposed {understood['transposed']}, stored as antennas × elements")
    carrier_hz = arrays.positive("carrier_hz") or None
    spacing: Any = arrays.get("spacing_wavelengths")
    with arrays.blamed():
        return Channels(
            h1=found["H1"],
            h2=found["H2"],
            hd=found.get("Hd"),
            ris_shape=ris_shape,
            carrier_hz=carrier_hz,
            understood=understood,
            spacing_wavelengths=spacing,
            subcarrier_hz=offsets,
        )


def _cascaded_channels(arrays: Arrays, ris_shape: tuple[int, int], rows: int, options: ChannelFileOptions) -> Channels:
    offsets = arrays.get("subcarrier_hz")
    draws_axis = options.draws_axis or ("first" if "format_version" in arrays else None)
    hc, hd = arrange_cascade(arrays, rows, subcarriers=1 if offsets is None else offsets.size, draws_axis=draws_axis)
    if offsets is not None and (step := options.subcarrier_step):
        offsets = offsets.ravel()[::step]
        hc = hc[:, ::step]
        hd = None if hd is None else hd[:, ::step]
    front = hc.shape[:1] if offsets is None else hc.shape[:2]
    first, second = options.antennas if isinstance(options.antennas, tuple) else (options.antennas,) * 2
    order = options.element_order or "z_fastest"

    def finished(h: np.ndarray) -> np.ndarray:
        kept = h.reshape(*front, *h.shape[1:])[..., :second, :first]
        return np.ascontiguousarray(kept.conj() if options.conjugate else kept, complex)

    hc = one_polarization(hc.reshape(-1, *hc.shape[2:]), options.polarization)
    hc = finished(from_y_fastest(hc, ris_shape) if order == "y_fastest" else hc)
    h1, h2 = cascade.factor(hc)
    misfit = np.sum(abs(hc - cascade.join(h1, h2)) ** 2) / (np.sum(abs(hc) ** 2) or 1)
    if misfit > _NOTED_MISFIT:
        note(
            f"{arrays.source}: {misfit:.1%} of Hc's power is not of rank one at each element, as two hops would make "
            "it; states are chosen for the rest"
        )
    spacing: Any = arrays.get("spacing_wavelengths")
    with arrays.blamed():
        return Channels(
            h1=h1,
            h2=h2,
            hd=None if hd is None else finished(hd.reshape(-1, *hd.shape[2:])),
            ris_shape=ris_shape,
            carrier_hz=arrays.positive("carrier_hz") or None,
            understood={"format": "MATLAB" if arrays.matlab else "npz", "element_order": order, "holds": "Hc"},
            spacing_wavelengths=spacing,
            subcarrier_hz=offsets,
            hc=hc,
        )


def _split_subcarriers(arrays: Arrays, rows: int, count: int | None) -> dict[str, list[np.ndarray]]:
    """Each matrix, subcarrier by subcarrier. `arrays` is left with the first, which tells the layout of all."""
    names = [name for name in ("H1", "H2", "Hd") if name in arrays]
    shape = arrays["H1"].shape
    if count in (None, 1):
        return {name: [arrays[name]] for name in names}
    axis = int(shape[1:2] == (count,) and rows in shape[2:])
    split = {}
    for name in names:
        if arrays[name].shape[axis : axis + 1] != (count,):
            raise arrays.error(
                f"{name} is shaped {arrays[name].shape}; with {count} values in subcarrier_hz, it needs an axis of "
                "that length before its elements and antennas"
            )
        split[name] = list(np.moveaxis(arrays[name], axis, 0))
        arrays[name] = split[name][0]
    return split


def _read_named(path: Path, options: ChannelFileOptions) -> tuple[Arrays, bool]:
    """The arrays under our names, and whether the file had SimRIS's."""
    stored_as = {str(ours): theirs for ours, theirs in (options.names or {}).items()}
    simris_names = () if stored_as.keys() & {"H1", "H2"} else ("H", "G", "D")
    arrays = read_arrays(path, ("H1", "H2", "Hd", *simris_names, "ris_shape", *_GEOMETRY), stored_as)
    if simris := "H1" not in arrays and "H" in arrays and "G" in arrays:
        _rename_simris(arrays)
    if "H1" not in arrays and "H2" not in arrays and not stored_as.keys() & {"H1", "H2"}:
        cascaded = read_arrays(path, ("Hc", "Hd", "ris_shape", *_GEOMETRY), stored_as)
        arrays = cascaded if "Hc" in cascaded else arrays
    for name in (*stored_as, *(() if "Hc" in arrays else ("H1", "H2"))):
        if name not in arrays:
            advice = "; say which is which with --set channel_file.names.H1=NAME --set channel_file.names.H2=NAME"
            advice += ", or name a cascaded channel with --set channel_file.names.Hc=NAME"
            raise arrays.lacks(stored_as.get(name, name), advice)
    return arrays, simris


def _rename_simris(arrays: Arrays) -> None:
    """H (N, Nt, draws), G (Nr, N, draws) and D (Nr, Nt, draws). G runs from the surface, so H2 is its transpose."""
    for name in arrays.stacked & {"H", "G", "D"}:
        arrays[name] = np.moveaxis(arrays[name], 0, -1)
    if arrays["G"].ndim < 2:
        raise arrays.error("SimRIS's G must be shaped (receiving antennas, elements, draws)")
    arrays["H1"] = arrays.pop("H")
    arrays["H2"] = arrays.pop("G").swapaxes(0, 1)
    if "D" in arrays:
        arrays["Hd"] = arrays.pop("D")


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
    matrices = {"H1": channels.h1, "H2": channels.h2, "Hd": channels.hd}
    if channels.hc is not None:
        matrices = {"Hc": channels.hc, "Hd": channels.hd}
    write_arrays(
        Path(path), matrices | {name: getattr(channels, name) for name in ("ris_shape", *_GEOMETRY)}, overwrite
    )
