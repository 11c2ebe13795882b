"""From the UEs' antennas to the ADC codes."""

import cmath
from typing import NamedTuple

import numpy as np

from hw_model.compiler.jit import kernel_that_allocates


class Incoming(NamedTuple):
    """All UEs' paths, from their antennas to the chains' outputs."""

    seen: np.ndarray
    """WᵀPᴴ times each path's response at the surface: (subcarriers, profiles, paths)."""
    doppler: np.ndarray
    """Doppler shifts in radians per slot: (paths,)."""
    departure: np.ndarray
    """(paths, antennas)."""
    chain_gains: np.ndarray

    def with_pauses(self, pause_slots: int, slots: int, age: int) -> "Incoming":
        """For so many `slots` from `age` on, with `pause_slots` spread before them: the paths rotate meanwhile."""
        if not pause_slots:
            return self
        pause = pause_slots / slots
        # Slot t is at age + t + (t + 1) · pause, which is (age + t) · (1 + pause) + (1 − age) · pause.
        return self._replace(
            seen=self.seen * np.exp(1j * self.doppler * (1 - age) * pause), doppler=self.doppler * (1 + pause)
        )


def listen(
    incoming: Incoming,
    *,
    selection: np.ndarray,
    sent: np.ndarray,
    noise: np.ndarray,
    age: int,
    bits: int,
    unit_step: float,
) -> tuple[np.ndarray, float]:
    """The codes and the step of one burst, which begins `age` slots into the frame."""
    # Field by field, as numba is slow to work out a named tuple's type.
    signal = _combine(*incoming, selection, sent, age)
    return convert(signal, noise, bits, unit_step)


@kernel_that_allocates
def _combine(
    seen: np.ndarray,
    doppler: np.ndarray,
    departure: np.ndarray,
    gains: np.ndarray,
    selection: np.ndarray,
    sent: np.ndarray,
    first: int,
) -> np.ndarray:
    """The chains' noise-free outputs, (slots, subcarriers · chains):

    y[t, k, r] = gains[r] · Σ_p seen[k, selection[t, r], p] · exp(j·doppler[p]·(first + t)) · x[t, k, p],
    where x[t, k] = departure · sent[t, k].
    """
    chains = selection.shape[1]
    analog = np.zeros((len(selection), len(seen) * chains), np.complex128)
    for p in range(len(doppler)):
        phase = cmath.rect(1.0, doppler[p] * first)
        rotation = cmath.rect(1.0, doppler[p])
        for t in range(len(selection)):
            for k in range(len(seen)):
                excitation = 0j
                for antenna in range(sent.shape[2]):
                    excitation += departure[p, antenna] * sent[t, k, antenna]
                excitation *= phase
                for r in range(chains):
                    analog[t, k * chains + r] += seen[k, selection[t, r], p] * excitation
            phase *= rotation
    for t in range(len(analog)):
        for column in range(analog.shape[1]):
            analog[t, column] *= gains[column % chains]
    return analog


@kernel_that_allocates
def convert(signal: np.ndarray, noise: np.ndarray, bits: int, unit_step: float) -> tuple[np.ndarray, float]:
    """Gain control and clipping I/Q conversion of signal + noise (slots, chains): codes (slots, chains, 2), step."""
    slots, chains = signal.shape
    power = 0.0
    for t in range(slots):
        for chain in range(chains):
            sample = signal[t, chain] + noise[t, chain]
            power += sample.real**2 + sample.imag**2
    step = unit_step * np.sqrt(power / (2 * slots * chains))
    limit = 2.0 ** (bits - 1)
    codes = np.empty((slots, chains, 2), np.int32)
    for t in range(slots):
        for chain in range(chains):
            sample = signal[t, chain] + noise[t, chain]
            codes[t, chain, 0] = min(max(np.floor(sample.real / step), -limit), limit - 1)
            codes[t, chain, 1] = min(max(np.floor(sample.imag / step), -limit), limit - 1)
    return codes, step
