"""The training plan as a linear map Φ whose size does not grow with the number of slots.

A profile's slots are rotated into the eigenvectors ("modes") of its pilot Gram matrix. At most N1 + N2 of them carry
signal, and the noise stays white. Mode j of profile p then measures y[j, p] = Σₖ pilots[k, j, p] · (A H)[p, k].
Everything is rescaled to be near 1, so that single precision serves for any physical amplitude.
"""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.observation import Observation
from controller.estimation.products import Blocks
from controller.estimation.simd import aligned, padded, planar
from controller.plan import TrainingPlan
from hw_model.jit import kernel

MAX_SIDE = 2048
"""The transforms along each axis of the surface are dense matrices."""
_LEAST_NOISE = 1e-11
"""Relative to the samples' power: about what rounding to single precision adds."""


class Sensing(NamedTuple):
    forward: Blocks
    """Aᵀ: from elements to profiles."""
    backward: Blocks
    """conj(A): from profiles to elements."""
    pilots: np.ndarray
    """Planar (2, K, modes · profiles)."""
    weights: np.ndarray
    """Each measurement's pilot energy, zero where there is none: (modes, profiles)."""
    reduce: np.ndarray
    """From `Observation.matched` to measurements: (profiles, modes, K)."""
    gain: float
    """The plan's Φ over this one, whose columns have unit mean energy."""
    measurements: int
    samples: int
    elements: int

    @classmethod
    def build(cls, plan: TrainingPlan) -> Self:
        if max(plan.ris_shape) > MAX_SIDE:
            raise ValueError(f"this estimator takes up to {MAX_SIDE} elements along a side, not {max(plan.ris_shape)}")
        values, vectors = plan.pilot_modes
        modes = max(np.count_nonzero(values, axis=1).max(), 1)
        values, rows = values[:, -modes:], vectors[:, :, -modes:].conj().mT
        reduce = rows * np.divide(1, np.sqrt(values), out=np.zeros_like(values), where=values > 0)[..., None]

        sensing, row_norm = unit_rows(plan)
        column_energy = np.sum(abs(sensing) ** 2, axis=2).ravel() @ values.sum(axis=1) / plan.elements / rows.shape[2]
        column_energy = column_energy or 1.0
        values = np.pad(values / column_energy, ((0, padded(len(values)) - len(values)), (0, 0)))
        pilots = np.zeros((rows.shape[2], *values.T.shape), complex)
        pilots[..., : len(rows)] = rows.T
        return cls(
            Blocks.pack(sensing.mT),
            Blocks.pack(sensing.conj()),
            planar((pilots * np.sqrt(values.T)).reshape(len(pilots), -1)),
            np.ascontiguousarray(values.T, np.float32),
            np.ascontiguousarray(reduce, complex),
            float(row_norm * np.sqrt(column_energy)),
            int(np.count_nonzero(values)),
            plan.selection.size,
            plan.elements,
        )

    def per_element(self, rows: int = 0) -> np.ndarray:
        """A planar buffer, by default with a row per antenna."""
        return aligned(2, rows or self.pilots.shape[1], padded(self.elements))

    def per_profile(self, rows: int = 0) -> np.ndarray:
        return aligned(2, rows or self.pilots.shape[1], self.weights.shape[1])

    def per_measurement(self) -> np.ndarray:
        return aligned(2, *self.weights.shape)


def unit_rows(plan: TrainingPlan) -> tuple[np.ndarray, float]:
    """The sensing blocks with rows of unit mean energy, and what they were divided by."""
    norm = float(np.sqrt(np.mean(abs(plan.sensing) ** 2) * plan.sensing.shape[2])) or 1.0
    return plan.sensing / norm, norm


def normalize(sensing: Sensing, observation: Observation, out: np.ndarray) -> tuple[float, float, float]:
    """Write the measurements to `out`, in units of the samples' root mean square.

    Returns the unit of H that goes with them, the noise variance, and the samples' energy outside the measurements.
    """
    power = float(observation.energy) / sensing.samples
    unit = power**0.5 or 1.0
    outside = sensing.samples * (power > 0) - _measure(sensing.reduce, observation.matched, unit, out)
    return unit / sensing.gain, min(max(float(observation.noise_var) / unit**2, _LEAST_NOISE), 1e6), outside


def export(channel: np.ndarray, scale: float, elements: int, antennas: tuple[int, int]) -> list[np.ndarray]:
    """H1 and H2 from a planar channel."""
    both = np.empty((elements, sum(antennas)), complex)
    both.real, both.imag = channel[:, :, :elements].mT
    return [scale * both[:, : antennas[0]], scale * both[:, antennas[0] :]]


@kernel
def _measure(reduce: np.ndarray, matched: np.ndarray, sample_rms: float, out: np.ndarray) -> float:
    """Write the measurements, in units of `sample_rms`, and return their energy."""
    total, scale = 0.0, 1 / sample_rms
    for p in range(reduce.shape[0]):
        for j in range(reduce.shape[1]):
            value = 0j
            for k in range(reduce.shape[2]):
                value += reduce[p, j, k] * matched[p, k]
            real, imag = value.real * scale, value.imag * scale
            out[0, j, p], out[1, j, p] = real, imag
            total += real * real + imag * imag
    return total


@kernel
def subtract_piloted(y: np.ndarray, pilots: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out[j, p] = y[j, p] − Σₖ pilots[k, j, p] · x[k, p]."""
    _, modes, profiles = y.shape
    for j in range(modes):
        for p in range(profiles):
            out[0, j, p], out[1, j, p] = y[0, j, p], y[1, j, p]
        for k in range(x.shape[1]):
            real, imag = pilots[0, k, j * profiles :], pilots[1, k, j * profiles :]
            for p in range(profiles):
                xr, xi, qr, qi = x[0, k, p], x[1, k, p], real[p], imag[p]
                out[0, j, p] -= qr * xr - qi * xi
                out[1, j, p] -= qr * xi + qi * xr


@kernel
def match_pilots(pilots: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """out[k, p] = Σⱼ conj(pilots[k, j, p]) · y[j, p]."""
    _, modes, profiles = y.shape
    for k in range(out.shape[1]):
        for p in range(profiles):
            out[0, k, p] = out[1, k, p] = 0
        for j in range(modes):
            real, imag = pilots[0, k, j * profiles :], pilots[1, k, j * profiles :]
            for p in range(profiles):
                yr, yi, qr, qi = y[0, j, p], y[1, j, p], real[p], imag[p]
                out[0, k, p] += qr * yr + qi * yi
                out[1, k, p] += qr * yi - qi * yr
