"""The chapter's estimator: OP2, solved by ADMM."""

from typing import Self

import numpy as np

from controller.estimation.interface import ChannelEstimate
from controller.estimation.linalg.products import mix
from controller.estimation.linalg.simd import aligned
from controller.estimation.linear.sensing import Sensing, export, normalize
from controller.estimation.linear.spectrum import Spectrum
from controller.estimation.linear.splitting import RELAXATION, Splitting, agree
from controller.estimation.observation import Observation
from controller.estimation.settings import EstimatorSettings
from controller.plan import TrainingPlan
from hw_model.jit import kernel, kernel_that_allocates

MAX_ITERATIONS = 200
# For the predicted error, set on emulated frames.
_PRIOR_OVER_ESTIMATE, _DIFFUSE_SHARE = 4.3, 0.003
"""The penalties do about as well as a linear estimator with this prior: the beams' powers, and some spread evenly."""
_MISSING_SHARE = 0.6
"""Of its error, what the channel's energy exceeds the estimate's by."""
_BEAM_ALLOWANCE = 1.2
"""Most channels lie outside the profiles' common beam, and are stronger than the samples show."""


class Admm:
    """Minimizes τ_Y ‖H‖_* + τ_Z ‖Z‖₁ + ½ ‖samples − plan.receive(H)‖², where Z is H in the DFT beamspace."""

    def __init__(self, plan: TrainingPlan, settings: EstimatorSettings, sibling: Self | None = None) -> None:
        """`sibling` serves another subcarrier of the same training, and lends its buffers, transforms and spectrum."""
        self._plan, self._settings = plan, settings
        sensing = self._sensing = Sensing.build(plan)
        self._measured = sensing.per_measurement()
        self._split: Splitting = sibling._split.serving(plan, sensing) if sibling else Splitting.build(plan, sensing)
        self._spectrum: Spectrum = sibling._spectrum if sibling else Spectrum(plan, sensing)
        self._buffers: tuple[np.ndarray, ...] = (
            sibling._buffers
            if sibling
            else (aligned(2, *[len(plan.pilots)] * 2), *(sensing.per_element() for _ in range(5)))
        )

    def weights(self, noise_var: float) -> tuple[float, float]:
        """τ_Y and τ_Z: fixed shares of the spectral norm and of the entries that noise alone gives the gradient."""
        deviation = self._sensing.gain * np.sqrt(noise_var)
        return 0.085 * deviation * (self._plan.elements**0.5 + len(self._plan.pilots) ** 0.5), 0.25 * deviation

    def estimate(self, observation: Observation, prior: ChannelEstimate | None = None) -> ChannelEstimate:
        sensing, settings = self._sensing, self._settings
        scale, noise, outside = normalize(sensing, observation, self._measured)
        low_rank, sparse = (weight / sensing.gain for weight in self.weights(noise))
        entry_rms = (max(sensing.samples - outside, noise) / (sensing.elements * len(self._plan.pilots))) ** 0.5
        rho, limit = 2 * sparse / entry_rms, settings.max_iterations or MAX_ITERATIONS
        tolerance = min(0.3 * noise**0.5 / entry_rms, 0.02) if settings.tolerance is None else settings.tolerance
        iterations = _iterate(
            sensing, self._split, (self._measured, *self._buffers), low_rank, sparse, rho, float(tolerance), limit
        )
        h1, h2 = export(self._split.channel, scale, sensing.elements, self._plan.ue_antennas)
        return ChannelEstimate(h1, h2, nmse=self._nmse(noise, outside), iterations=iterations)

    def _nmse(self, noise: float, outside: float) -> tuple[float, float]:
        beams, first = self._buffers[-1][..., : self._plan.elements], self._plan.ue_antennas[0]
        power = beams[0] ** 2 + beams[1] ** 2
        found = float(power[:first].sum()), float(power[first:].sum())
        for own, energy in zip((power[:first], power[first:]), found, strict=True):
            own += _DIFFUSE_SHARE * energy / own.size
        errors = self._spectrum.errors(_PRIOR_OVER_ESTIMATE * power, noise)
        # Samples that are mostly noise give an estimate that is mostly noise, and far larger than the channel.
        samples, spare = self._sensing.samples, self._sensing.samples - self._sensing.measurements
        noise = min(noise, 1.1 * outside / spare) if spare > 100 else noise
        signal = max(samples * (1 - noise), noise * samples**0.5)
        swamped = sum(found) / (_BEAM_ALLOWANCE * signal) if noise > 0.5 else 0
        one, other = (
            max(error / (own + _MISSING_SHARE * error), swamped) if own else 1.0
            for error, own in zip(errors, found, strict=True)
        )
        return one, other


@kernel
def _iterate(
    sensing: Sensing,
    split: Splitting,
    buffers: tuple[np.ndarray, ...],
    low_rank_weight: float,
    sparse_weight: float,
    rho: float,
    tolerance: float,
    limit: int,
) -> int:
    """The two penalties each hold a copy of the beamspace, with weight ρ/2. A unitary map keeps the nuclear norm."""
    y, shrinker, rank_state, sparse_state, low_rank, sparse, beams = buffers
    for state in (rank_state, sparse_state, split.fit):
        state.fill(0)
    for iteration in range(limit):
        _shrink_singular_values(rank_state, 2 * low_rank_weight / rho, shrinker, low_rank)
        _shrink_entries(sparse_state, 2 * sparse_weight / rho, sparse)
        _reflect(
            low_rank.reshape(-1),
            rank_state.reshape(-1),
            sparse.reshape(-1),
            sparse_state.reshape(-1),
            beams.reshape(-1),
        )
        moved = agree(sensing, split, y, rho, beams)
        for state, copy in ((rank_state, low_rank), (sparse_state, sparse)):
            moved += _advance(state.reshape(-1), copy.reshape(-1), beams.reshape(-1)) / 2
        if moved < tolerance**2 * _energy(beams.reshape(-1)) or (tolerance > 0 and moved == 0):
            return iteration + 1
    return limit


@kernel
def _energy(x: np.ndarray) -> float:
    total = np.float32(0)
    for i in range(len(x)):
        total += x[i] * x[i]
    return np.float64(total)


@kernel
def _reflect(
    first: np.ndarray, first_state: np.ndarray, second: np.ndarray, second_state: np.ndarray, out: np.ndarray
) -> None:
    """The mean of the two copies' reflections 2 · copy − state."""
    for i in range(len(out)):
        out[i] = first[i] + second[i] - np.float32(0.5) * (first_state[i] + second_state[i])


@kernel
def _advance(state: np.ndarray, copy: np.ndarray, agreed: np.ndarray) -> float:
    """The Douglas–Rachford update state += RELAXATION · (agreed − copy). Returns ‖agreed − copy‖²."""
    moved = np.float32(0)
    for i in range(len(state)):
        step = agreed[i] - copy[i]
        state[i] += np.float32(RELAXATION) * step
        moved += step * step
    return np.float64(moved)


@kernel
def _shrink_entries(x: np.ndarray, threshold: float, out: np.ndarray) -> None:
    """The soft threshold: out = x · max(1 − threshold / |x|, 0)."""
    cut = np.float32(threshold)
    for k in range(x.shape[1]):
        for n in range(x.shape[2]):
            real, imag = x[0, k, n], x[1, k, n]
            size = np.sqrt(real * real + imag * imag)
            kept = (size - cut) / size if size > cut else np.float32(0)
            out[0, k, n], out[1, k, n] = kept * real, kept * imag


@kernel_that_allocates
def _shrink_singular_values(x: np.ndarray, threshold: float, shrinker: np.ndarray, out: np.ndarray) -> None:
    """With x xᴴ = V s² Vᴴ, out = V max(1 − threshold / s, 0) Vᴴ x: only a K×K matrix is decomposed."""
    width = x.shape[1]
    gram = np.empty((width, width), np.complex128)
    for k in range(width):
        for other in range(k + 1):
            real = imag = np.float32(0)
            for n in range(x.shape[2]):
                real += x[0, k, n] * x[0, other, n] + x[1, k, n] * x[1, other, n]
                imag += x[1, k, n] * x[0, other, n] - x[0, k, n] * x[1, other, n]
            gram[k, other], gram[other, k] = complex(real, imag), complex(real, -imag)
    kept, vectors = np.linalg.eigh(gram)
    for i in range(width):
        kept[i] = 1 - threshold / np.sqrt(kept[i]) if kept[i] > threshold**2 else 0
    for k in range(width):
        for other in range(width):
            entry = 0j
            for i in range(width):
                entry += kept[i] * vectors[k, i] * np.conj(vectors[other, i])
            shrinker[0, k, other], shrinker[1, k, other] = entry.real, entry.imag
    mix(shrinker, x, out)
