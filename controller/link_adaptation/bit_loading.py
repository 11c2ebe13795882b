"""Bit loading: the streams and the modulation that a link can carry without a code."""

import math
from functools import cache

import numpy as np

from controller.link_adaptation.interface import EffectiveChannel
from controller.reflection.determinant import whiten
from hw_model.compiler.jit import kernel, kernel_that_allocates
from protocol.fields import MAX_STREAMS

_CEILINGS = np.array(
    [
        [1.0e-3, 1.05e-3, 1.054e-3, 1.015e-3],
        *([ratio] * 4 for ratio in (0.01, 0.03, 0.06, 0.1)),
        [0.15, 0.15, 0.15, 0.13],
    ]
)
"""Rows of the error ratios to allow QPSK, 16-, 64- and 256-QAM. The first, clean one is met from 9.8, 16.5, 22.5 and
28.4 dB. Past the last, counting nearest neighbours misses too many errors."""
_CLEAN_MERIT = 1000.0
"""More than any load of bits, so that a clean link that carries enough beats every other."""
_LAST_RESORT = -0.5
"""The merit of several streams that are not clean, where only clean ones are wanted."""


def load_bits(
    channel: EffectiveChannel, margins: np.ndarray, clean_bits: int = 0, fixed: tuple[int, ...] | None = None
) -> tuple[np.ndarray, tuple[int, ...], float]:
    """The precoder, the modulation and the expected EVM for a linear MMSE receiver.

    The streams are columns of the channel's precoder, or without one single antennas. With s streams, the noise counts
    `sinr_backoff · margins[s − 1]` times; there are no more streams than margins. A link that carries `clean_bits` with
    one error in a thousand gets no more. `fixed` leaves only the columns to choose.
    """
    gains = np.ascontiguousarray(channel.gains.reshape(-1, *channel.gains.shape[-2:]), complex)
    antennas = gains.shape[-1]
    precoder = channel.precoder
    too_few = precoder is None or len(fixed or ()) > precoder.shape[1]
    columns = _single_antennas(antennas) if too_few else np.ascontiguousarray(precoder, complex)
    if columns.shape[1] > MAX_STREAMS:  # dropping them one by one would take long
        strengths = np.sum(abs(gains @ columns) ** 2, axis=(0, 1))
        columns = np.ascontiguousarray(columns[:, np.argsort(strengths)[-MAX_STREAMS:]])
    chosen, bits, evm = _choose(
        gains, columns, channel.snr * antennas, channel.sinr_backoff * margins, clean_bits, len(fixed or ())
    )
    if not evm < math.inf:
        raise ValueError("no stream can be sent: the precoder is zero or not finite, or the layout has no room")
    return chosen, fixed or tuple(bits.tolist()), evm


@cache
def _single_antennas(antennas: int) -> np.ndarray:
    return np.eye(antennas, dtype=complex)


@kernel_that_allocates
def _choose(
    channel: np.ndarray,
    columns: np.ndarray,
    total_snr: float,
    margins: np.ndarray,
    clean_bits: int,
    fixed_streams: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Drop the worst stream again and again, and keep the set that does best. Returns its precoder, bits and EVM."""
    best_merit = -1.0
    best_precoder = columns
    best_bits = np.empty(0, np.int64)
    best_evm = math.inf
    for streams in range(columns.shape[1], 0, -1):
        precoder = _normalized(columns, streams)
        sinrs = np.empty((streams, len(channel)))
        mmse_ratios(channel, precoder, total_snr, sinrs)
        worst, error = _worst_stream(sinrs)
        if streams <= len(margins) and fixed_streams in (0, streams):
            margin = margins[streams - 1]
            bits = np.empty(streams, np.int64)
            merit = _load(sinrs, margin, clean_bits, bits)
            if merit >= best_merit:
                best_merit = merit
                best_precoder = precoder
                best_bits = bits
                best_evm = math.sqrt(error * margin)
        # A copy, whose last column takes the worst one's place.
        columns = _normalized(precoder, streams)
        for k in range(len(columns)):
            columns[k, worst] = columns[k, streams - 1]
    return best_precoder, best_bits, best_evm


@kernel_that_allocates
def _normalized(columns: np.ndarray, streams: int) -> np.ndarray:
    """The first columns, scaled to unit Frobenius norm."""
    precoder = np.empty((len(columns), streams), np.complex128)
    power = 0.0
    for k in range(len(columns)):
        for s in range(streams):
            power += columns[k, s].real ** 2 + columns[k, s].imag ** 2
    for k in range(len(columns)):
        for s in range(streams):
            precoder[k, s] = columns[k, s] * (1 / math.sqrt(power))
    return precoder


@kernel_that_allocates
def mmse_ratios(channel: np.ndarray, precoder: np.ndarray, total_snr: float, sinrs: np.ndarray) -> None:
    """sinrs[s, f] = 1 / [(I + snr · Fᴴ Gᴴ G F)⁻¹]ₛₛ − 1, for G = channel[f] and F = precoder."""
    streams = len(sinrs)
    receivers = channel.shape[1]
    heard = np.empty((streams, receivers), np.complex128)
    t = np.empty((streams, streams), np.complex128)
    for f in range(len(channel)):
        for s in range(streams):
            for i in range(receivers):
                heard[s, i] = 0
                for k in range(len(precoder)):
                    heard[s, i] += channel[f, i, k] * precoder[k, s] * math.sqrt(total_snr)
        whiten(heard, t, heard)
        for s in range(streams):
            error = 0.0
            for j in range(s, streams):
                error += t[j, s].real ** 2 + t[j, s].imag ** 2
            sinrs[s, f] = max(1 / error - 1, 1e-12)


@kernel
def _worst_stream(sinrs: np.ndarray) -> tuple[int, float]:
    """By the mean of 1 / sinr; and that mean over all streams."""
    worst = 0
    worst_error = 0.0
    total = 0.0
    for s in range(len(sinrs)):
        error = 0.0
        for f in range(sinrs.shape[1]):
            error += 1 / sinrs[s, f]
        if error > worst_error:
            worst = s
            worst_error = error
        total += error
    return worst, total / sinrs.size


@kernel_that_allocates
def _load(sinrs: np.ndarray, margin: float, clean_bits: int, bits: np.ndarray) -> float:
    """Set each stream's bits per symbol. Returns a merit: bits · (1 − H₂(error ratio)), or far more if it is clean."""
    ratios = _error_ratios(sinrs, margin)
    best = -1.0
    best_row = 0
    for row in range(len(_CEILINGS) if clean_bits else 1):
        total, ratio, within = _load_below(ratios, _CEILINGS[row], bits)
        if row == 0 and within and total >= clean_bits:
            return _CLEAN_MERIT + total
        entropy = -(ratio * math.log(ratio) + (1 - ratio) * math.log(1 - ratio)) / math.log(2)
        delivered = total * (1 - entropy)
        if delivered > best:
            best = delivered
            best_row = row
    _load_below(ratios, _CEILINGS[best_row], bits)
    return best if clean_bits or len(sinrs) == 1 else _LAST_RESORT


@kernel_that_allocates
def _error_ratios(sinrs: np.ndarray, margin: float) -> np.ndarray:
    """(streams, modulations). Past a modulation that no ceiling allows, the higher ones are not worked out."""
    ratios = np.empty((len(sinrs), _CEILINGS.shape[1]))
    for s in range(len(sinrs)):
        allowed = True
        for order in range(ratios.shape[1]):
            ratios[s, order] = _error_ratio(2 * order + 2, sinrs[s], margin) if allowed else 0.5
            allowed = ratios[s, order] <= _CEILINGS[-1, order]
    return ratios


@kernel
def _load_below(ratios: np.ndarray, ceilings: np.ndarray, bits: np.ndarray) -> tuple[int, float, bool]:
    """Give each stream QPSK, or more while its error ratio stays below that modulation's ceiling.

    Returns the bits per slot, their error ratio, and whether every stream is below its ceiling.
    """
    total = 0
    wrong = 0.0
    within = True
    for s in range(len(ratios)):
        for order in range(len(ceilings)):
            per_symbol = 2 * order + 2
            ratio = ratios[s, order]
            if order == 0 or ratio <= ceilings[order]:
                bits[s] = per_symbol
                errors = per_symbol * ratio
            if not ratio <= ceilings[order]:
                within = within and order > 0
                break
        total += bits[s]
        wrong += errors
    return total, min(max(wrong / total, 1e-15), 0.5), within


@kernel
def _error_ratio(bits: int, sinrs: np.ndarray, margin: float) -> float:
    """Of Gray-coded square QAM in white noise, counting nearest neighbours, as the mean over the subcarriers."""
    levels = 1 << bits // 2
    total = 0.0
    for sinr in sinrs:
        total += math.erfc(math.sqrt(1.5 * sinr / (margin * (levels * levels - 1))))
    return 2 / bits * (1 - 1 / levels) * total / len(sinrs)
