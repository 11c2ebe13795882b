"""Channels as Sionna RT and DeepMIMO return them. Both share our sign of phase, but not our element order."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hw_model import checks
from hw_model.geometry import Spacing
from risemu.errors import InputError
from risemu.formats.channels.channels import Channels, from_y_fastest, one_polarization
from risemu.formats.notes import note

End = Literal["rx", "tx"]


def from_sionna(
    first: ArrayLike,
    second: ArrayLike,
    ris_shape: tuple[int, int],
    *,
    direct: ArrayLike | None = None,
    surface: End | None = None,
    subcarrier: int | None = None,
    carrier_hz: float | None = None,
    polarization: int | None = None,
    subcarrier_hz: ArrayLike | None = None,
    spacing_wavelengths: Spacing | None = None,
) -> Channels:
    """From `paths.cfr()`, complex or as (real, imaginary), shaped (rx, rx antenna, tx, tx antenna, time, frequency).

    `first` and `second` each join the surface, a `PlanarArray(num_rows=Nz, num_cols=Ny)`, to a UE. If the surface is
    dual-polarized, `polarization` picks 0 or 1.
    Every device pair and time step becomes a draw. In `direct`, the first UE transmits and the second receives.
    Of several frequencies, `subcarrier` keeps one; `subcarrier_hz`, their offsets from the carrier, keeps them all.

    Call `cfr` with `normalize_delays=False`. Its default shifts each link's first path to no delay, and the direct
    link then adds up wrongly with the way over the surface.
    """
    ris_shape = checks.counts("ris_shape", ris_shape)

    def draws(cfr: ArrayLike) -> np.ndarray:
        array = _subcarriers(cfr, 6, subcarrier, subcarrier_hz, "(rx, rx antenna, tx, tx antenna, time, frequency)")
        return array.transpose(0, 2, 4, 5, 1, 3).reshape(-1, array.shape[1], array.shape[3])

    def upright(h: np.ndarray) -> np.ndarray:
        """Sionna runs down each column."""
        return h.reshape(len(h), *ris_shape, -1)[:, :, ::-1].reshape(h.shape)

    def link(cfr: ArrayLike) -> np.ndarray:
        h = draws(cfr)
        elements = math.prod(ris_shape)
        ends = {"rx": h.shape[1:2], "tx": h.shape[2:], None: h.shape[1:]}.get(surface, ())
        if polarization is None and elements not in ends and 2 * elements in ends:
            raise InputError(
                f"the link has {2 * elements} antennas at one end, twice the surface's elements, which looks "
                "dual-polarized; choose one with polarization=0 or polarization=1"
            )
        rows = elements if polarization is None else 2 * elements
        return upright(one_polarization(_toward_surface(h, rows, surface), polarization))

    if polarization not in (None, 0, 1):
        raise InputError(f"polarization is 0 or 1, not {polarization!r}")
    h1 = link(first)
    h2 = link(second)
    hd = None if direct is None else draws(direct)
    return _channels((h1, h2, hd), ris_shape, carrier_hz, spacing_wavelengths, subcarrier_hz)


def from_deepmimo(
    first: ArrayLike,
    second: ArrayLike,
    ris_shape: tuple[int, int],
    *,
    direct: ArrayLike | None = None,
    surface: End | None = None,
    subcarrier: int | None = None,
    carrier_hz: float | None = None,
    subcarrier_hz: ArrayLike | None = None,
    spacing_wavelengths: Spacing | None = None,
    total_subcarriers: int | None = None,
) -> Channels:
    """From frequency-domain `compute_channels()`, each shaped (users, rx antenna, tx antenna, subcarrier).

    The surface is an array of shape [Ny, Nz], usually the base station's. User k of both links makes draw k.
    `subcarrier` and `subcarrier_hz` are as in `from_sionna`.

    DeepMIMO divides each channel by the root of its `ofdm.subcarriers`, 512 by default, however few are selected.
    Give that number as `total_subcarriers` to undo it, as a link budget needs.
    """
    ris_shape = checks.counts("ris_shape", ris_shape)
    if total_subcarriers is None:
        note(
            "DeepMIMO divides its channels by the root of its total subcarriers, so at its default of 512 each hop is "
            "27 dB too weak for a link budget; give from_deepmimo total_subcarriers= to undo that, or 1 to keep it"
        )
    scale = 1 if total_subcarriers is None else math.sqrt(checks.count("total_subcarriers", total_subcarriers))

    def draws(channel: ArrayLike) -> np.ndarray:
        array = _subcarriers(channel, 4, subcarrier, subcarrier_hz, "(users, rx antenna, tx antenna, subcarrier)")
        return scale * array.transpose(0, 3, 1, 2).reshape(-1, *array.shape[1:3])

    elements = math.prod(ris_shape)
    h1, h2 = (from_y_fastest(_toward_surface(draws(h), elements, surface), ris_shape) for h in (first, second))
    hd = None if direct is None else draws(direct)
    return _channels((h1, h2, hd), ris_shape, carrier_hz, spacing_wavelengths, subcarrier_hz)


def _channels(
    matrices: tuple[np.ndarray, np.ndarray, np.ndarray | None],
    ris_shape: tuple[int, int],
    carrier_hz: float | None,
    spacing_wavelengths: Spacing | None,
    subcarrier_hz: ArrayLike | None,
) -> Channels:
    """Until here, each subcarrier has counted as a draw."""
    offsets = None if subcarrier_hz is None else np.ravel(subcarrier_hz)

    def unfolded(h: np.ndarray) -> np.ndarray:
        return h if offsets is None else h.reshape(-1, len(offsets), *h.shape[1:])

    h1, h2, hd = matrices
    return Channels(
        h1=unfolded(h1),
        h2=unfolded(h2),
        hd=None if hd is None else unfolded(hd),
        ris_shape=ris_shape,
        carrier_hz=carrier_hz,
        spacing_wavelengths=spacing_wavelengths,
        subcarrier_hz=offsets,
    )


def _subcarriers(
    channel: ArrayLike, axes: int, subcarrier: int | None, offsets: ArrayLike | None, expected: str
) -> np.ndarray:
    """With those that are to be kept on its last axis."""
    array = np.asarray([np.asarray(part) for part in channel] if isinstance(channel, tuple) else channel)
    if array.ndim == axes + 1 and len(array) == 2 and array.dtype.kind == "f":
        array = array[0] + 1j * array[1]
    if array.ndim != axes or array.dtype.kind != "c":
        raise InputError(f"expected a complex array shaped {expected}, not {array.dtype} shaped {array.shape}")
    count = array.shape[-1]
    if subcarrier is not None:
        checks.count("subcarrier", subcarrier, least=0)
    if offsets is not None:
        if subcarrier is not None or np.size(offsets) != count:
            raise InputError(f"subcarrier_hz needs an offset for each of the {count} frequencies, and no subcarrier=")
        return array.astype(complex)
    if (subcarrier is None and count != 1) or not 0 <= (subcarrier or 0) < count:
        raise InputError(f"pick one of the {count} frequencies with subcarrier=, or keep all with subcarrier_hz=")
    return array[..., [subcarrier or 0]].astype(complex)


def _toward_surface(h: np.ndarray, elements: int, surface: End | None) -> np.ndarray:
    """(draws, rx antenna, tx antenna) to (draws, elements, antennas). By reciprocity, a transpose reverses a link."""
    ends = [
        end for end, size in zip(("rx", "tx"), h.shape[1:], strict=True) if size == elements and surface in (None, end)
    ]
    if not ends:
        raise InputError(
            f"the link has {h.shape[1]} rx and {h.shape[2]} tx antennas; the surface has {elements} elements"
        )
    if len(ends) > 1:
        raise InputError('either end could be the surface: say which with surface="rx" or surface="tx"')
    return h if ends == ["rx"] else h.swapaxes(1, 2)
