"""Finding the few waves of a cascaded channel C in what was heard under patterns of random signs.

Under pattern p the link deviates from its mean by Σₙ s[p, n] · Cₙ, less the signs' own mean: what an RF chain would
hear of C through a profile. And a pair of the two hops' paths is one wave across the elements. So the receiving
surface's estimator finds C as it is.

A wave also advances evenly in phase along the receiver's antennas, as a delay does over subcarriers. On one subcarrier
the antennas therefore take the subcarriers' place, and all are fitted together. On several, they are fitted in turn.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from controller.estimation.interface import Paths
from controller.estimation.observation import Observation
from controller.estimation.plan import TrainingPlan
from controller.estimation.refined import Refined
from controller.estimation.settings import EstimatorSettings
from controller.processor.deadline import NEVER, Deadline
from protocol import sequences
from protocol.path_report import Sizes, Waves

_KEPT_FITS = 8
"""A pair's scans keep to a few sizes."""


class Fitted(NamedTuple):
    cascade: np.ndarray
    error: float
    """Relative and squared, as the estimator expects it."""
    paths: Paths
    """With subcarriers, those of the receiver's strongest beam."""


class WaveFit:
    def __init__(
        self, signs: np.ndarray, sizes: Sizes, carrier_hz: float | None = None, subcarrier_hz: np.ndarray | None = None
    ) -> None:
        """The plan has a chain for each pattern and a slot for each of the sender's antennas; its second UE is silent.

        Its spacing is half a wavelength, where the directions cover every step of phase between two elements: the sum
        of two hops' directions may lie beyond those that one wave can have.
        """
        ny, nz, receivers, senders = sizes
        self._wideband = subcarrier_hz is not None
        band = np.arange(receivers, dtype=float) if subcarrier_hz is None else subcarrier_hz
        plan = TrainingPlan(
            profiles=(signs - signs.mean(axis=0))[None],
            selection=np.tile(np.arange(len(signs)), (senders, 1)),
            pilots=np.repeat(np.eye(senders + 1, senders)[..., None], len(band), axis=2),
            waveguide=np.ones((len(band), ny * nz)),
            ris_shape=(ny, nz),
            ue_antennas=(senders, 1),
            carrier_hz=carrier_hz,
            subcarrier_hz=band,
        )
        self._observation = Observation(plan)
        self._estimator = Refined(plan, EstimatorSettings())

    def fit(self, deviations: np.ndarray, noise_var: float, deadline: Deadline = NEVER) -> Fitted:
        """From `deviations` (patterns, …, Nr, Nt) to a cascade (…, elements, Nr, Nt)."""
        self._observation.noise_var = noise_var
        if self._wideband:
            return self._fit_one_by_one(deviations, deadline)
        fitted = self._estimate(deviations, deadline)
        return fitted._replace(cascade=fitted.cascade.swapaxes(0, 1))

    def _fit_one_by_one(self, deviations: np.ndarray, deadline: Deadline) -> Fitted:
        """Each of the receiver's eigenbeams has fewer paths than an antenna."""
        receivers = deviations.shape[-2]
        rows = deviations.mT.reshape(-1, receivers)
        _, beams = np.linalg.eigh(rows.T @ rows.conj())
        beams = beams[:, ::-1]  # the strongest first
        by_beam = np.moveaxis(beams.conj().T @ deviations, -2, 0)
        fits = [self._estimate(own, deadline.share(1 / (receivers - beam))) for beam, own in enumerate(by_beam)]
        cascades, errors, paths = zip(*fits, strict=True)
        energies = [np.vdot(cascade, cascade).real for cascade in cascades]
        error = float(np.average(errors, weights=energies)) if any(energies) else 1.0
        return Fitted(beams @ np.stack(cascades, axis=-2), error=error, paths=paths[0])

    def _estimate(self, heard: np.ndarray, deadline: Deadline) -> Fitted:
        """`heard` is (patterns, the plan's subcarriers, Nt), and the cascade (those subcarriers, elements, Nt)."""
        observation = self._observation
        observation.reset()
        observation.deadline = deadline
        observation.add(heard.T)
        estimate = self._estimator.estimate(observation)
        assert estimate.nmse and estimate.paths
        return Fitted(estimate.h1, error=estimate.nmse[0], paths=estimate.paths[0])


class WaveFinder:
    """The same fit for a receiver, which then reports only the waves."""

    def __init__(self) -> None:
        _warm_up()
        self._fits = lru_cache(_KEPT_FITS)(_narrowband_fit)

    def __call__(self, deviations: np.ndarray, noise_var: float, sizes: Sizes, seed: int) -> tuple[Waves, float]:
        _, error, paths = self._fits(len(deviations), sizes, seed).fit(deviations, noise_var)
        uy, uz, ud = paths.cosines.T
        assert paths.delays_s is not None
        return Waves(paths.gains, np.column_stack([-uy / 2, -uz / 2, -paths.delays_s, ud / 2])), error


def _narrowband_fit(patterns: int, sizes: Sizes, seed: int) -> WaveFit:
    return WaveFit(sequences.signs(seed, patterns, sizes[0] * sizes[1]), sizes)


@cache
def _warm_up() -> None:
    """No frame must wait for the compiler."""
    sums = sequences.signs(0, 8, 4).sum(axis=1)
    _narrowband_fit(8, (2, 2, 2, 2), 0).fit(np.multiply.outer(sums - sums.mean(), np.ones((2, 2))), noise_var=0.01)
