"""A training phase as it is known before any pilot arrives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array


@dataclass(frozen=True, eq=False)
class TrainingPlan:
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
    spacing_wavelengths: float = 0.5
    carrier_hz: float | None = None
    """Without it, waves are taken to be plane, and beams not to squint."""
    subcarrier_hz: np.ndarray | None = None
    """The K offsets from the carrier, in a wideband plan."""

    @property
    def band(self) -> tuple[int, ...]:
        """The shape of the subcarrier axis: (K,), or () where there is none."""
        return () if self.subcarrier_hz is None else (len(self.subcarrier_hz),)

    @cached_property
    def subcarriers(self) -> tuple["TrainingPlan", ...]:
        """The narrowband plan of each subcarrier."""
        return tuple(
            replace(self, pilots=pilots, waveguide=waveguide, carrier_hz=None, subcarrier_hz=None)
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
    def slots(self) -> int:
        return len(self.selection)

    @property
    def elements(self) -> int:
        return self.waveguide.shape[-1]

    def receive(self, channel: np.ndarray) -> np.ndarray:
        """The noise-free samples (slots, chains) that a channel H (elements, N1 + N2) would give.

        In a wideband plan, (K, elements, N1 + N2) gives (slots, K, chains).
        """
        blocks, _, group = self.profiles.shape
        width = channel.shape[-1]
        guided = (self.waveguide.conj()[..., None] * channel).reshape(*self.band, blocks, group, width)
        combined = (self.profiles @ guided).reshape(*self.band, -1, width)
        return np.einsum("...trk,kt...->t...r", combined[..., self.selection, :], self.pilots, order="C")
