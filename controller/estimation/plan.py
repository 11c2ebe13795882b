"""A training phase as it is known before any pilot arrives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from hw_model import checks
from hw_model.errors import InputError
from hw_model.geometry import Spacing, along_axes, spans
from hw_model.settings import MAX_SUBCARRIERS


@dataclass(frozen=True, eq=False)
class TrainingPlan(checks.Checked):
    """With H = [H1 H2], chain r receives `sensing[b, p] @ H[block b's rows] @ pilots[:, t]` in slot t,
    where `b, p = divmod(selection[t, r], profiles per block)`.

    A wideband plan has K subcarriers, which share the profiles and their selection. `sensing`, `pilot_gram` and
    `pilot_modes` then belong to each of its `subcarriers`.
    """

    profiles: np.ndarray
    """Absorption coefficients: (blocks, profiles per block, elements per block). W, without its zeros."""
    selection: np.ndarray
    """The profile that each chain uses in each slot, counted over all blocks: (slots, chains), int64."""
    pilots: np.ndarray
    """(N1 + N2, slots), or (N1 + N2, slots, K), at unit mean power per terminal (or zero for a silent one)."""
    waveguide: np.ndarray
    """The diagonal of P: (elements,), or (K, elements)."""
    ris_shape: tuple[int, int]
    ue_antennas: tuple[int, int]
    spacing_wavelengths: Spacing = 0.5
    carrier_hz: float | None = None
    """Without it, waves are taken to be plane, and beams not to squint."""
    subcarrier_hz: np.ndarray | None = None
    """The K offsets from the carrier, in a wideband plan."""
    user_antennas: tuple[int, ...] = ()
    """Of each user, where several are trained at once. N2 is then their sum, and H2 has them side by side."""

    def __post_init__(self) -> None:
        carrier_hz = checks.carrier_hz(self.carrier_hz)
        self._keep(
            ris_shape=checks.ris_shape(self.ris_shape),
            ue_antennas=checks.counts("ue_antennas", self.ue_antennas),
            spacing_wavelengths=checks.spacing(self.spacing_wavelengths),
            carrier_hz=carrier_hz,
            subcarrier_hz=checks.subcarrier_hz(self.subcarrier_hz, carrier_hz, most=MAX_SUBCARRIERS),
        )
        if len(self.user_antennas):
            self._keep(user_antennas=tuple(checks.count("each of user_antennas", own) for own in self.user_antennas))
            if sum(self.user_antennas) != self.ue_antennas[1]:
                raise InputError(f"user_antennas must add up to the second of ue_antennas, {self.ue_antennas[1]}")
        elements = self.ris_shape[0] * self.ris_shape[1]
        profiles = checks.complex_array("profiles", self.profiles, ("blocks", "profiles", "elements per block"))
        blocks, per_block, group = profiles.shape
        if blocks * group != elements:
            raise InputError(f"profiles has {blocks} blocks of {group} elements, but ris_shape gives {elements}")
        selection = checks.indices("selection", self.selection, ("slots", "chains"), count=blocks * per_block)
        self._keep(
            profiles=profiles,
            selection=selection,
            pilots=checks.complex_array("pilots", self.pilots, (sum(self.ue_antennas), len(selection), *self.band)),
            waveguide=checks.complex_array("waveguide", self.waveguide, (*self.band, elements)),
        )

    @property
    def band(self) -> tuple[int, ...]:
        """The shape of the subcarrier axis: (K,), or () where there is none."""
        return () if self.subcarrier_hz is None else (len(self.subcarrier_hz),)

    @property
    def terminal_antennas(self) -> tuple[int, ...]:
        """Of each UE that sends pilots."""
        return (self.ue_antennas[0], *self.user_antennas) if self.user_antennas else self.ue_antennas

    @cached_property
    def terminal_rows(self) -> tuple[slice, ...]:
        """Each of those UEs' rows of `pilots`."""
        return spans(self.terminal_antennas)

    @cached_property
    def subcarriers(self) -> tuple["TrainingPlan", ...]:
        """The narrowband plan of each subcarrier."""
        return tuple(
            TrainingPlan.unchecked(
                profiles=self.profiles,
                selection=self.selection,
                pilots=pilots,
                waveguide=waveguide,
                ris_shape=self.ris_shape,
                ue_antennas=self.ue_antennas,
                spacing_wavelengths=self.spacing_wavelengths,
                user_antennas=self.user_antennas,
            )
            for pilots, waveguide in zip(
                np.moveaxis(np.atleast_3d(self.pilots), 2, 0), np.atleast_2d(self.waveguide), strict=True
            )
        )

    @cached_property
    def sensing(self) -> np.ndarray:
        """The blocks of WᵀPᴴ, shaped like `profiles`."""
        return self.profiles * self.waveguide.conj().reshape(len(self.profiles), 1, -1)

    @cached_property
    def pilot_gram(self) -> np.ndarray:
        """Per profile, Σ conj(pilot) · pilotᵀ over the slots that use it: (profiles, N1 + N2, N1 + N2).

        With `Observation.matched` it holds all that the samples say about the channel, whatever their number.
        """
        slots, chains = self.selection.shape
        width = len(self.pilots)
        count = self.profiles.shape[0] * self.profiles.shape[1]
        starts = np.arange(slots + 1) * chains
        uses = csc_array((np.ones(self.selection.size), self.selection.ravel(), starts), shape=(count, slots))
        products = self.pilots.T.conj()[:, :, None] * self.pilots.T[:, None, :]
        return (uses @ products.reshape(slots, -1)).reshape(count, width, width)

    @cached_property
    def pilot_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """`pilot_gram`'s eigenvalues (profiles, K), exactly zero where nothing was sent, and eigenvectors (columns)."""
        values, vectors = np.linalg.eigh(self.pilot_gram)
        return np.where(values > 1e-12 * values[:, -1:], values, 0), vectors

    @property
    def spacings(self) -> np.ndarray:
        """Along y and along z, in wavelengths."""
        return along_axes(self.spacing_wavelengths)

    @property
    def sides(self) -> np.ndarray:
        """The surface's width and height, in wavelengths."""
        return self.spacings * self.ris_shape

    @property
    def slots(self) -> int:
        return len(self.selection)

    @property
    def elements(self) -> int:
        return self.waveguide.shape[-1]

    def receive(self, channel: np.ndarray) -> np.ndarray:
        """The noise-free samples (slots, chains) that a channel H (elements, N1 + N2) would give.

        In a wideband plan, (K, elements, N1 + N2) gives (slots, K, chains).
        """
        channel = checks.array("channel", channel)
        if channel.shape[-2:] != (self.elements, len(self.pilots)) or channel.shape[:-2] not in ((), self.band):
            raise InputError(f"channel is shaped {channel.shape}, not {(*self.band, self.elements, len(self.pilots))}")
        blocks, _, group = self.profiles.shape
        width = channel.shape[-1]
        guided = (self.waveguide.conj()[..., None] * channel).reshape(*self.band, blocks, group, width)
        combined = (self.profiles @ guided).reshape(*self.band, -1, width)
        return np.einsum("...trk,kt...->t...r", combined[..., self.selection, :], self.pilots, order="C")
