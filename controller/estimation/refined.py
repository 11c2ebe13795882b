"""The default estimator: off-grid paths, and the ADMM for what they leave unexplained."""

import math

import numpy as np

from controller.estimation.interface import ChannelEstimate, Paths
from controller.estimation.observation import Observation
from controller.estimation.path_fit import fit_paths, freedom, noise_ceiling
from controller.estimation.path_model import PARAMETERS, UY, PathModel, add_paths
from controller.estimation.path_search import Grid
from controller.estimation.remainder import Remainder, fit_remainder
from controller.estimation.sensing import Sensing, export, normalize
from controller.estimation.settings import EstimatorSettings
from controller.plan import TrainingPlan

MAX_PATHS = 32
MAX_STEPS = 60


class Refined:
    """Told neither the number of paths nor the kind of channel. MAX_PATHS and MAX_STEPS bound its work."""

    def __init__(self, plan: TrainingPlan, settings: EstimatorSettings) -> None:
        self._antennas, self._budget = plan.ue_antennas, settings.max_iterations or MAX_STEPS
        sensing = self._sensing = Sensing.build(plan)
        self._most_paths = min(max(sensing.measurements // 4, 1), MAX_PATHS)
        self._grid, self._rest = Grid.build(plan, sensing), Remainder.build(plan, sensing)
        self._model = PathModel.build(plan, sensing, self._most_paths)
        # Few frames have a remainder, and the first that does must not wait for the compiler.
        self._remainder(1.0, 1.0, 1.0)

    def estimate(self, observation: Observation, prior: ChannelEstimate | None = None) -> ChannelEstimate:
        sensing, model = self._sensing, self._model
        scale, stated_noise, outside = normalize(sensing, observation, model.measured)
        # Samples beyond the measurements hold nothing of a still channel, so they show if the noise was understated.
        spare = sensing.samples - sensing.measurements
        noise = max(stated_noise, outside / (spare + 3 * math.sqrt(spare))) if spare > 16 else stated_noise

        count, left, steps = fit_paths(sensing, self._grid, model, self._start_from(prior), noise, self._budget)
        level = left / freedom(sensing.measurements, count)
        if left > noise_ceiling(sensing.measurements, count, noise):
            channels, errors = self._remainder((level - noise) * sensing.measurements, noise, scale)
        else:
            channels, errors = [np.zeros((sensing.elements, n), complex) for n in self._antennas], (0.0, 0.0)

        paths, nmse = [], []
        for terminal, channel in enumerate(channels):
            cosines, gains = np.empty((count, 3)), np.empty(count, complex)
            own, deafness, power = add_paths(model, count, terminal, scale, channel, cosines, gains)
            paths.append(Paths(cosines[:own], gains[:own]))
            # Each real parameter takes up half a measurement's noise, more where the plan hears its path badly.
            error = errors[terminal] + PARAMETERS / 2 * deafness * max(noise, sum(errors) / sensing.measurements)
            nmse.append(min(error * scale**2 / power, 1) if power else 1)
        h1, h2 = channels
        return ChannelEstimate(h1, h2, (paths[0], paths[1]), (nmse[0], nmse[1]), level / stated_noise, steps)

    def _start_from(self, prior: ChannelEstimate | None) -> int:
        """Put the prior's directions into the model, with gains of zero, and return how many there are."""
        count = 0
        for terminal, paths in enumerate(prior.paths if prior and prior.paths else ()):
            cosines = paths.cosines[: min((self._most_paths + 1) // 2, self._most_paths - count)]
            rows = slice(count, count + len(cosines))
            self._model.values[rows, :UY] = 0
            self._model.values[rows, UY:] = cosines
            self._model.owners[rows] = terminal
            count = rows.stop
        return count

    def _remainder(self, excess: float, noise: float, scale: float) -> tuple[list[np.ndarray], tuple[float, float]]:
        errors = fit_remainder(self._sensing, self._rest, self._model.residual, excess, noise, self._antennas[0])
        return export(self._rest.split.channel, scale, self._sensing.elements, self._antennas), errors
