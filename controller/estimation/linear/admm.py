"""The chapter's estimator: OP2, solved by ADMM."""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.interface import ChannelEstimate
from controller.estimation.linalg.products import mix
from controller.estimation.linalg.simd import aligned
from controller.estimation.linear.sensing import Sensing, export, normalize
from controller.estimation.linear.spectrum import Spectrum
from controller.estimation.linear.splitting import RELAXATION, Splitting, agree
from controller.estimation.observation import Observation
from controller.estimation.plan import TrainingPlan
from controller.estimation.settings import EstimatorSettings
from controller.processor.deadline import Pace
from hw_model.compiler.jit import kernel, kernel_that_allocates

MAX_ITERATIONS = 200
# All of these were set by trial on emulated frames.
_LOW_RANK_SHARE = 0.085
_SPARSE_SHARE = 0.25
"""Of what noise alone gives the gradient. Larger penalties remove more noise, and more of the channel."""
_TOLERANCE_IN_NOISE = 0.3
_LARGEST_TOLERANCE = 0.02
"""A step that is small beside the noise, and beside the estimate, is the last. Less costs iterations for no gain."""
# These make the mean predicted error meet the mean error.
_PRIOR_OVER_ESTIMATE = 4.3
_DIFFUSE_SHARE = 0.003
"""The penalties do about as well as a linear estimator with this prior: the beams' powers, and some spread evenly."""
_MISSING_SHARE = 0.6
"""Of its error, what the channel's energy exceeds the estimate's by."""
_BEAM_ALLOWANCE = 1.2
"""Most channels lie outside the profiles' common beam, and are stronger than the samples show."""


class Penalties(NamedTuple):
    low_rank: float
    """τ_Y."""
    sparse: float
    """τ_Z."""


class _Copies(NamedTuple):
    """Each penalty has a copy of the beamspace, and a Douglas–Rachford state. All are planar."""

    low_rank: np.ndarray
    low_rank_state: np.ndarray
    sparse: np.ndarray
    sparse_state: np.ndarray
    agreed: np.ndarray
    shrinker: np.ndarray
    """Room for `_shrink_singular_values`."""

    @classmethod
    def build(cls, sensing: Sensing, antennas: int) -> Self:
        return cls(
            low_rank=sensing.per_element(),
            low_rank_state=sensing.per_element(),
            sparse=sensing.per_element(),
            sparse_state=sensing.per_element(),
            agreed=sensing.per_element(),
            shrinker=aligned(2, antennas, antennas),
        )


class Admm:
    """Minimizes τ_Y ‖H‖_* + τ_Z ‖Z‖₁ + ½ ‖samples − plan.receive(H)‖², where Z is H in the DFT beamspace."""

    def __init__(self, plan: TrainingPlan, settings: EstimatorSettings, sibling: Self | None = None) -> None:
        """`sibling` serves another subcarrier of the same training, and lends its buffers, transforms and spectrum."""
        self._plan = plan
        self._settings = settings
        sensing = Sensing.build(plan)
        self._sensing = sensing
        self._pace = Pace()
        self._measured = sensing.per_measurement()
        self._split: Splitting = sibling._split.serving(plan, sensing) if sibling else Splitting.build(plan, sensing)
        self._spectrum: Spectrum = sibling._spectrum if sibling else Spectrum(plan, sensing)
        self._copies: _Copies = sibling._copies if sibling else _Copies.build(sensing, len(plan.pilots))

    def weights(self, noise_var: float) -> Penalties:
        """Fixed shares of the spectral norm and of the entries that noise alone gives the gradient."""
        deviation = self._sensing.gain * np.sqrt(noise_var)
        spectral_norm = deviation * (self._plan.elements**0.5 + len(self._plan.pilots) ** 0.5)
        return Penalties(low_rank=_LOW_RANK_SHARE * spectral_norm, sparse=_SPARSE_SHARE * deviation)

    def estimate(self, observation: Observation, prior: ChannelEstimate | None = None) -> ChannelEstimate:
        sensing = self._sensing
        limit = self._pace.affordable(
            observation.deadline, most=self._settings.max_iterations or MAX_ITERATIONS, least=1
        )
        self._pace.begin()
        scale, noise, outside = normalize(sensing, observation, out=self._measured)
        weights = self.weights(noise)
        penalties = Penalties(low_rank=weights.low_rank / sensing.gain, sparse=weights.sparse / sensing.gain)
        entries = sensing.elements * len(self._plan.pilots)
        entry_rms = (max(sensing.samples - outside, noise) / entries) ** 0.5
        tolerance = self._settings.tolerance
        if tolerance is None:
            tolerance = min(_TOLERANCE_IN_NOISE * noise**0.5 / entry_rms, _LARGEST_TOLERANCE)
        iterations = _iterate(
            sensing,
            self._split,
            self._copies,
            self._measured,
            penalties,
            rho=2 * penalties.sparse / entry_rms,
            tolerance=float(tolerance),
            limit=limit,
        )
        h1, h2 = export(self._split.channel, scale, sensing.elements, self._plan.ue_antennas)
        nmse = self._nmse(noise=noise, outside=outside)
        self._pace.end(iterations)
        return ChannelEstimate.unchecked(h1=h1, h2=h2, nmse=nmse, iterations=iterations)

    def _nmse(self, noise: float, outside: float) -> tuple[float, float]:
        real, imag = self._copies.agreed[..., : self._plan.elements]
        power = real**2 + imag**2
        found = []
        for own in np.split(power, self._plan.ue_antennas[:1]):
            energy = float(own.sum())
            found.append(energy)
            own += _DIFFUSE_SHARE * energy / own.size
        errors = self._spectrum.errors(_PRIOR_OVER_ESTIMATE * power, noise)
        least = self._nmse_if_swamped(found=sum(found), noise=noise, outside=outside)
        first, second = (
            max(error / (energy + _MISSING_SHARE * error), least) if energy else 1.0
            for error, energy in zip(errors, found, strict=True)
        )
        return first, second

    def _nmse_if_swamped(self, found: float, noise: float, outside: float) -> float:
        """Samples that are mostly noise give an estimate that is mostly noise, and far larger than the channel."""
        samples = self._sensing.samples
        spare = samples - self._sensing.measurements
        if spare > 100:  # then their mean power is within a tenth of the noise
            noise = min(noise, 1.1 * outside / spare)
        if noise <= 0.5:
            return 0.0
        signal = max(samples * (1 - noise), noise * samples**0.5)
        return found / (_BEAM_ALLOWANCE * signal)


@kernel
def _iterate(
    sensing: Sensing,
    split: Splitting,
    copies: _Copies,
    y: np.ndarray,
    penalties: Penalties,
    rho: float,
    tolerance: float,
    limit: int,
) -> int:
    """The two penalties each hold a copy of the beamspace, with weight ρ/2. A unitary map keeps the nuclear norm."""
    for state in (copies.low_rank_state, copies.sparse_state, split.fit):
        state.fill(0)
    low_rank = copies.low_rank.reshape(-1)
    low_rank_state = copies.low_rank_state.reshape(-1)
    sparse = copies.sparse.reshape(-1)
    sparse_state = copies.sparse_state.reshape(-1)
    agreed = copies.agreed.reshape(-1)
    for iteration in range(limit):
        _shrink_singular_values(copies.low_rank_state, 2 * penalties.low_rank / rho, copies.shrinker, copies.low_rank)
        _shrink_entries(copies.sparse_state, 2 * penalties.sparse / rho, out=copies.sparse)
        _reflect(first=low_rank, first_state=low_rank_state, second=sparse, second_state=sparse_state, out=agreed)
        moved = agree(sensing, split, y, rho, beams=copies.agreed)
        moved += _advance(state=low_rank_state, copy=low_rank, agreed=agreed) / 2
        moved += _advance(state=sparse_state, copy=sparse, agreed=agreed) / 2
        if moved < tolerance**2 * _energy(agreed) or (tolerance > 0 and moved == 0):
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
            out[0, k, n] = kept * real
            out[1, k, n] = kept * imag


@kernel_that_allocates
def _shrink_singular_values(x: np.ndarray, threshold: float, shrinker: np.ndarray, out: np.ndarray) -> None:
    """With x xᴴ = V s² Vᴴ, out = V max(1 − threshold / s, 0) Vᴴ x: only a matrix of a row per antenna is decomposed."""
    width = x.shape[1]
    gram = np.empty((width, width), np.complex128)
    for k in range(width):
        for other in range(k + 1):
            real = np.float32(0)
            imag = np.float32(0)
            for n in range(x.shape[2]):
                real += x[0, k, n] * x[0, other, n] + x[1, k, n] * x[1, other, n]
                imag += x[1, k, n] * x[0, other, n] - x[0, k, n] * x[1, other, n]
            gram[k, other] = complex(real, imag)
            gram[other, k] = complex(real, -imag)
    squares, vectors = np.linalg.eigh(gram)
    kept = np.empty(width)
    for i in range(width):
        kept[i] = 1 - threshold / np.sqrt(squares[i]) if squares[i] > threshold**2 else 0
    for k in range(width):
        for other in range(width):
            entry = 0j
            for i in range(width):
                entry += kept[i] * vectors[k, i] * np.conj(vectors[other, i])
            shrinker[0, k, other] = entry.real
            shrinker[1, k, other] = entry.imag
    mix(shrinker, x, out)
