"""The training plan as a linear map Φ whose size does not grow with the number of slots.

A profile's slots are rotated into the eigenvectors ("modes") of its pilot Gram matrix. At most N1 + N2 of them carry
signal, and the noise stays white. Mode j of profile p then measures y[j, p] = Σₖ pilots[k, j, p] · (A H)[p, k].
Everything is rescaled to be near 1, so that single precision serves for any physical amplitude.

Profiles that no slot uses are left out. In a wideband plan, each profile counts once for every subcarrier: p then runs
over (subcarrier, profile), and subcarrier f sees A · diag(dispersion[f]).
"""

import math
from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.products import Blocks
from controller.estimation.linalg.simd import aligned, padded, planar
from controller.estimation.observation import Observation
from controller.estimation.plan import TrainingPlan
from hw_model.compiler.jit import kernel
from hw_model.geometry import spans

MAX_SIDE = 2048
"""The transforms along each axis of the surface are dense matrices."""
_LEAST_NOISE = 1e-11
"""Relative to the samples' power: about what rounding to single precision adds."""
_MOST_NOISE = 1e6
"""Far more than any samples can hold, and far less than what overflows."""


class Sensing(NamedTuple):
    forward: Blocks
    """Aᵀ: from elements to profiles."""
    backward: Blocks
    """conj(A): from profiles to elements."""
    pilots: np.ndarray
    """Planar (N1 + N2, modes · profiles)."""
    weights: np.ndarray
    """Each measurement's pilot energy, zero where there is none: (modes, profiles)."""
    reduce: np.ndarray
    """From `Observation.matched` to measurements: (profiles, modes, N1 + N2)."""
    origins: np.ndarray
    """Each profile's row in `Observation.matched`."""
    gain: float
    """The plan's Φ over this one, whose columns have unit mean energy."""
    measurements: int
    """The modes of all profiles that carry signal."""
    samples: int
    elements: int

    @classmethod
    def build(cls, plan: TrainingPlan) -> Self:
        if max(plan.ris_shape) > MAX_SIDE:
            raise ValueError(f"this estimator takes up to {MAX_SIDE} elements along a side, not {max(plan.ris_shape)}")
        used = _used_profiles(plan).ravel()
        narrow = plan.subcarriers if plan.band else (plan,)
        antennas = len(plan.pilots)
        energies, to_modes = _modes(narrow, used)
        inverse_roots = np.divide(1, np.sqrt(energies), out=np.zeros_like(energies), where=energies > 0)

        rows, row_norm = unit_rows(plan)
        powers = abs(dispersion(plan).reshape(len(narrow), len(rows), -1, 1)) ** 2
        row_energies = (abs(rows) ** 2 @ powers).ravel()
        column_energy = row_energies @ energies.sum(axis=1) / plan.elements / antennas or 1.0

        profiles, modes = energies.shape
        weights = np.zeros((modes, padded(profiles)))
        weights[:, :profiles] = energies.T / column_energy
        pilots = np.zeros((antennas, *weights.shape), complex)
        pilots[..., :profiles] = to_modes.T
        pilots *= np.sqrt(weights)
        per_subcarrier = math.prod(plan.profiles.shape[:2])
        return cls(
            forward=Blocks.pack(rows.mT),
            backward=Blocks.pack(rows.conj()),
            pilots=planar(pilots.reshape(antennas, -1)),
            weights=weights.astype(np.float32),
            reduce=np.ascontiguousarray(to_modes * inverse_roots[..., None], complex),
            origins=(used + per_subcarrier * np.arange(len(narrow))[:, None]).ravel(),
            gain=float(row_norm * np.sqrt(column_energy)),
            measurements=int(np.count_nonzero(weights)),
            samples=plan.selection.size * len(narrow),
            elements=plan.elements,
        )

    def per_element(self, rows: int = 0) -> np.ndarray:
        """A planar buffer, by default with a row per antenna."""
        return aligned(2, rows or self.pilots.shape[1], padded(self.elements))

    def per_profile(self, rows: int = 0) -> np.ndarray:
        return aligned(2, rows or self.pilots.shape[1], self.weights.shape[1])

    def per_measurement(self) -> np.ndarray:
        return aligned(2, *self.weights.shape)


class Normalized(NamedTuple):
    """Variances and energies are in units of the samples' mean power."""

    scale: float
    """The unit of H that goes with the measurements."""
    noise: float
    outside: float
    """The samples' energy outside the measurements."""


def _modes(narrow: tuple[TrainingPlan, ...], used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The modes' pilot energies (profiles, modes) and vectors (profiles, modes, N1 + N2), less those always empty."""
    energies = np.concatenate([own.pilot_modes[0][used] for own in narrow])
    vectors = np.concatenate([own.pilot_modes[1][used] for own in narrow])
    modes = max(np.count_nonzero(energies, axis=1).max(), 1)
    return energies[:, -modes:], vectors[:, :, -modes:].conj().mT


def _used_profiles(plan: TrainingPlan) -> np.ndarray:
    """(blocks, profiles), counted over all blocks. One that uses fewer than another is filled up with unused ones.

    The most used come first, so that those which have a given mode stand together.
    """
    blocks, count, _ = plan.profiles.shape
    uses = np.bincount(plan.selection.ravel(), minlength=blocks * count).reshape(blocks, count)
    most = np.count_nonzero(uses, axis=1).max()
    within_block = np.argsort(-uses, axis=1, kind="stable")[:, :most]
    return within_block + count * np.arange(blocks)[:, None]


def unit_rows(plan: TrainingPlan) -> tuple[np.ndarray, float]:
    """The blocks of A with rows of unit mean energy, and what Φ was divided by for that."""
    blocks = plan.profiles if plan.band else plan.sensing
    blocks = blocks.reshape(-1, blocks.shape[2])[_used_profiles(plan)]
    norm = _rms(blocks) * math.sqrt(blocks.shape[2])
    return blocks / norm, norm * (_rms(plan.waveguide) if plan.band else 1)


def dispersion(plan: TrainingPlan) -> np.ndarray:
    """The part of the waveguides' response that is not in A, at unit mean power: (subcarriers, elements)."""
    return plan.waveguide.conj() / _rms(plan.waveguide) if plan.band else np.ones((1, plan.elements), complex)


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.vdot(values, values).real / values.size) or 1.0


def normalize(sensing: Sensing, observation: Observation, out: np.ndarray) -> Normalized:
    """Write the measurements to `out`, in units of the samples' root mean square."""
    power = float(observation.energy) / sensing.samples
    unit = power**0.5 or 1.0
    matched = observation.matched.reshape(-1, sensing.reduce.shape[2])
    inside = _measure(sensing.reduce, sensing.origins, matched, unit, out)
    total = sensing.samples if power > 0 else 0
    noise = min(max(float(observation.noise_var) / unit**2, _LEAST_NOISE), _MOST_NOISE)
    return Normalized(scale=unit / sensing.gain, noise=noise, outside=total - inside)


def export(channel: np.ndarray, scale: float, elements: int, antennas: tuple[int, ...]) -> list[np.ndarray]:
    """Each terminal's H from a planar channel."""
    both = np.empty((elements, sum(antennas)), complex)
    both.real, both.imag = channel[:, :, :elements].mT
    return [scale * both[:, own] for own in spans(antennas)]


@kernel
def _measure(reduce: np.ndarray, origins: np.ndarray, matched: np.ndarray, sample_rms: float, out: np.ndarray) -> float:
    """out[j, p] = Σₖ reduce[p, j, k] · matched[origins[p], k] / sample_rms. Returns its energy."""
    total = 0.0
    scale = 1 / sample_rms
    for p in range(reduce.shape[0]):
        for j in range(reduce.shape[1]):
            value = 0j
            for k in range(reduce.shape[2]):
                value += reduce[p, j, k] * matched[origins[p], k]
            real = value.real * scale
            imag = value.imag * scale
            out[0, j, p] = real
            out[1, j, p] = imag
            total += real * real + imag * imag
    return total
