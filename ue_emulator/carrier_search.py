"""Finding the carrier frequency offset (CFO) of a data phase: the peak of the periodogram of its data pilots, which is
where a still channel explains most of them.

With c[l] the sum of the products of all pilots that are l slots apart, the periodogram is
    Σₗ c[l] · exp(−2πj·f·l).
Few lags occur and few offsets f matter, so a matrix product is several times quicker than a Fourier transform. Each
f is the sum of a coarse and a fine one, which keeps the tables of exponentials small.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protocol.messages import Ready
from ue_emulator.data_pilots import data_pilots

EVIDENCE_OF_OFFSET = 12
"""In nats: what noise alone seldom gives to the best of so many candidates."""
_MAX_OFFSET = 0.06
"""In cycles per slot: two UEs that are 3 kHz off in opposite directions, at 120 kHz, and some to spare."""
_SEARCHED_SLOTS = 1024
"""The offset is looked for in this much of a phase, which bounds the search's cost."""
_CELLS = 16 * _SEARCHED_SLOTS
_GRID_LOSS = 0.005
"""The share of a peak's height that a grid of so many cells in a cycle can miss."""
_REACH = int(_MAX_OFFSET * _CELLS)
_FINE_CELLS = 48
"""About the square root of the candidates' number, at which the tables are smallest."""


class _Search(NamedTuple):
    """All that follows from the layout of a phase."""

    slots: np.ndarray
    """Of the pilots."""
    pairs: np.ndarray
    """Places in the flat matrix of their products, by rising lag. Negative lags only mirror these."""
    weights: np.ndarray
    """For each pair: what takes its symbols off, doubled if it has a mirror image."""
    lag_starts: np.ndarray
    coarse: np.ndarray
    """(offsets, lags)."""
    fine: np.ndarray
    """(2 · lags, offsets), for real and imaginary parts side by side."""


@lru_cache(8)
def _search(slot_count: int, segment_slots: int, reference_slots: int, streams: int) -> _Search:
    slots = np.flatnonzero(np.arange(slot_count) % segment_slots < reference_slots)
    symbols = data_pilots(reference_slots, streams)[slots % segment_slots]
    apart = (slots[:, None] - slots).ravel()
    pairs = np.flatnonzero(apart >= 0)
    pairs = pairs[apart[pairs].argsort()]
    weights = (symbols.conj() @ symbols.T).ravel()[pairs] * np.where(apart[pairs], 2, 1)
    lags, lag_starts = np.unique(apart[pairs], return_index=True)
    coarse = np.exp(-2j * np.pi / _CELLS * np.outer(np.arange(-_REACH, _REACH + 1, _FINE_CELLS), lags))
    fine = np.exp(2j * np.pi / _CELLS * np.outer(np.arange(_FINE_CELLS), lags)).view(float).T
    return _Search(slots=slots, pairs=pairs, weights=weights, lag_starts=lag_starts, coarse=coarse, fine=fine)


def likeliest_offset(ready: Ready, heard: np.ndarray) -> float:
    """In cycles per slot, from `heard` (slots, antennas), whose noise has unit variance. 0 if none stands out."""
    slot_count = min(len(heard), _SEARCHED_SLOTS)
    search = _search(slot_count, ready.segment_slots, ready.reference_slots, ready.streams_on_air)
    at_pilots = heard[search.slots]
    products = (at_pilots @ at_pilots.conj().T).take(search.pairs) * search.weights
    by_lag = np.add.reduceat(products, search.lag_starts)
    heights = ((search.coarse * by_lag).view(float) @ search.fine).ravel()[: 2 * _REACH + 1]
    evidence = EVIDENCE_OF_OFFSET * len(search.slots)
    highest = heights.max()
    if highest - heights[_REACH] <= evidence:
        return 0.0
    # Groups of pilots alias an offset, and few pilots in a group cannot tell the aliases apart at all. Of the
    # peaks that are as high but for noise and for the grid, the one nearest to zero is taken.
    high = heights >= (1 - _GRID_LOSS) * highest - evidence
    peaks = np.flatnonzero(high & (heights >= np.roll(heights, 1)) & (heights >= np.roll(heights, -1)))
    peak = peaks[abs(peaks - _REACH).argmin()]
    return float((peak - _REACH) / _CELLS) if heights[peak] - heights[_REACH] > evidence else 0.0
