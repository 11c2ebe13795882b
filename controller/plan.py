"""A training phase as it is known before any pilot arrives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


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
