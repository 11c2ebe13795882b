"""A narrowband estimator, run on each subcarrier of a wideband plan."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from controller.estimation.interface import ChannelEstimate
from controller.estimation.observation import Observation
from controller.estimation.plan import TrainingPlan
from controller.estimation.settings import EstimatorSettings


class PerSubcarrier:
    """`build(plan, settings, sibling)` may take whatever does not depend on the subcarrier from `sibling`."""

    def __init__(self, build: Callable[..., Any], plan: TrainingPlan, settings: EstimatorSettings) -> None:
        self._plans = plan.subcarriers
        first = build(self._plans[0], settings)
        self._estimators = [first, *(build(own, settings, sibling=first) for own in self._plans[1:])]

    def estimate(self, observation: Observation, prior: ChannelEstimate | None = None) -> ChannelEstimate:
        narrow = copy.copy(observation)
        found = []
        for f, estimator in enumerate(self._estimators):
            narrow.plan = self._plans[f]
            narrow.samples = observation.samples[:, f]
            narrow.matched = observation.matched[f]
            narrow.energy = float(np.vdot(narrow.samples, narrow.samples).real)
            narrow.deadline = observation.deadline.share(1 / (len(self._estimators) - f))
            found.append(estimator.estimate(narrow, None))
        first, second = np.mean([own.nmse for own in found], axis=0).tolist()
        return ChannelEstimate(
            h1=np.array([own.h1 for own in found]),
            h2=np.array([own.h2 for own in found]),
            nmse=(first, second),
            iterations=max(own.iterations for own in found),
        )
