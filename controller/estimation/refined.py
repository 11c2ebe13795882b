"""The default estimator: off-grid paths, and the ADMM for what they leave unexplained."""

import math
from time import monotonic_ns

import numpy as np

from controller.estimation.fit import prediction
from controller.estimation.fit.common_mode import CommonMode, has_harmful_beam
from controller.estimation.fit.model_error import ErrorGauge
from controller.estimation.fit.path_fit import Noise
from controller.estimation.fit.pursuit import Pursuit
from controller.estimation.interface import ChannelEstimate, Paths
from controller.estimation.linear.remainder import Remainder, Rest
from controller.estimation.linear.sensing import Normalized, Sensing, export, normalize
from controller.estimation.observation import ModelError, Observation
from controller.estimation.paths.parameters import GAIN_IMAG, GAIN_REAL
from controller.estimation.plan import TrainingPlan
from controller.estimation.settings import EstimatorSettings
from controller.processor.deadline import Deadline

MAX_PATHS = 32
"""For a pair. A step's time grows with the cube of this; further paths are left to the rest."""
_PATHS_PER_FURTHER_USER = 6
_STEPS_PER_FURTHER_USER = 10
"""Where several are trained at once. Twice what a user of the default channel needs."""
MAX_STEPS = 60
"""Of Levenberg–Marquardt. It bounds a rich channel's time; the default channel takes about a tenth of it."""
_MEASUREMENTS_PER_PATH = 4
"""A path has 5 to 7 real parameters, so with fewer complex measurements it would fit any samples."""
_RETRY_COST = 10
"""Times the first attempt's time, about what a thorough search takes. A retry that is cut short gains nothing."""
_LEAST_SPARE_SAMPLES = 16
"""With fewer, their mean power is off by more than a quarter."""
_FEW_MEASUREMENTS = 0.1
"""For each entry of the channels. With fewer, the ADMM finds next to nothing of a faint rest, and takes five times as
long as the paths. On `prototype`, leaving it out there changes the mean error by under 0.1 dB."""


class Refined:
    """Told neither the number of paths nor the kind of channel. MAX_PATHS and MAX_STEPS bound its work."""

    wideband = True

    def __init__(self, plan: TrainingPlan, settings: EstimatorSettings) -> None:
        self._antennas = plan.terminal_antennas
        self._sizes = plan.elements * np.array(self._antennas, np.int64)
        further_users = len(self._antennas) - 2
        sensing = Sensing.build(plan)
        self._sensing = sensing
        self._measured = sensing.per_measurement()
        affordable = MAX_PATHS + _PATHS_PER_FURTHER_USER * further_users
        most_paths = min(max(sensing.measurements // _MEASUREMENTS_PER_PATH, 1), affordable)
        most_steps = settings.max_iterations or MAX_STEPS + _STEPS_PER_FURTHER_USER * further_users
        self._remainder = None if plan.band else Remainder(plan, sensing)
        self._pursuit = Pursuit(plan, sensing, most_paths=most_paths, most_steps=most_steps)
        self._fit = self._pursuit.fit
        self._gauge = ErrorGauge(sensing)
        self._export_ns = 0
        self._common_mode = None
        if has_harmful_beam(plan, sensing):
            self._common_mode = CommonMode(plan, sensing, most_paths=most_paths, most_steps=most_steps)

    def warm_up(self) -> None:
        """Few frames have a remainder, and the first that does must not wait for the compiler.

        The kernels that end every estimate come last, for a second compiler that has time to spare.
        """
        if self._remainder:
            self._remainder.warm_up()
        self._fit.model.count = 0
        self._fit.model.export(terminal=0, scale=1.0, curved=False, covariances=None)

    def estimate(self, observation: Observation, prior: ChannelEstimate | None = None) -> ChannelEstimate:
        fit = self._fit
        normalized = normalize(self._sensing, observation, out=self._measured)
        thermal = self._thermal_noise(normalized)
        noise = self._gauge.noise(thermal, observation.model_error)
        deadline = observation.deadline.sooner(self._export_ns)

        fit.model.observe(self._measured)
        if prior and prior.paths and any(len(own.gains) for own in prior.paths):
            self._follow_paths(noise, prior.paths, deadline)
        else:
            self._find_paths(noise, thermal, observation.usual_spread, deadline)
        rest = None if self._is_only_blurred(thermal) else self._estimate_rest(deadline)

        begun_ns = monotonic_ns()
        estimate = self._export(observation, normalized, self._gauge.measure(fit, thermal), rest)
        self._export_ns = monotonic_ns() - begun_ns
        return estimate

    def _is_only_blurred(self, thermal: float) -> bool:
        """Whether a near source's paths leave no more than its motion would. Then nothing else is worth its time."""
        return any(self._fit.curved) and self._gauge.is_slight(self._fit, thermal)

    def _estimate_rest(self, deadline: Deadline) -> Rest | None:
        fit = self._fit
        if not self._remainder or fit.energy <= fit.ceiling:
            return None
        if fit.measurements < _FEW_MEASUREMENTS * self._sizes.sum() and self._gauge.is_near_noise(fit):
            return None
        return self._remainder.fit(
            fit.model.residual(),
            excess=(fit.level - fit.noise.typical) * fit.measurements,
            noise=fit.noise.typical,
            hidden=prediction.rest_over_residual(fit),
            deadline=deadline,
        )

    def _export(
        self, observation: Observation, normalized: Normalized, model_error: ModelError, rest: Rest | None
    ) -> ChannelEstimate:
        sensing = self._sensing
        fit = self._fit
        scale = normalized.scale
        errors = prediction.weigh_paths(fit, self._sizes, rest_is_estimated=rest is not None)
        covariances = fit.covariances() if fit.model.spherical else None
        exported = [fit.model.export(ue, scale, curved, covariances) for ue, curved in enumerate(fit.curved)]
        channels = [own.channel for own in exported]
        energies = [own.energy for own in exported]
        if rest:
            for ue, channel in enumerate(export(rest.channel, scale, sensing.elements, self._antennas)):
                channels[ue] += channel
                errors[ue] += rest.errors[ue]
                energies[ue] = float(np.linalg.norm(channels[ue] / scale)) ** 2

        floor = prediction.distortion_floor(observation.distortion_var * sensing.samples / (observation.energy or 1))
        floor += prediction.model_floor(observation.model_error)
        nmse = [min(error / own + floor, 1.0) if own else 1.0 for error, own in zip(errors, energies, strict=True)]
        return ChannelEstimate.unchecked(
            h1=channels[0],
            h2=channels[1] if len(channels) == 2 else np.concatenate(channels[1:], axis=-1),
            paths=tuple(own.paths for own in exported),
            nmse=tuple(nmse),
            residual=fit.level / normalized.noise,
            iterations=self._pursuit.steps,
            model_error=model_error,
        )

    def _thermal_noise(self, normalized: Normalized) -> float:
        """Samples beyond the measurements hold nothing of a still channel, so they show if it was understated."""
        spare = self._sensing.samples - self._sensing.measurements
        if spare <= _LEAST_SPARE_SAMPLES:
            return normalized.noise
        at_least = normalized.outside / (spare + 3 * math.sqrt(spare))  # three deviations below their mean power
        return max(normalized.noise, at_least)

    def _follow_paths(self, noise: Noise, known: tuple[Paths, ...], deadline: Deadline) -> None:
        model = self._fit.model
        most_paths = self._fit.most_paths
        for terminal, paths in enumerate(known):
            model.assume(paths, terminal, most=min(math.ceil(most_paths / len(known)), most_paths - model.count))
        curved = [model.spherical and paths.inverse_ranges is not None for paths in known]
        self._pursuit.run(noise, curved, deadline=deadline)

    def _find_paths(self, noise: Noise, thermal: float, usual_spread: float, deadline: Deadline) -> None:
        """A fixed beam or a near source may mislead the search. If more than usual is left, it then starts again."""
        fit = self._fit
        begun_ns = monotonic_ns()
        centred = bool(fit.model.spherical and self._common_mode and self._common_mode.dominates(self._measured))
        self._start_afresh(noise, centred=centred, thorough=False, deadline=deadline)
        near = any(fit.curved)
        if not (self._common_mode or near) or self._gauge.is_usual(fit, thermal, usual_spread):
            return
        if self._is_only_blurred(thermal):
            return
        if deadline.left_ns < _RETRY_COST * (monotonic_ns() - begun_ns):
            return

        first_level = fit.level
        first_paths = fit.model.snapshot()
        first_curved = fit.curved
        self._start_afresh(noise, centred=near or not centred, thorough=near, deadline=deadline)
        if first_level < fit.level:
            fit.model.adopt(first_paths)
            self._pursuit.run(noise, first_curved, deadline=deadline)

    def _start_afresh(self, noise: Noise, centred: bool, thorough: bool, deadline: Deadline) -> None:
        """If `centred`, from the paths that are found without the common mode."""
        model = self._fit.model
        model.count = 0
        curved = [False] * model.terminals
        if centred and self._common_mode:
            first_fit = self._common_mode.fit_rest(self._measured, noise, thorough, deadline.share(1 / 2))
            model.adopt(first_fit.model.snapshot())
            model.paths.values[:, [GAIN_REAL, GAIN_IMAG]] = 0  # they are in other units
            curved = first_fit.curved
        self._pursuit.run(noise, curved, thorough, deadline)
