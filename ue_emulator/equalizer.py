"""Linear MMSE reception of a data phase, on the channel that `channel_tracker` has found.

With G (antennas, streams) in units of the noise, and A = GᴴG + I, stream s of y is
    x̂ₛ = [A⁻¹Gᴴy]ₛ / (1 − [A⁻¹]ₛₛ),   at an SINR of 1 / [A⁻¹]ₛₛ − 1.
In a joint frame G includes the other users' streams, which are so suppressed as far as the antennas allow, and
counted as interference.
The matrices are tiny and many, so their own axes come first here, and each step of NumPy works on all of them.
"""

from typing import NamedTuple

import numpy as np

from protocol.messages import Ready
from ue_emulator.channel_tracker import track


class Equalized(NamedTuple):
    symbols: np.ndarray
    """(payload slots · subcarriers, streams)."""
    sinrs: np.ndarray
    """(streams, segments, payload slots of each, subcarriers). The third axis is 1 where nothing changes along it."""
    doppler: float


def equalize(ready: Ready, heard: np.ndarray, subcarriers: int, count_own_errors: bool = False) -> Equalized:
    """`heard` is (slots, subcarriers · antennas). With `count_own_errors`, the noise includes what the data pilots show
    of distortion, and what they leave unknown of the channel."""
    streams = ready.streams_on_air
    heard = heard.astype(complex)
    tracked = track(ready, heard)
    channel = tracked.channel.reshape(*tracked.channel.shape[:2], subcarriers, -1, streams)
    channel = np.ascontiguousarray(channel.transpose(3, 4, 0, 1, 2))
    adjoint = channel.conj()
    if count_own_errors:
        adjoint /= tracked.noise()[..., None]
    gram = _sum_of_products(adjoint[:, :, None], channel[:, None])
    diagonal = np.arange(streams)
    # The relative term keeps the inverse alive when a huge, rank-deficient channel swamps the identity.
    load = 1 + 1e-13 * gram[diagonal, diagonal].real.max()
    gram[diagonal, diagonal] += load
    inverse = _inverted(gram)
    errors = np.clip(load * inverse[diagonal, diagonal].real, 1e-20, 1 - 1e-12)

    payload = heard[: -ready.reference_slots].reshape(ready.segments, ready.segment_slots, subcarriers, -1)
    payload = payload[:, ready.reference_slots :]
    own = ready.own_streams
    unbiased = inverse[own].swapaxes(0, 1) / (1 - errors[own])
    if channel.shape[3] == 1:
        symbols = _filtered(payload, weights=_sum_of_products(unbiased[:, None], adjoint.swapaxes(0, 1)[:, :, None]))
    else:
        matched = _sum_of_products(adjoint, np.ascontiguousarray(payload.transpose(3, 0, 1, 2))[:, None])
        symbols = _sum_of_products(unbiased, matched[:, None]).reshape(len(errors[own]), -1).T
    return Equalized(symbols, 1 / errors[own] - 1, tracked.doppler)


def _filtered(payload: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Where the channel stands still, one matrix serves all of a segment's slots on a subcarrier.

    `payload` is (segments, slots, subcarriers, antennas), and `weights` (antennas, streams, segments, 1, subcarriers).
    """
    matrices = np.ascontiguousarray(weights[:, :, :, 0].transpose(2, 3, 0, 1))
    symbols = np.empty((*payload.shape[:-1], matrices.shape[-1]), complex)
    np.matmul(payload.swapaxes(1, 2), matrices, out=symbols.swapaxes(1, 2))
    return symbols.reshape(-1, symbols.shape[-1])


def _sum_of_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Over the first axis, one term at a time, which keeps the temporaries small."""
    total = left[0] * right[0]
    for index in range(1, len(left)):
        total += left[index] * right[index]
    return total


def _inverted(matrices: np.ndarray) -> np.ndarray:
    """By Gauss–Jordan elimination, in place. They are positive definite, so no pivots need to be chosen."""
    for k in range(len(matrices)):
        pivot = 1 / matrices[k, k].real
        factors = matrices[:, k].copy()
        matrices[:, k] = 0
        matrices[k, k] = 1
        row = matrices[k] * pivot
        matrices -= factors[:, None] * row
        matrices[k] = row
    return matrices
