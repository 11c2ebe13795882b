"""Data pilots (DM-RS): the known symbols that begin each segment of a data phase, and end the phase."""

from functools import lru_cache

import numpy as np

from protocol import sequences


@lru_cache(16)
def data_pilots(reference_slots: int, streams: int) -> np.ndarray:
    """One group: (reference slots, streams)."""
    return sequences.tones(reference_slots, np.arange(streams), reference_slots)
