"""Measuring a UE's carrier and timing offsets on its probe, and deciding when to measure and what to correct."""

from typing import NamedTuple

import numpy as np

_MAX_SHIFT = 0.04
"""In cycles per slot: 4.8 kHz at 120 kHz."""
_STEPS = 8
"""Of Gauss–Newton at most. It starts within a grid cell of the answer, and stops once a step is small."""
_REMEMBERED = 16
"""Measurements that are pooled: more average more noise, and follow a drifting clock more slowly."""
_SIGNIFICANT = 5
"""Standard deviations from which an offset is corrected: so many that noise practically never moves a good clock."""
_JUMP = 7
"""Standard deviations from which a measurement voids the history. More, as few measurements give the scatter."""


class Offsets(NamedTuple):
    values: np.ndarray
    """How late the UE is, in slots, and how far its carrier is above the surface's, in cycles per slot."""
    variances: np.ndarray


class ProbeFit(NamedTuple):
    offsets: Offsets | None
    """None if noise drowns the probe."""
    noise: float
    """The variance of what is left."""
    freedom: int
    """The samples that show it."""


def fit_probe(heard: np.ndarray, probe: np.ndarray) -> ProbeFit:
    """From `heard` (slots, chains), under fixed profiles, and `probe` (slots, antennas).

    Fits heard[t] = exp(2πj·f·t) · (x[t] + a·x[t − 1] + b·x[t + 1]) · H by Gauss–Newton, with H eliminated. A delay of d
    slots gives a = d / (1 − d), an advance the same in b.
    """
    slots, chains = heard.shape
    antennas = probe.shape[1]
    time = np.arange(slots)[:, None] - (slots - 1) / 2
    padded = np.pad(probe, ((1, 1), (0, 0)))
    earlier = padded[:-2]
    later = padded[2:]
    shifts = np.linspace(-_MAX_SHIFT, _MAX_SHIFT, 2 * round(4 * _MAX_SHIFT * slots) + 1)
    derotated = np.exp(-2j * np.pi * shifts[:, None, None] * time) * heard
    basis, _ = np.linalg.qr(probe)
    explained = (abs(basis.conj().T @ derotated) ** 2).sum(axis=(1, 2))
    unknowns = np.array([0, 0, shifts[explained.argmax()]])
    for _ in range(_STEPS):
        a, b, shift = unknowns
        sent = probe + a * earlier + b * later
        still = np.exp(-2j * np.pi * shift * time) * heard
        fit = np.linalg.pinv(sent)
        gains = fit @ still
        residual = (still - sent @ gains).ravel()
        slopes = np.array([earlier @ gains, later @ gains, 2j * np.pi * time * (sent @ gains)])
        slopes = (slopes - sent @ (fit @ slopes)).reshape(3, -1)
        inverse = np.linalg.pinv((slopes.conj() @ slopes.T).real)
        step = inverse @ (slopes.conj() @ residual).real
        unknowns += step
        if abs(step * (1, 1, slots)).max() < 1e-3:
            break
    a, b, shift = unknowns
    left = np.vdot(residual, residual).real
    freedom = (slots - antennas) * chains
    noise = left / freedom
    fitted = antennas * chains
    signal = np.vdot(heard, heard).real - left
    # Noise alone puts `fitted` of its variances into the gains; allow six deviations more, and some for the search.
    from_noise = noise * (fitted + 6 * fitted**0.5 + 10)
    if not signal > from_noise or abs(shift) > 2 * _MAX_SHIFT:
        return ProbeFit(None, noise, freedom)
    leak = a - b
    spread = np.array([inverse[0, 0] + inverse[1, 1] - 2 * inverse[0, 1], inverse[2, 2]])
    # The part of the fitted gains that is noise tells nothing about the clocks.
    variances = noise / 2 * spread * (signal / (signal - noise * fitted)) ** 2
    offsets = Offsets(np.array([leak / (1 + abs(leak)), shift]), np.maximum(variances, 1e-18))
    return ProbeFit(offsets, noise, freedom)


class Clock(NamedTuple):
    """What is known of one UE's clocks."""

    history: tuple[Offsets, ...] = ()
    correction: tuple[float, float] = (0.0, 0.0)
    """Each offset's estimate where that is clearly not zero, so that a good clock is left alone."""

    def told(self, residual: Offsets | None) -> "Clock":
        """After a measurement that was made with `correction` applied. A jump makes the history void."""
        if residual is None:
            return self
        latest = Offsets(residual.values + self.correction, residual.variances)
        history = self.history
        if len(history) >= 3:
            mean, variance, scatter = _pool(history)
            if ((latest.values - mean) ** 2 > _JUMP**2 * (variance + scatter + latest.variances)).any():
                history = ()
        history = (*history[1 - _REMEMBERED :], latest)
        mean, variance, _ = _pool(history)
        advance, shift = np.where(mean**2 > _SIGNIFICANT**2 * variance, mean, 0).clip(-0.5, 0.5).tolist()
        return Clock(history, (advance, shift))


def _pool(history: tuple[Offsets, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weighted mean, its variance, and the scatter beyond the noise, which Doppler shifts and drift cause."""
    values = np.array([offsets.values for offsets in history])
    variances = np.array([offsets.variances for offsets in history])
    scatter = np.maximum(values.var(axis=0, ddof=1) - variances.mean(axis=0), 0) if len(values) > 1 else np.zeros(2)
    weights = 1 / (variances + scatter)
    total = weights.sum(axis=0)
    mean = (weights * values).sum(axis=0) / total
    return mean, 1 / total, scatter
