"""Choosing the precoder and the modulation and coding scheme (MCS) for a coded frame.

Streams go along the link's strongest singular vectors. One code spans them all, so its rate is the information that
their bits are expected to hold (the capacity of bit-interleaved QAM), over the number of those bits.
"""

import math
from functools import cache

import numpy as np

from controller.link_adaptation.bit_loading import mmse_ratios
from controller.link_adaptation.interface import EffectiveChannel, Transmission
from protocol.actions import Layout

MODULATIONS = (2, 4, 6, 8, 10)
_GRID_DB = np.arange(-30, 41)
_NEXT_MODULATION_FROM_DB = np.array([4.5, 11.0, 17.0, 22.5])
"""Where each one's bits are about three quarters full. Fuller ones have no room for a channel that is better than
expected; emptier ones need a code of low rate, which falls further short."""
_ENOUGH_DB = 36
"""1024-QAM has no use for more, so a stream that would pass this leaves power to the others."""
_LEAST_POWER_SHARE = 0.25
"""Of an even share. A stream with less would suffer from the others once the precoder is out of date."""
_WORTH_A_STREAM = 0.3
"""In bits. One that adds less costs as much in data pilots, and in bits that the decoder must carry along."""
_LOWEST_CODE_RATE = 0.01
_HIGHEST_CODE_RATE = 0.93
"""The lowest is mostly repetition. The highest is about NR's own, past which the punctured bits cannot be found."""


def choose_mcs(
    effective: EffectiveChannel,
    layouts: list[Layout],
    losses_db: list[np.ndarray],
    gap_db: float,
    fixed: tuple[int, ...] | None = None,
) -> Transmission:
    """`losses_db[n − 1]` is what each of n streams is expected to fall short of the estimate by, and `gap_db` what
    the LDPC code falls short of capacity by. An optimizer's precoder takes the place of the singular vectors."""
    channel = np.ascontiguousarray(effective.gains.reshape(-1, *effective.gains.shape[-2:]), complex)
    precoder = effective.precoder
    total_snr = effective.snr * channel.shape[-1]
    stacked = channel.reshape(-1, channel.shape[-1])
    gram = stacked.conj().T @ stacked * (total_snr / len(channel))
    own = precoder is not None and precoder.shape[1] >= len(fixed or ())
    beams, gains = _by_strength(gram, precoder if own else None)
    most = min(len(losses_db), len(gains) if fixed else min(len(gains), channel.shape[1]))
    best = None
    best_bits = 0.0
    for count in [most] if fixed else range(1, most + 1):
        loss_db = losses_db[count - 1]
        powers = np.ones(count) if own else _powers(gains[:count] / 10 ** (loss_db / 10))
        columns = beams[:, :count] * np.sqrt(powers)
        columns = np.ascontiguousarray(columns / np.linalg.norm(columns))
        sinrs_db = _effective_db(channel, columns, total_snr) - loss_db
        bits, modulation = _load(sinrs_db - gap_db, fixed and fixed[:count])
        if best is None or bits > best_bits + _WORTH_A_STREAM:
            code_rate = max(bits / sum(modulation), _LOWEST_CODE_RATE)
            best = Transmission(columns, modulation, code_rate, layouts[count - 1], sinrs_db)
            best_bits = bits
    if best is None or not np.isfinite(best.precoder).all():
        raise ValueError("no stream can be sent: the precoder is zero or not finite, or the layout has no room")
    return best


def _by_strength(gram: np.ndarray, precoder: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The columns to choose from, and the SNR of each at full power."""
    if precoder is None:
        gains, beams = np.linalg.eigh(gram)
        return beams[:, ::-1], np.maximum(gains[::-1], 1e-12)
    gains = (precoder.conj() * (gram @ precoder)).sum(axis=0).real
    order = np.argsort(-gains)
    return precoder[:, order], gains[order]


def _powers(gains: np.ndarray) -> np.ndarray:
    even = 1 / len(gains)
    return np.clip(10 ** (_ENOUGH_DB / 10) / gains, _LEAST_POWER_SHARE * even, even)


def _effective_db(channel: np.ndarray, precoder: np.ndarray, total_snr: float) -> np.ndarray:
    """For each stream, the SINR that has its mean capacity over the band."""
    sinrs = np.empty((precoder.shape[1], len(channel)))
    mmse_ratios(channel, precoder, total_snr, sinrs)
    return 10 * np.log10(np.expm1(np.log1p(sinrs).sum(axis=1) / len(channel)))


def _load(sinrs_db: np.ndarray, fixed: tuple[int, ...] | None) -> tuple[float, tuple[int, ...]]:
    """The bits of information in a symbol of all streams, and the modulation that carries them."""
    modulation = fixed or tuple(MODULATIONS[step] for step in _NEXT_MODULATION_FROM_DB.searchsorted(sinrs_db))
    streams = zip(modulation, sinrs_db.tolist(), strict=True)
    return sum(min(information(bits, sinr_db), _HIGHEST_CODE_RATE * bits) for bits, sinr_db in streams), modulation


def information(bits: int, sinr_db: float) -> float:
    """In a symbol of Gray-coded square QAM, summed over its bits, each taken alone."""
    return float(np.interp(sinr_db, _GRID_DB, _information_table(bits)))


@cache
def _information_table(bits: int) -> np.ndarray:
    """By Gauss–Hermite quadrature over the noise of one axis."""
    count = 2 ** (bits // 2)
    positions = np.arange(count)
    levels = (2 * positions - count + 1) * math.sqrt(1.5 / (count**2 - 1))
    noise, weights = np.polynomial.hermite.hermgauss(12)
    # Axes: the SINR, the level sent, the noise, the level that might have been sent.
    apart = 10 ** (_GRID_DB / 20)[:, None, None, None] * (levels[:, None, None] - levels)
    likelihoods = np.exp(-((apart + noise[:, None]) ** 2))
    labels = positions ^ (positions >> 1)
    entropy = np.zeros(likelihoods.shape[:-1])
    for bit in range(bits // 2):
        agrees = (labels[:, None, None] ^ labels) >> bit & 1 == 0
        entropy += np.log2(likelihoods.sum(axis=-1) / (likelihoods * agrees).sum(axis=-1))
    return bits - 2 * (entropy @ weights).mean(axis=1) / math.sqrt(math.pi)
