"""An FIR filter between two arrays of antennas, whose taps change linearly from knot to knot."""

from typing import NamedTuple

import numpy as np

from hw_model.compiler.jit import kernel

TAP_GROUP = 4
"""Taps for each pass over the samples. With fewer, storing the sums takes longer than computing them."""
_TILE = 512
"""Samples at a time, which keeps them in the first-level cache."""
_WHOLE_VECTORS = 64
"""Loops run to a multiple of this. Their scalar remainder could round differently, and the output would then depend on
where a block ends."""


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
        self.memory = taps - 1
        """How many earlier samples an output depends on."""
        self._planes = np.zeros((sending, 2, _TILE + self.memory), np.float32)
        self._sums = np.zeros((2, 2, _TILE), np.float32)

    def add(self, piece: Piece, sent: np.ndarray, clock: int, part: range, heard: np.ndarray) -> None:
        """Adds to the `part` of a block `heard` (receiving, samples) whose first sample has the time `clock`.

        `sent` is (sending, memory + samples).
        """
        age = clock + part.start - piece.start
        sent_parts = sent.view(np.float32)
        heard_parts = heard.view(np.float32)
        span = part.start, part.stop, age
        _convolve(piece.taps, piece.knot_step, sent_parts, span, self._planes, self._sums, heard_parts)


def warm_up() -> None:
    silence = np.zeros((1, TAP_GROUP), np.complex64)
    Fir(1, TAP_GROUP).add(Piece(0, 1, 1, silence[None, None]), silence, 0, range(1), silence.copy())


@kernel
def _convolve(
    taps: np.ndarray,
    knot_step: int,
    sent: np.ndarray,
    span: tuple[int, int, int],
    planes: np.ndarray,
    sums: np.ndarray,
    heard: np.ndarray,
) -> None:
    knots, receiving, sending, length = taps.shape
    at, stop, age = span
    while at < stop:
        count = min(stop - at, _TILE)
        knot, past_knot = divmod(age, knot_step) if knots > 1 else (0, 0)
        if knots > 1:
            count = min(count, knot_step - past_knot)
        padded = -(-count // _WHOLE_VECTORS) * _WHOLE_VECTORS
        for source in range(sending):
            _split(sent[source, 2 * at :], count + length - 1, planes[source, 0], planes[source, 1])
        for antenna in range(receiving):
            for side in range(min(knots, 2)):
                _filter(taps[knot + side, antenna], planes, padded, sums[side, 0], sums[side, 1])
            if knots > 1:
                for plane in range(2):
                    _fade(sums[0, plane], sums[1, plane], padded, past_knot, np.float32(1 / knot_step))
            _add_joined(sums[0, 0], sums[0, 1], count, heard[antenna, 2 * at :])
        at += count
        age += count


@kernel
def _split(parts: np.ndarray, count: int, real: np.ndarray, imag: np.ndarray) -> None:
    for n in range(count):
        real[n] = parts[2 * n]
        imag[n] = parts[2 * n + 1]


@kernel
def _add_joined(real: np.ndarray, imag: np.ndarray, count: int, parts: np.ndarray) -> None:
    for n in range(count):
        parts[2 * n] += real[n]
        parts[2 * n + 1] += imag[n]


@kernel
def _fade(early: np.ndarray, late: np.ndarray, count: int, first: int, slope: np.float32) -> None:
    for n in range(count):
        early[n] += np.float32(np.int32(first + n)) * slope * (late[n] - early[n])


@kernel
def _filter(taps: np.ndarray, planes: np.ndarray, count: int, real: np.ndarray, imag: np.ndarray) -> None:
    """Summed over the sending antennas."""
    sending, length = taps.shape
    for n in range(count):
        real[n] = 0
        imag[n] = 0
    for source in range(sending):
        for first in range(0, length, TAP_GROUP):
            # The oldest sample comes first, and meets the last tap.
            last = length - 1 - first
            a, b, c, d = taps[source, last], taps[source, last - 1], taps[source, last - 2], taps[source, last - 3]
            x = planes[source, 0, first:]
            y = planes[source, 1, first:]
            for n in range(count):
                real_real = a.real * x[n] + b.real * x[n + 1] + c.real * x[n + 2] + d.real * x[n + 3]
                imag_imag = a.imag * y[n] + b.imag * y[n + 1] + c.imag * y[n + 2] + d.imag * y[n + 3]
                real_imag = a.real * y[n] + b.real * y[n + 1] + c.real * y[n + 2] + d.real * y[n + 3]
                imag_real = a.imag * x[n] + b.imag * x[n + 1] + c.imag * x[n + 2] + d.imag * x[n + 3]
                real[n] += real_real - imag_imag
                imag[n] += real_imag + imag_real
