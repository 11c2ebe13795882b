"""A training phase as it is known before any pilot arrives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array


@dataclass(frozen=True, eq=False)
class TrainingPlan:
    """With H = [H1 H2], chain r receives `sensing[b, p] @ H[block b's rows] @ pilots[:, t]` in slot t,
    where `b, p = divmod(selection[t, r], profiles per block)`.
    """

    profiles: np.ndarray
    """Absorption coefficients: (blocks, profiles per block, elements per block). W, without its zeros."""
    selection: np.ndarray
    """The profile that each chain uses in each slot, counted over all blocks: (slots, chains), int64."""
    pilots: np.ndarray
    """(N1 + N2, slots), at unit mean power per terminal (or zero for a silent one)."""
    waveguide: np.ndarray
    """The diagonal of P: (elements,)."""
    ris_shape: tuple[int, int]
    ue_antennas: tuple[int, int]

    @cached_property
    def sensing(self) -> np.ndarray:
        """The blocks of WᵀPᴴ, shaped like `profiles`."""
        return self.profiles * self.waveguide.conj().reshape(len(self.profiles), 1, -1)

    @cached_property
    def pilot_gram(self) -> np.ndarray:
        """Per profile, Σ conj(pilot) · pilotᵀ over the slots that use it: (profiles, N1 + N2, N1 + N2).

        With `Observation.matched` it holds all that the samples say about the channel, whatever their number.
        """
        (slots, chains), width = self.selection.shape, len(self.pilots)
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
        return len(self.waveguide)

    def receive(self, channel: np.ndarray) -> np.ndarray:
        """The noise-free samples (slots, chains) that a channel H (elements, N1 + N2) would give."""
        blocks, _, group = self.profiles.shape
        combined = (self.sensing @ channel.reshape(blocks, group, -1)).reshape(-1, channel.shape[1])
        return np.einsum("trk,kt->tr", combined[self.selection], self.pilots)
