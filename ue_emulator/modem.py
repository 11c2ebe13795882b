"""The data phase: Gray-coded square QAM between reference symbols, and the known sequence that it carries uncoded."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from protocol import sequences
from protocol.messages import Ready
from ue_emulator.data_pilots import data_pilots
from ue_emulator.equalizer import equalize


class Reception(NamedTuple):
    bits: int
    bit_errors: int
    evm: float
    doppler: float
    symbols: np.ndarray
    """Equalized: (payload slots · subcarriers, streams)."""


@cache
def _axis(bits: int) -> tuple[np.ndarray, np.ndarray, float]:
    """One axis of a unit-power constellation: each label's level, each level's label, and half the spacing."""
    count = 2 ** (bits // 2)
    position = np.arange(count)
    labels = position ^ (position >> 1)
    unit = np.sqrt(1.5 / (count**2 - 1))
    return (2 * np.argsort(labels) - count + 1) * unit, labels, unit


@cache
def _constellation(bits: int) -> np.ndarray:
    """By label, whose upper half picks I and whose lower half Q."""
    levels, _, _ = _axis(bits)
    return (levels[:, None] + 1j * levels).ravel()


def modulate(labels: np.ndarray, modulation: tuple[int, ...]) -> np.ndarray:
    """(symbols, streams), each stream with its own bits per symbol."""
    symbols = np.empty(labels.shape, complex)
    for stream, bits in enumerate(modulation):
        symbols[:, stream] = _constellation(bits).take(labels[:, stream])
    return symbols


def decide(symbols: np.ndarray, bits: int) -> np.ndarray:
    _, labels, unit = _axis(bits)
    rails = np.ascontiguousarray(symbols).view(float) * (0.5 / unit) + len(labels) / 2
    halves = labels.take(rails.clip(0, len(labels) - 1).astype(int))
    return halves[::2] << bits // 2 | halves[1::2]


def evm_of(symbols: np.ndarray, sent: np.ndarray) -> float:
    errors = (symbols - sent).ravel()
    return min(float(np.sqrt(np.vdot(errors, errors).real / len(errors))), 1e6)


@lru_cache(2)
def _known_places(
    segments: int, segment_slots: int, reference_slots: int, subcarriers: int, modulation: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Each payload symbol's place in the sequence, and the bits of its word that it has no use for."""
    places = np.arange(segments * segment_slots * subcarriers * len(modulation), dtype=np.uint64)
    in_payload = places.reshape(segments, segment_slots, -1)[:, reference_slots:].reshape(-1, len(modulation))
    return in_payload, np.tile(64 - np.array(modulation, np.uint64), (len(in_payload), 1))


def known_labels(ready: Ready, subcarriers: int) -> np.ndarray:
    """(payload slots · subcarriers, streams)."""
    places, unused_bits = _known_places(
        ready.segments, ready.segment_slots, ready.reference_slots, subcarriers, ready.modulation
    )
    return (sequences.splitmix64(ready.seed, places) >> unused_bits).view(np.int64)


def transmit(ready: Ready, subcarriers: int = 1, labels: np.ndarray | None = None) -> np.ndarray:
    """The whole phase before precoding: (slots · subcarriers, streams). All subcarriers carry the same data pilots.

    Without `labels`, the payload is the known sequence.
    """
    streams = len(ready.modulation)
    payload = modulate(known_labels(ready, subcarriers) if labels is None else labels, ready.modulation)
    symbols = np.empty((ready.segments + 1, ready.segment_slots, subcarriers, streams), complex)
    symbols[:, : ready.reference_slots] = data_pilots(ready.reference_slots, ready.streams_on_air)[
        :, None, ready.own_streams
    ]
    symbols[:-1, ready.reference_slots :] = payload.reshape(ready.segments, -1, subcarriers, streams)
    return symbols.reshape(-1, streams)[: ready.slots * subcarriers]


def receive(ready: Ready, heard: np.ndarray, subcarriers: int = 1) -> Reception:
    """Equalize `heard` (slots, subcarriers · antennas), in units of the noise, and compare it with the known
    sequence."""
    symbols, _, doppler = equalize(ready, heard, subcarriers)
    labels = known_labels(ready, subcarriers)
    wrong = [decide(symbols[:, stream], bits) ^ labels[:, stream] for stream, bits in enumerate(ready.modulation)]
    return Reception(
        bits=len(labels) * sum(ready.modulation),
        bit_errors=int(np.bitwise_count(wrong).sum()),
        evm=evm_of(symbols, modulate(labels, ready.modulation)),
        doppler=doppler,
        symbols=symbols,
    )
