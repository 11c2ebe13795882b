"""Choosing the streams and the modulation that the link can carry."""

from functools import cache

import numpy as np

from controller.reflection.determinant import assemble, whiten
from controller.reflection.interface import Link
from hw_model.jit import kernel_that_allocates

# The ratios at which uncoded QPSK, 16-, 64- and 256-QAM lose one bit in a thousand.
_NEEDED = 10 ** (np.array([9.8, 16.5, 22.5, 28.4]) / 10)
_MARGIN = 1.6
"""For the noise in the receiver's own estimate of the channel."""


def adapt(
    link: Link, coefficients: np.ndarray, precoder: np.ndarray | None, nmse: float
) -> tuple[np.ndarray, list[int]]:
    """The precoder to send, of unit norm, and each stream's bits per symbol, for a linear MMSE receiver.

    The streams are columns of `precoder`, or without one single antennas. `nmse` is the link's expected error.
    """
    antennas = link.incoming.shape[1]
    columns = _single_antennas(antennas) if precoder is None else np.ascontiguousarray(precoder, complex)
    margin = _MARGIN * (1 + nmse**0.5) ** 2
    chosen, bits = _choose(
        link.outgoing, link.incoming, link.direct, coefficients, columns, link.snr * antennas, margin
    )
    return chosen, bits.tolist()


@cache
def _single_antennas(antennas: int) -> np.ndarray:
    return np.eye(antennas, dtype=complex)


@kernel_that_allocates
def _choose(
    outgoing: np.ndarray,
    incoming: np.ndarray,
    direct: np.ndarray,
    coefficients: np.ndarray,
    columns: np.ndarray,
    total_snr: float,
    margin: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Drop the worst stream again and again, and keep the set that carried the most bits."""
    (antennas, offered), receivers, channel = columns.shape, len(direct), np.empty_like(direct)
    assemble(outgoing, incoming, direct, coefficients, channel)
    most, best = -1, (np.empty((0, 0), np.complex128), np.empty(0, np.int64))
    for streams in range(offered, 0, -1):
        precoder, heard = np.empty((antennas, streams), np.complex128), np.zeros((streams, receivers), np.complex128)
        power = 0.0
        for k in range(antennas):
            for s in range(streams):
                power += columns[k, s].real ** 2 + columns[k, s].imag ** 2
        for k in range(antennas):
            for s in range(streams):
                precoder[k, s] = columns[k, s] * power**-0.5
                for i in range(receivers):
                    heard[s, i] += channel[i, k] * precoder[k, s] * total_snr**0.5
        t, bits = np.empty((streams, streams), np.complex128), np.zeros(streams, np.int64)
        whiten(heard, t, np.empty_like(heard))
        worst, worst_error, total = 0, 0.0, 0
        for s in range(streams):
            error = 0.0
            for j in range(s, streams):
                error += t[j, s].real ** 2 + t[j, s].imag ** 2
            for needed in _NEEDED:
                bits[s] += 2 * (1 / error - 1 >= needed * margin)
            total += bits[s]
            if error > worst_error:
                worst, worst_error = s, error
        if streams == 1:
            bits[0] = total = max(bits[0], 2)
        if bits[worst] and total >= most:
            most, best = total, (precoder, bits)
        columns = precoder.copy()
        for k in range(antennas):
            columns[k, worst] = columns[k, streams - 1]
    return best
