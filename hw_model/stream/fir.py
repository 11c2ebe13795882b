"""An FIR filter between two arrays of antennas, whose taps change linearly from knot to knot."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hw_model.compiler.jit import kernel

TAP_GROUP = 4
"""Taps for each pass over the samples. With fewer, storing the sums takes longer than computing them."""
_TILE = 512
"""Samples at a time, which keeps them in the first-level cache."""
_WHOLE_VECTORS = 32
"""Loops run over a multiple of so many samples. Their scalar remainder could round differently, and the output would
then depend on where a block ends."""


class Piece(NamedTuple):
    """The taps for the samples from `start` up to `stop`."""

    start: int
    stop: int
    knot_step: int
    """In samples; the first knot is at `start`."""
    taps: np.ndarray
    """(knots, receiving, sending, a multiple of TAP_GROUP), complex64. A single knot stands for all the time."""


class Fir:
    """Each output sample is the same to the last bit, whichever block it is part of."""

    def __init__(self, sending: int, taps: int) -> None:
        self._memory = taps - 1
        self._sent = np.zeros((sending, self._memory), np.complex64)
        self._count = 0
        self._sums = np.zeros((2, 2, 2 * _TILE), np.float32)

    def feed(self, sent: Sequence[np.ndarray]) -> None:
        """The next block of each sending antenna."""
        earlier = self._sent[:, self._count : self._count + self._memory].copy()
        self._count = len(sent[0])
        if self._sent.shape[1] < (room := self._memory + self._count + _WHOLE_VECTORS):
            self._sent = np.zeros((len(sent), room), np.complex64)
        self._sent[:, : self._memory] = earlier
        for row, samples in zip(self._sent, sent, strict=True):
            row[self._memory : self._memory + self._count] = samples

    def add(self, piece: Piece, clock: int, part: range, heard: np.ndarray) -> None:
        """Adds a `part` of that block's output to `heard` (receiving, samples). The block begins at `clock`."""
        span = part.start, part.stop, clock + part.start - piece.start
        _convolve(piece.taps, piece.knot_step, self._sent.view(np.float32), span, self._sums, heard.view(np.float32))


def warm_up() -> None:
    fir = Fir(1, TAP_GROUP)
    fir.feed([np.zeros(1)])
    fir.add(Piece(0, 1, 1, np.zeros((1, 1, 1, TAP_GROUP), np.complex64)), 0, range(1), np.zeros((1, 1), np.complex64))


@kernel
def _convolve(
    taps: np.ndarray, knot_step: int, sent: np.ndarray, span: tuple[int, int, int], sums: np.ndarray, heard: np.ndarray
) -> None:
    """Samples have their real and imaginary parts side by side. `span` is the first, the end, and the first's age."""
    knots, receiving = taps.shape[:2]
    at, stop, age = span
    while at < stop:
        count = min(stop - at, _TILE)
        knot, past_knot = divmod(age, knot_step) if knots > 1 else (0, 0)
        if knots > 1:
            count = min(count, knot_step - past_knot)
        padded = 2 * _WHOLE_VECTORS * -(-count // _WHOLE_VECTORS)
        for antenna in range(receiving):
            for side in range(min(knots, 2)):
                _filter(taps[knot + side, antenna], sent, 2 * at, sums[side, 0, :padded], sums[side, 1, :padded])
            if knots > 1:
                for part in range(2):
                    _fade(sums[0, part, :padded], sums[1, part], past_knot, np.float32(1 / knot_step))
            _add_joined(sums[0, 0], sums[0, 1], count, heard[antenna, 2 * at :])
        at += count
        age += count


@kernel
def _filter(taps: np.ndarray, sent: np.ndarray, start: int, by_real: np.ndarray, by_imag: np.ndarray) -> None:
    """The samples through the taps' real parts, and through their imaginary parts; summed over the sending antennas."""
    sending, length = taps.shape
    for n in range(len(by_real)):
        by_real[n] = 0
        by_imag[n] = 0
    for source in range(sending):
        for first in range(0, length, TAP_GROUP):
            # The oldest sample comes first, and meets the last tap.
            last = length - 1 - first
            a, b, c, d = taps[source, last], taps[source, last - 1], taps[source, last - 2], taps[source, last - 3]
            x = sent[source, start + 2 * first :]
            for n in range(len(by_real)):
                x0, x1, x2, x3 = x[n], x[n + 2], x[n + 4], x[n + 6]
                by_real[n] += a.real * x0 + b.real * x1 + c.real * x2 + d.real * x3
                by_imag[n] += a.imag * x0 + b.imag * x1 + c.imag * x2 + d.imag * x3


@kernel
def _fade(early: np.ndarray, late: np.ndarray, past_knot: int, slope: np.float32) -> None:
    for n in range(len(early)):
        early[n] += np.float32(np.int32(past_knot + (n >> 1))) * slope * (late[n] - early[n])


@kernel
def _add_joined(by_real: np.ndarray, by_imag: np.ndarray, count: int, heard: np.ndarray) -> None:
    """by_real + j · by_imag. Two loops, so that no sum has three terms for the compiler to order as it likes."""
    for n in range(count):
        by_real[2 * n] -= by_imag[2 * n + 1]
        by_real[2 * n + 1] += by_imag[2 * n]
    for n in range(2 * count):
        heard[n] += by_real[n]
