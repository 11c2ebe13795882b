"""The default estimator: off-grid paths, and the ADMM for what they leave unexplained."""

import math

import numpy as np

from controller.estimation.fit import prediction
from controller.estimation.fit.common_mode import CommonMode, has_harmful_beam
from controller.estimation.fit.path_fit import PathFit
from controller.estimation.interface import ChannelEstimate, Paths
from controller.estimation.linear.remainder import Remainder
from controller.estimation.linear.sensing import Sensing, export, normalize
from controller.estimation.observation import Observation
from controller.estimation.paths.parameters import UD
from controller.estimation.settings import EstimatorSettings
from controller.plan import TrainingPlan

MAX_PATHS = 32
MAX_STEPS = 60


class Refined:
    """Told neither the number of paths nor the kind of channel. MAX_PATHS and MAX_STEPS bound its work."""

    wideband = True

    def __init__(self, plan: TrainingPlan, settings: EstimatorSettings) -> None:
        self._antennas = first, second = plan.ue_antennas
        self._sizes = int(plan.elements * first), int(plan.elements * second)
        sensing = self._sensing = Sensing.build(plan)
        most_paths = min(max(sensing.measurements // 4, 1), MAX_PATHS)
        arguments = plan, sensing, most_paths, settings.max_iterations or MAX_STEPS
        self._remainder = None if plan.band else Remainder(plan, sensing)
        self._fit = PathFit(*arguments)
        self._common_mode = CommonMode(*arguments) if has_harmful_beam(plan, sensing) else None
        self._measured = sensing.per_measurement()

    def warm_up(self) -> None:
        """Few frames have a remainder, and the first that does must not wait for the compiler.

        The kernel that ends every estimate comes last, for a second compiler that has time to spare.
        """
        if self._remainder:
            self._remainder.warm_up()
        self._fit.model.count = 0
        self._fit.model.export(0, 1.0, False, None)

    def estimate(self, observation: Observation, prior: ChannelEstimate | None = None) -> ChannelEstimate:
        sensing, fit, model = self._sensing, self._fit, self._fit.model
        scale, stated_noise, outside = normalize(sensing, observation, self._measured)
        # Samples beyond the measurements hold nothing of a still channel, so they show if the noise was understated.
        spare = sensing.samples - sensing.measurements
        noise = max(stated_noise, outside / (spare + 3 * math.sqrt(spare))) if spare > 16 else stated_noise

        model.observe(self._measured)
        self._find_paths(noise, prior.paths if prior and prior.paths else ())
        remainder = self._remainder if fit.energy > fit.ceiling else None
        errors = prediction.weigh_paths(fit, self._sizes, remainder is not None)
        covariances = fit.covariances() if model.spherical else None
        h1, first, energy1 = model.export(0, scale, fit.curved[0], covariances)
        h2, second, energy2 = model.export(1, scale, fit.curved[1], covariances)
        if remainder:
            excess, hidden = (fit.level - noise) * sensing.measurements, prediction.rest_over_residual(fit)
            rest, more = remainder.fit(model.residual(), excess, noise, hidden)
            rest1, rest2 = export(rest, scale, sensing.elements, self._antennas)
            h1, h2, errors = h1 + rest1, h2 + rest2, [errors[0] + more[0], errors[1] + more[1]]
            energy1, energy2 = (float(np.linalg.norm(h / scale)) ** 2 for h in (h1, h2))

        floor = prediction.distortion_floor(observation.distortion_var * sensing.samples / (observation.energy or 1))
        nmse1 = min(errors[0] / energy1 + floor, 1.0) if energy1 else 1.0
        nmse2 = min(errors[1] / energy2 + floor, 1.0) if energy2 else 1.0
        return ChannelEstimate(h1, h2, (first, second), (nmse1, nmse2), fit.level / stated_noise, fit.steps)

    def _find_paths(self, noise: float, known: tuple[Paths, ...]) -> None:
        """A fixed beam or a near source may mislead the search. If more than noise is left, it then starts again."""
        fit, model, curved = self._fit, self._fit.model, [False, False]
        for terminal, paths in enumerate(known):
            model.assume(paths, terminal, min((fit.most_paths + 1) // 2, fit.most_paths - model.count))
            curved[terminal] = model.spherical and paths.inverse_ranges is not None
        if model.count:
            fit.run(noise, curved)
            return
        centred = bool(model.spherical and self._common_mode and self._common_mode.dominates(self._measured))
        self._start(noise, centred, thorough=False)
        if fit.energy > fit.ceiling and (self._common_mode or any(fit.curved)):
            level, found, curved = fit.level, model.snapshot(), fit.curved
            self._start(noise, centred=any(curved) or not centred, thorough=any(curved))
            if level < fit.level:
                model.adopt(found)
                fit.run(noise, curved)

    def _start(self, noise: float, centred: bool, thorough: bool) -> None:
        model, curved = self._fit.model, [False, False]
        model.count = 0
        if centred and self._common_mode:
            first = self._common_mode.fit_rest(self._measured, noise, thorough)
            model.adopt(first.model.snapshot())
            model.paths.values[:, :UD], curved = 0, first.curved  # its gains are in other units
        self._fit.run(noise, curved, thorough)
