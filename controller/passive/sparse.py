"""A cascaded channel of few paths, from the link as measured under a few random patterns.

The patterns take two states, φₙ = centre ± reach, and each element has either sign equally often. So the link's
deviation from its mean is reach · Σₙ s[p, n] · Cₙ: what an RF chain would hear of C through the profile s[p]. And a
pair of the two hops' paths is one wave across the elements. So the receiving surface's estimator finds C as it is.

A wave also advances evenly in phase along the receiver's antennas, as a delay does over subcarriers. On one subcarrier
the antennas therefore take the subcarriers' place, and all are fitted together. On several, they are fitted in turn.
"""

from typing import NamedTuple

import numpy as np

from controller.deadline import NEVER, Deadline
from controller.estimation.observation import Observation
from controller.estimation.refined import Refined
from controller.estimation.settings import EstimatorSettings
from controller.passive.method import Found, Measured, TwoStates
from controller.plan import TrainingPlan
from hw_model.surface import Surface


class _Fitted(NamedTuple):
    cascade: np.ndarray
    error: float
    """Relative and squared, as the estimator expects it."""
    paths: int


class Sparse:
    def __init__(self, surface: Surface, patterns: int, antennas: tuple[int, int], seed: int) -> None:
        """`antennas` are the receiver's, then the sender's."""
        alternating = np.arange(patterns)[:, None] % 2 == np.arange(surface.elements) % 2
        negative = np.random.default_rng(seed).permuted(alternating, axis=0)
        signs = np.where(negative, -1.0, 1.0)
        self._mean_signs = signs.mean(axis=0)
        """Zero, unless the number of patterns is odd."""
        self._states = TwoStates(surface.reflection)
        self.patterns = self._states.patterns(negative)
        self._wideband = bool(surface.band)
        plan = _plan(surface, signs - self._mean_signs, antennas)
        self._observation = Observation(plan)
        self._estimator = Refined(plan, EstimatorSettings())

    def estimate(self, measured: Measured, deadline: Deadline = NEVER) -> Found:
        assert measured.deviations is not None
        reach = self._states.reach
        heard = measured.deviations / reach
        self._observation.noise_var = measured.error_var * float(np.mean(abs(reach) ** -2))
        fit = self._fit_in_turn if self._wideband else self._fit_together
        cascade, error, paths = fit(heard, deadline)
        link = self._states.link(cascade, measured, mean_signs=self._mean_signs)
        return Found(link=link, reflection=None, link_error=error, lost_share=error, paths=paths)

    def _fit_together(self, heard: np.ndarray, deadline: Deadline) -> _Fitted:
        """`heard` is (patterns, Nr, Nt)."""
        fitted = self._fit(heard, deadline)
        return fitted._replace(cascade=fitted.cascade.swapaxes(0, 1))

    def _fit_in_turn(self, heard: np.ndarray, deadline: Deadline) -> _Fitted:
        """`heard` is (patterns, K, Nr, Nt). Each of the receiver's eigenbeams has fewer paths than an antenna."""
        receivers = heard.shape[-2]
        rows = heard.swapaxes(-1, -2).reshape(-1, receivers)
        _, beams = np.linalg.eigh(rows.T @ rows.conj())
        beams = beams[:, ::-1]  # the strongest first
        by_beam = beams.conj().T @ heard
        fits = [self._fit(by_beam[:, :, beam], deadline.share(1 / (receivers - beam))) for beam in range(receivers)]
        cascades, errors, paths = zip(*fits, strict=True)
        energies = [np.vdot(cascade, cascade).real for cascade in cascades]
        error = float(np.average(errors, weights=energies)) if any(energies) else 1.0
        return _Fitted(beams @ np.stack(cascades, axis=-2), error=error, paths=max(paths))

    def _fit(self, heard: np.ndarray, deadline: Deadline) -> _Fitted:
        """`heard` is (patterns, the plan's subcarriers, Nt), and the cascade (those subcarriers, elements, Nt)."""
        observation = self._observation
        observation.reset()
        observation.deadline = deadline
        observation.add(heard.T)
        estimate = self._estimator.estimate(observation)
        assert estimate.nmse and estimate.paths
        return _Fitted(estimate.h1, error=estimate.nmse[0], paths=len(estimate.paths[0].gains))


def _plan(surface: Surface, profiles: np.ndarray, antennas: tuple[int, int]) -> TrainingPlan:
    """A chain for each pattern, and a slot for each of the sender's antennas. The second terminal is silent.

    The spacing is left at half a wavelength, where the directions cover every step of phase between two elements: the
    sum of two hops' directions may lie beyond those that one wave can have.
    """
    receivers, senders = antennas
    band = np.arange(receivers, dtype=float) if surface.subcarrier_hz is None else surface.subcarrier_hz
    return TrainingPlan(
        profiles=profiles[None],
        selection=np.tile(np.arange(len(profiles)), (senders, 1)),
        pilots=np.repeat(np.eye(senders + 1, senders)[..., None], len(band), axis=2),
        waveguide=np.ones((len(band), surface.elements)),
        ris_shape=surface.shape,
        ue_antennas=(senders, 1),
        subcarrier_hz=band,
        carrier_hz=surface.carrier_hz,
    )
