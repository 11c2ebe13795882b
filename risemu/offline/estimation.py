"""Estimating the channels from captures."""

import time
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from controller.estimation.interface import ChannelEstimate, Estimator, make_estimator
from controller.estimation.observation import Observation
from controller.estimation.plan import TrainingPlan
from controller.estimation.settings import EstimatorSettings
from hw_model import checks
from risemu.errors import blamed_on_input
from risemu.formats.captures.files import Capture
from risemu.offline.noise import estimate_noise


@dataclass(frozen=True, eq=False)
class Replay:
    estimate: ChannelEstimate
    noise_var: float
    """The capture's, or else an estimate."""
    elapsed_us: float
    """One warm estimate: everything that depends on the samples."""
    setup_us: float
    """What depends on the training plan alone."""


class Replayer:
    """Consecutive captures with the same plan share its set-up."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._prepared: tuple[TrainingPlan, Estimator, float] | None = None

    def replay(self, capture: Capture) -> Replay:
        with threadpool_limits(1), blamed_on_input(self._settings.name):
            plan, amplitudes = capture.to_plan()
            if self._prepared is None:
                # So that compiling is not timed. A plan caches its factors, so this needs one of its own.
                make_estimator(capture.to_plan()[0], self._settings)
            if self._prepared is None or not _same(self._prepared[0], plan):
                begun = time.perf_counter()
                self._prepared = plan, make_estimator(plan, self._settings), 1e6 * (time.perf_counter() - begun)
            plan, estimator, setup_us = self._prepared
            observation = Observation(plan)
            samples = np.ascontiguousarray(capture.samples, complex)
            observation.add(samples)
            observation.noise_var = estimate_noise(observation) if capture.noise_var is None else capture.noise_var
            for _ in ("cold", "warm"):
                begun = time.perf_counter()
                observation.reset()
                observation.add(samples)
                found = estimator.estimate(observation, None).divided_by(amplitudes)
            elapsed_us = 1e6 * (time.perf_counter() - begun)
            return Replay(found.checked(plan), observation.noise_var, elapsed_us, setup_us)


def _same(old: TrainingPlan, new: TrainingPlan) -> bool:
    """Undoing power control leaves rounding errors in the pilots."""
    names = ("ris_shape", "ue_antennas", "selection", "waveguide", "profiles")
    geometry = ("spacing_wavelengths", "carrier_hz", "subcarrier_hz")
    equal = all(np.array_equal(getattr(old, name), getattr(new, name)) for name in (*geometry, *names))
    return equal and np.allclose(old.pilots, new.pilots, rtol=1e-12, atol=0)


def estimate(capture: Capture, estimator: str | EstimatorSettings = "refined") -> ChannelEstimate:
    """Both UEs' channels, from one training phase. Raises InputError."""
    capture = checks.rechecked("capture", capture, Capture)
    named = EstimatorSettings(name=estimator) if isinstance(estimator, str) else estimator
    return Replayer(EstimatorSettings.checked("estimator", named)).replay(capture).estimate
