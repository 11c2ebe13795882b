"""The channels of a file, in our own layout."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hw_model import checks
from hw_model.geometry import Spacing
from risemu.errors import InputError
from risemu.formats.channels.element_orders import ELEMENT_ORDERS, ElementOrder
from risemu.formats.channels.layouts import MAX_FILE_ANTENNAS
from risemu.formats.notes import note

MAX_FILE_SUBCARRIERS = 4096
"""A file may hold a whole 5G carrier, which can be inspected and optimized for, though a run takes fewer."""
_PHYSICAL_BELOW = 0.01
"""Mean entry power. Normalized channels lie near 1 and physical ones far below this, so it needs no tuning."""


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
    subcarriers: int | None = None
    """Their number, where the matrices have that axis but `subcarrier_hz` is not known."""
    other_users: tuple["Channels", ...] = ()
    """Where the first UE is a base station: the channels of its users after the first, whose are above."""
    time_s: np.ndarray | None = None
    """The instant of each draw, if they are samples of one channel over time."""

    def __post_init__(self) -> None:
        self._keep(ris_shape=checks.ris_shape(self.ris_shape), carrier_hz=checks.carrier_hz(self.carrier_hz))
        checks.instance("understood", self.understood, dict)
        if self.spacing_wavelengths is not None:
            self._keep(spacing_wavelengths=checks.spacing(self.spacing_wavelengths))
        offsets = checks.subcarrier_hz(self.subcarrier_hz, self.carrier_hz, most=MAX_FILE_SUBCARRIERS)
        if offsets is not None and (np.diff(offsets) <= 0).any():
            raise InputError("subcarrier_hz must rise from each subcarrier to the next")
        self._keep(subcarrier_hz=offsets, h1=checks.array("h1 (H1)", self.h1), h2=checks.array("h2 (H2)", self.h2))
        if self.subcarriers is not None and checks.count("subcarriers", self.subcarriers) > MAX_FILE_SUBCARRIERS:
            raise InputError(f"there are {self.subcarriers} subcarriers, and the limit is {MAX_FILE_SUBCARRIERS}")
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
        if self.time_s is not None:
            self._keep(time_s=checked_times(self.time_s, draws=len(self.h1)))
        for other in checks.instance("other_users", self.other_users, tuple):
            checks.instance("each of other_users", other, Channels)
            if (other.h1.shape, other.h2.shape) != (self.h1.shape, self.h2.shape) or other.other_users:
                raise InputError("each of other_users must be one user's channels, shaped like the first user's")

    @property
    def users(self) -> int:
        return 1 + len(self.other_users)

    def of_user(self, user: int) -> "Channels":
        """The station and one user, counted from 0, as an ordinary pair. Raises InputError."""
        if checks.count("user", user, least=0) >= self.users:
            raise InputError(f"users count from 0, and these channels have {self.users}")
        if user:
            return self.other_users[user - 1]
        return replace(self, other_users=()) if self.other_users else self

    def note_first_user(self) -> None:
        """For whatever serves one pair."""
        if self.other_users:
            note(f"the channels have {self.users} users, and this serves one pair, so the first user is taken")

    def require_frequencies(self, purpose: str) -> None:
        if self.band and self.subcarrier_hz is None:
            raise InputError(
                f"{purpose} needs the frequencies of the {self.subcarriers} subcarriers; add their offsets from the "
                "carrier to the channel file, as 'subcarrier_hz'"
            )

    @property
    def band(self) -> tuple[int, ...]:
        """The shape of the subcarrier axis: (K,), or () where there is none."""
        if self.subcarrier_hz is not None:
            return self.subcarrier_hz.shape
        return () if self.subcarriers is None else (self.subcarriers,)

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
        return mean_power(self) < _PHYSICAL_BELOW

    def in_file_order(self, per_element: np.ndarray) -> np.ndarray:
        """(draws, elements), from our element order back to that of the file."""
        return file_order(self).from_ours(per_element, self.ris_shape)


def checked_times(time_s: np.ndarray, draws: int | None = None) -> np.ndarray:
    values = checks.array("time_s", time_s)
    if values.size != max(values.shape, default=1) or values.imag.any() or draws not in (None, values.size):
        raise InputError(
            f"time_s is shaped {values.shape}, and must hold one real time for each of {draws or 'the'} draws"
        )
    values = values.real.astype(float).ravel()
    if (falling := np.flatnonzero(np.diff(values) <= 0)).size:
        raise InputError(f"time_s must rise from each draw to the next, and after draw {falling[0]} it does not")
    return values


def mean_power(channels: Channels) -> float:
    """Of an entry: the hops' geometric mean, as a script may put the loss of both into either."""
    powers = [float(np.mean(abs(h) ** 2)) for h in (channels.h1, channels.h2) if h.any()] or [0]
    return math.prod(powers) ** (1 / len(powers))


def file_order(channels: Channels) -> ElementOrder:
    return ELEMENT_ORDERS.get(channels.understood.get("element_order", ""), ELEMENT_ORDERS["z_fastest"])


def one_polarization(h: np.ndarray, polarization: int | None, axis: int = 1) -> np.ndarray:
    """The axis holds every element in the first polarization, then every element in the second."""
    return h if polarization is None else np.split(h, 2, axis=axis)[polarization]
