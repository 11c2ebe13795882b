"""Channels as Sionna RT and DeepMIMO return them. Both share our sign of phase, but not our element order."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hw_model import checks
from hw_model.geometry import Spacing, along_axes
from risemu.errors import InputError
from risemu.formats.channels.channels import Channels, one_polarization
from risemu.formats.channels.element_orders import ELEMENT_ORDERS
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
    cell_aperture: bool = False,
) -> Channels:
    """From `paths.cfr()`, complex or as (real, imaginary), shaped (rx, rx antenna, tx, tx antenna, time, frequency).

    `first` and `second` each join the surface, a `PlanarArray(num_rows=Nz, num_cols=Ny)`, to a UE. If the surface is
    dual-polarized, `polarization` picks 0 or 1.
    Every device pair and time step becomes a draw, and a link with only one serves all. In `direct`, the first UE
    transmits and the second receives. A link may also be the pair `(a, tau)` that `paths.cir()` returns.
    Of several frequencies, `subcarrier` keeps one; `subcarrier_hz`, their offsets from the carrier, keeps them all.

    `cell_aperture` gives elements that were traced as isotropic the gain of their cell, 4π A / λ², on each hop.

    Call `cfr` or `cir` with `normalize_delays=False`. The default shifts each link's first path to no delay, and the
    direct link then adds up wrongly with the way over the surface.
    """
    ris_shape = checks.counts("ris_shape", ris_shape)

    def draws(given: ArrayLike) -> np.ndarray:
        cfr = _frequency_response(given, subcarrier_hz)
        array = _subcarriers(cfr, 6, subcarrier, subcarrier_hz, "(rx, rx antenna, tx, tx antenna, time, frequency)")
        by_pair = array.transpose(0, 2, 4, 5, 1, 3)
        return by_pair.reshape(-1, *by_pair.shape[2:])

    def link(cfr: ArrayLike) -> np.ndarray:
        h = draws(cfr)
        elements = math.prod(ris_shape)
        ends = {"rx": h.shape[-2:-1], "tx": h.shape[-1:], None: h.shape[-2:]}.get(surface, ())
        if polarization is None and elements not in ends and 2 * elements in ends:
            raise InputError(
                f"the link has {2 * elements} antennas at one end, twice the surface's elements, which looks "
                "dual-polarized; choose one with polarization=0 or polarization=1"
            )
        rows = elements if polarization is None else 2 * elements
        hop = one_polarization(_toward_surface(h, rows, surface), polarization, axis=-2)
        return gain * ELEMENT_ORDERS["columns_from_top"].to_ours(hop, ris_shape, axis=-2)

    if polarization not in (None, 0, 1):
        raise InputError(f"polarization is 0 or 1, not {polarization!r}")
    gain = _aperture_gain(spacing_wavelengths) if cell_aperture else 1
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
    cell_aperture: bool = False,
) -> Channels:
    """From frequency-domain `compute_channels()`, each shaped (users, rx antenna, tx antenna, subcarrier).

    The surface is an array of shape [Ny, Nz], usually the base station's. User k of both links makes draw k,
    and a link with one user serves all. `subcarrier`, `subcarrier_hz` and `cell_aperture` are as in `from_sionna`.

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
        return scale * array.transpose(0, 3, 1, 2)[:, None]

    def link(channel: ArrayLike) -> np.ndarray:
        hop = _toward_surface(draws(channel), math.prod(ris_shape), surface)
        return gain * ELEMENT_ORDERS["y_fastest"].to_ours(hop, ris_shape, axis=-2)

    gain = _aperture_gain(spacing_wavelengths) if cell_aperture else 1
    h1 = link(first)
    h2 = link(second)
    hd = None if direct is None else draws(direct)
    return _channels((h1, h2, hd), ris_shape, carrier_hz, spacing_wavelengths, subcarrier_hz)


def _channels(
    matrices: tuple[np.ndarray, np.ndarray, np.ndarray | None],
    ris_shape: tuple[int, int],
    carrier_hz: float | None,
    spacing_wavelengths: Spacing | None,
    subcarrier_hz: ArrayLike | None,
) -> Channels:
    """Each matrix is (device pairs, time steps, subcarriers, rows, columns)."""
    offsets = None if subcarrier_hz is None else np.ravel(subcarrier_hz)

    shared = _shared_draws([h.shape[:2] for h in matrices if h is not None])

    def unfolded(h: np.ndarray) -> np.ndarray:
        if math.prod(h.shape[:2]) != math.prod(shared):
            h = np.broadcast_to(h, (*shared, *h.shape[2:])).copy()
        by_draw = h.reshape(math.prod(shared), *h.shape[2:])
        return np.ascontiguousarray(by_draw[:, 0] if offsets is None else by_draw)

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


def _shared_draws(shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
    """The device pairs and time steps of all links together."""
    if len({math.prod(shape) for shape in shapes}) == 1:
        return shapes[0]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        counts = " and ".join(str(math.prod(shape)) for shape in shapes)
        raise InputError(
            f"the links have {counts} draws; each needs the same users and time steps, or one that serves all"
        ) from None


def _aperture_gain(spacing_wavelengths: Spacing | None) -> float:
    """Of a cell over an isotropic element, toward broadside and in amplitude."""
    spacing = 0.5 if spacing_wavelengths is None else checks.spacing(spacing_wavelengths)
    return math.sqrt(4 * math.pi * along_axes(spacing).prod())


def _frequency_response(given: Any, offsets_hz: ArrayLike | None) -> np.ndarray:
    """What `cfr()` returned; or from the pair of `cir()`, Σ a · exp(−j2π f τ) over the paths, at each offset f."""
    is_pair = isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[1]) in (3, 5)
    if not is_pair or np.ndim(given[0]) < 6:
        cfr = _joined(given, 6)
        if cfr.ndim == 6 and cfr.shape[4] > 1:
            note(
                f"from_sionna takes a link shaped {cfr.shape} for cfr() with {cfr.shape[4]} time steps, each a draw; "
                "if those are the paths of cir(), give the whole pair (a, tau) that it returns"
            )
        return cfr
    gains = _joined(given[0], 6)
    delays_s = checks.array("cir()'s tau", given[1]).real
    if delays_s.ndim == 3:  # a synthetic array's antennas share their delays
        delays_s = delays_s[:, None, :, None]
    fits = all(length in (1, own) for length, own in zip(delays_s.shape, gains.shape, strict=False))
    if gains.ndim != 6 or not fits or delays_s.shape[4] != gains.shape[4]:
        raise InputError(f"cir()'s a is shaped {gains.shape}, and its tau {np.shape(given[1])}: they do not match")
    hertz = checks.array("subcarrier_hz", 0 if offsets_hz is None else offsets_hz).real.ravel()
    return gains.mT @ np.exp(-2j * np.pi * delays_s[..., None].astype(float) * hertz)


def _joined(channel: Any, axes: int) -> np.ndarray:
    """As one array, also if it is given as (real, imaginary)."""
    try:
        array = np.asarray([np.asarray(part) for part in channel] if isinstance(channel, tuple) else channel)
    except ValueError:
        raise InputError("a link's parts differ in shape; give one array, or its real and imaginary parts") from None
    has_parts = array.ndim == axes + 1 and len(array) == 2 and array.dtype.kind == "f"
    return array[0] + 1j * array[1] if has_parts else array


def _subcarriers(
    channel: ArrayLike, axes: int, subcarrier: int | None, offsets: ArrayLike | None, expected: str
) -> np.ndarray:
    """With those that are to be kept on its last axis."""
    array = _joined(channel, axes)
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
    """(…, rx antenna, tx antenna) to (…, elements, antennas). By reciprocity, a transpose reverses a link."""
    ends = [
        end for end, size in zip(("rx", "tx"), h.shape[-2:], strict=True) if size == elements and surface in (None, end)
    ]
    if not ends:
        raise InputError(
            f"the link has {h.shape[-2]} rx and {h.shape[-1]} tx antennas; the surface has {elements} elements"
        )
    if len(ends) > 1:
        raise InputError('either end could be the surface: say which with surface="rx" or surface="tx"')
    return h if ends == ["rx"] else h.mT
