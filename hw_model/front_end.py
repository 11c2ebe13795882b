"""From the UEs' antennas to the ADC codes."""

import numpy as np

from hw_model.jit import kernel_that_allocates


@kernel_that_allocates
def listen(
    paths: tuple[np.ndarray, np.ndarray, np.ndarray],
    slots: tuple[np.ndarray, np.ndarray, np.ndarray],
    start: int,
    stop: int,
    age: int,
    bits: int,
    unit_step: float,
) -> tuple[np.ndarray, float]:
    """The codes and the step of one burst. `slots` holds the selection, the sent samples and the noise of all."""
    (seen, turn, departure), (selection, sent, noise) = paths, slots
    signal = _combine(seen, turn, departure, selection[start:stop], sent[start:stop], age + start)
    return convert(signal, noise[start:stop], bits, unit_step)


@kernel_that_allocates
def _combine(
    seen: np.ndarray, turn: np.ndarray, departure: np.ndarray, selection: np.ndarray, sent: np.ndarray, first: int
) -> np.ndarray:
    """The chains' noise-free outputs y[t, r] = Σ_p seen[selection[t, r], p] · exp(j·turn[p]·(first + t)) · (B s_t)[p].

    seen (profiles, paths) is WᵀPᴴ times each path's response at the surface, turn (paths,) its Doppler shift in
    radians per slot, B = departure (paths, antennas), and s_t the rows of sent (slots, antennas).
    """
    analog = np.zeros(selection.shape, np.complex128)
    phase, rotation = np.exp(1j * turn * first), np.exp(1j * turn)
    excitation = np.empty(len(turn), np.complex128)
    for t in range(len(selection)):
        for p in range(len(turn)):
            total = 0j
            for k in range(sent.shape[1]):
                total += departure[p, k] * sent[t, k]
            excitation[p] = total * phase[p]
            phase[p] *= rotation[p]
        for chain in range(selection.shape[1]):
            for p in range(len(turn)):
                analog[t, chain] += seen[selection[t, chain], p] * excitation[p]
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
