"""A passive surface that steps through reflection patterns while the sender's pilots go on."""

from dataclasses import dataclass

import numpy as np

from hw_model.codebook import Codebook
from hw_model.propagation import Hop


@dataclass(frozen=True, eq=False)
class Steps:
    """Pilots are numbered on from `first_slot`. On the air, the sender pauses before each pattern."""

    states: np.ndarray
    """(patterns, elements)."""
    codebook: Codebook
    first_slot: int
    pattern_slots: int
    pause_slots: float

    def carry(self, hops: tuple[Hop, Hop, Hop], sent: np.ndarray, slot: int) -> np.ndarray:
        """What arrives, (…, slots, Nr), of the pilots `sent` (…, slots, Nt) from number `slot` on.

        `hops` are those of `Board.hops_of_link`, as they are at `first_slot`.
        """
        incoming, outgoing, direct = hops
        pilot = slot - self.first_slot + np.arange(sent.shape[-2])
        pattern = pilot // self.pattern_slots
        ages = pilot + np.ceil((pattern + 1) * self.pause_slots)
        responses = np.moveaxis(self.codebook.responses(self.states[pattern]), 0, -2)  # any subcarriers come first
        reflected = _carry(incoming, sent, ages) * responses
        return _carry(direct, sent, ages) + _carry(outgoing.transposed(), reflected, ages)


def _carry(hop: Hop, sent: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """As `Hop.carry`, for slots that do not follow each other."""
    waves = sent @ hop.departure.mT * np.exp(1j * np.outer(ages, hop.turn))
    return waves @ hop.arrival.mT
