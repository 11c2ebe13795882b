"""The data phase: Gray-coded square QAM between reference symbols, and its linear MMSE reception."""

from functools import cache
from typing import NamedTuple

import numpy as np

from protocol import sequences
from protocol.messages import Ready
from ue_emulator.channel_tracker import references, track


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


def modulate(labels: np.ndarray, bits: int) -> np.ndarray:
    """A label's upper half picks I, its lower half Q."""
    levels, _, _ = _axis(bits)
    return levels[labels >> bits // 2] + 1j * levels[labels % len(levels)]


def decide(symbols: np.ndarray, bits: int) -> np.ndarray:
    _, labels, unit = _axis(bits)
    rails = np.stack([symbols.real, symbols.imag]) / (2 * unit) + len(labels) / 2
    in_phase, quadrature = labels[rails.clip(0, len(labels) - 1).astype(int)]
    return in_phase << bits // 2 | quadrature


def _payload(ready: Ready, subcarriers: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The payload's slots, counted from the start of the phase; labels and symbols (slots · subcarriers, streams)."""
    streams = len(ready.modulation)
    slot = np.arange(ready.slots)
    slot = slot[slot % ready.segment_slots >= ready.reference_slots]
    width = subcarriers * streams
    words = sequences.splitmix64(ready.seed, slot[:, None] * width + np.arange(width)).reshape(-1, streams)
    labels = (words >> (64 - np.array(ready.modulation, np.uint64))).astype(int)
    symbols = np.column_stack([modulate(labels[:, i], bits) for i, bits in enumerate(ready.modulation)])
    return slot, labels, symbols


def _reference_slots(ready: Ready) -> np.ndarray:
    return ready.segment_slots * np.arange(ready.segments + 1)[:, None] + np.arange(ready.reference_slots)


def transmit(ready: Ready, subcarriers: int = 1) -> np.ndarray:
    """The whole phase before precoding: (slots · subcarriers, streams). All subcarriers carry the same references."""
    streams = len(ready.modulation)
    slots, _, payload = _payload(ready, subcarriers)
    symbols = np.empty((ready.slots, subcarriers, streams), complex)
    symbols[slots] = payload.reshape(-1, subcarriers, streams)
    symbols[_reference_slots(ready)] = references(ready.reference_slots, streams)[:, None]
    return symbols.reshape(-1, streams)


def receive(ready: Ready, heard: np.ndarray, subcarriers: int = 1) -> Reception:
    """Equalize `heard` (slots, subcarriers · antennas), in units of the noise, and compare it with what was sent.

    Each subcarrier's channel G (antennas, streams) comes from `channel_tracker`.
    x̂ = F·y / diag(F·G), with F = (GᴴG + I)⁻¹Gᴴ.
    """
    slots, labels, sent = _payload(ready, subcarriers)
    heard = heard.astype(complex)
    channel, doppler = track(ready, heard)
    count, streams = labels.shape
    channel = channel.reshape(count, -1, streams)
    heard = heard[slots].reshape(count, -1, 1)
    adjoint = channel.conj().swapaxes(1, 2)
    gram = adjoint @ channel
    # The relative term keeps the inverse alive when a huge, rank-deficient channel swamps the identity.
    loaded = gram + np.eye(streams) * (1 + 1e-13 * abs(gram).max())
    solved = np.linalg.solve(loaded, np.concatenate([gram, adjoint @ heard], axis=2))
    own_gains = np.einsum("tii->ti", solved[..., :-1]).real
    symbols = solved[..., -1] / np.maximum(own_gains, 1e-12)
    wrong = [decide(symbols[:, i], bits) ^ labels[:, i] for i, bits in enumerate(ready.modulation)]
    evm = min(float(np.sqrt(np.mean(abs(symbols - sent) ** 2))), 1e6)
    return Reception(
        bits=count * sum(ready.modulation),
        bit_errors=int(np.bitwise_count(wrong).sum()),
        evm=evm,
        doppler=doppler,
        symbols=symbols,
    )
