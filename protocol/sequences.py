"""The symbol sequences that both ends derive from a message, defined without any library's random generator."""

from typing import Literal

import numpy as np

PilotKind = Literal["orthogonal", "random"]
_GAMMA = 0x9E3779B97F4A7C15


def splitmix64(seed: int, index: np.ndarray) -> np.ndarray:
    """Outputs number `index` (from zero) of the SplitMix64 generator started at `seed`."""
    z = index.astype(np.uint64)
    z *= np.uint64(_GAMMA)
    z += np.uint64((int(seed) + _GAMMA) % 2**64)
    z ^= z >> np.uint64(30)
    z *= np.uint64(0xBF58476D1CE4E5B9)
    z ^= z >> np.uint64(27)
    z *= np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return z


def qpsk(seed: int, index: np.ndarray) -> np.ndarray:
    """exp(jπ(q + ½)/2), with q the top two bits of each output."""
    return np.exp(0.5j * np.pi * (np.arange(4) + 0.5))[splitmix64(seed, index) >> np.uint64(62)]


def signs(seed: int, patterns: int, elements: int) -> np.ndarray:
    """−1 where an output's top bit is set, else +1: (patterns, elements)."""
    index = np.arange(patterns * elements).reshape(patterns, elements)
    return np.where(splitmix64(seed, index) >> np.uint64(63), -1.0, 1.0)


def tones(slots: int, rows: np.ndarray, period: int) -> np.ndarray:
    """exp(2πj·k·t / period) for slot t and row k: (slots, rows). Rows are orthogonal over each period."""
    return np.exp(2j * np.pi * (np.outer(np.arange(slots), rows) % period) / period)


def probe(slots: int, antennas: int, sync_seed: int | None = None) -> np.ndarray:
    """A terminal's sounding burst at unit total power: (slots, antennas), with slots ≥ antennas.

    Tones would hide a clock's errors: a delay only rotates them, and a carrier offset makes one look like the next.
    """
    if sync_seed is not None:
        return pilots("random", sync_seed, slots, first_row=0, antennas=antennas, rows=antennas)
    return tones(slots, np.arange(antennas), period=slots) / np.sqrt(antennas)


def pilots(kind: PilotKind, seed: int, slots: int, first_row: int, antennas: int, rows: int) -> np.ndarray:
    """One terminal's share of a pair's `rows` pilot rows, at unit total power: (slots, antennas).

    "random" is independent QPSK. "orthogonal" repeats the `rows`-point DFT under one QPSK scrambling symbol per slot.
    A chirp across the antennas keeps a slot's pilots from forming a beam, which would leave most paths unlit.
    With K subcarriers, K consecutive rows of the result make one slot.
    """
    slot = np.arange(slots)
    row = first_row + np.arange(antennas)
    if kind == "random":
        return qpsk(seed, slot[:, None] * rows + row) / np.sqrt(antennas)
    chirp = np.exp((-1j if first_row else 1j) * np.pi * np.arange(antennas) ** 2 / antennas)
    return qpsk(seed, slot)[:, None] * tones(slots, row, period=rows) * chirp / np.sqrt(antennas)
