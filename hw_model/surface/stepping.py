"""A passive surface that steps through reflection patterns while the sender's pilots go on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hw_model import cascade
from hw_model.channel.hop import Hop, LinkHops

_FEW_PATH_PAIRS = 64
"""Up to about this many, one product for each pair of paths is quicker than taking each slot across the elements."""


@dataclass(frozen=True, eq=False)
class PatternScan:
    """Pilots are numbered on from `first_slot`. On the air, the sender pauses before each pattern."""

    states: np.ndarray
    """(patterns, elements)."""
    respond: Callable[[np.ndarray], np.ndarray]
    """From states to the elements' responses."""
    first_slot: int
    pattern_slots: int
    pause_slots: float

    def carry(self, hops: LinkHops, sent: np.ndarray, slot: int) -> np.ndarray:
        """What arrives, (…, slots, Nr), of the pilots `sent` (…, slots, Nt) from number `slot` on.

        `hops` are as they are at `first_slot`.
        """
        incoming, outgoing, direct = hops
        pilot = slot - self.first_slot + np.arange(sent.shape[-2])
        pattern = pilot // self.pattern_slots
        ages = pilot + np.ceil((pattern + 1) * self.pause_slots)
        # Any subcarriers come first.
        responses = np.moveaxis(self.respond(self.states[pattern[0] : pattern[-1] + 1]), 0, -2)
        own = pattern - pattern[0]
        waves = _waves(incoming, sent, ages)
        if len(incoming.doppler) * len(outgoing.doppler) <= _FEW_PATH_PAIRS:
            # Path to path under each pattern: the elements drop out before the slots come in.
            pairs = cascade.join(incoming.arrival, outgoing.arrival)
            across = responses @ pairs.reshape(*pairs.shape[:-2], -1)
            across = across.reshape(*across.shape[:-1], *pairs.shape[-2:])
            onward = (across[..., own, :, :] @ waves[..., None])[..., 0]
        else:
            onward = (waves @ incoming.arrival.mT * responses[..., own, :]) @ outgoing.arrival
        over_surface = onward * np.exp(1j * np.outer(ages, outgoing.doppler)) @ outgoing.departure
        return over_surface + _waves(direct, sent, ages) @ direct.arrival.mT


def _waves(hop: Hop, sent: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """On each path: (…, slots, paths)."""
    return sent @ hop.departure.mT * np.exp(1j * np.outer(ages, hop.doppler))
