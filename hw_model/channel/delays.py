"""The delays in a channel that is known only by its subcarriers."""

import numpy as np

OVERSAMPLING = 4
_SHARE = 0.99
_WINDOW_TAPS = 3
"""What the window alone makes of a single path."""
_ENOUGH_COLUMNS = 1024
"""Of a larger channel only about so many entries are averaged, which bounds the time."""


def delay_profile(h: np.ndarray) -> np.ndarray:
    """The mean power of h (subcarriers, …) over one symbol's delays, seen through a Hann window."""
    flat = h.reshape(len(h), -1)
    stride = max(flat.shape[1] // _ENOUGH_COLUMNS, 1)
    window = np.hanning(len(h) + 2)[1:-1]
    tapered = window[:, None] * flat[:, ::stride]
    return (abs(np.fft.ifft(tapered, OVERSAMPLING * len(h), axis=0)) ** 2).mean(axis=1)


def delay_spread(h: np.ndarray) -> float:
    """The shortest span that holds 99% of the power, in symbols. A delay of whole symbols cannot be seen."""
    _, cells = shortest_span(delay_profile(h), _SHARE)
    return max(cells / OVERSAMPLING - _WINDOW_TAPS, 0) / len(h)


def shortest_span(power: np.ndarray, share: float) -> tuple[int, int]:
    """The first cell and the length of the shortest run of a delay profile that holds `share` of its power."""
    running = np.cumsum([0, *power, *power])  # twice, as a span may wrap round
    starts = np.arange(len(power))
    lengths = np.searchsorted(running, running[starts] + share * power.sum()) - starts
    return int(lengths.argmin()), int(lengths.min())
