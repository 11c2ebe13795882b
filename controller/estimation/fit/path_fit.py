"""The state of a fit: its paths, which of their parameters are free, and what they leave unexplained."""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.fit.normal_equations import Equations, damped_step, inverse_blocks
from controller.estimation.fit.refinement import FIRST_DAMPING, Limits, freedom, improve, noise_ceiling
from controller.estimation.linear.sensing import Sensing
from controller.estimation.paths.jacobian import RESIDUAL
from controller.estimation.paths.model import PathModel
from controller.estimation.paths.parameters import DELAY, INVERSE_RANGE, UD, UY, UZ
from controller.estimation.paths.waves import heard_moments
from controller.estimation.plan import TrainingPlan
from controller.processor.deadline import NEVER, Deadline, Pace
from hw_model.compiler.jit import with_fixed_types
from hw_model.geometry import positions


class Noise(NamedTuple):
    """The variances that a fit takes for noise. On a board that matches its model, all are the receiver's."""

    at_peaks: float
    """What a path must stand out from."""
    in_parameters: float
    """What would move the paths' parameters as far."""
    typical: float
    """What a good fit leaves."""
    highest: float
    """What a good fit may leave in a bad frame."""

    @classmethod
    def white(cls, variance: float) -> Self:
        return cls(*[variance] * len(cls._fields))

    def raised(self, variance: float) -> "Noise":
        return Noise(*(own + variance for own in self))


class PathFit:
    noise: Noise
    deadline: Deadline
    curved: list[bool]
    """For each terminal, whether its paths' ranges are free. If not, they are plane waves."""
    steps_left: int
    energy: float
    """The residual's."""
    freedom: float
    """The complex measurements that the paths leave unfitted."""
    level: float
    """The residual's variance: `energy` over `freedom`."""
    variance: float
    """What disturbs a path: the noise, or `level` if that is higher."""
    ceiling: float
    """Noise alone would leave less energy than this."""

    def __init__(self, plan: TrainingPlan, sensing: Sensing, model: PathModel, threshold: float) -> None:
        self.model = model
        self.threshold = threshold
        """The score, in noise variances, that a new path must pass."""
        self.measurements = sensing.measurements
        self.most_paths = len(model.paths.owners)
        self.equations = Equations.build(self.most_paths, model.parameters, model.terminals)
        self.extrapolation = _extrapolation(plan)
        self._sharpness = _per_beamwidth(plan, model) ** 2 + 1e-6
        # An axis of one element or antenna shows no direction.
        self._identifiable = [model.parameters - [*plan.ris_shape, count].count(1) for count in plan.terminal_antennas]
        self._pace = Pace()
        self._improve = with_fixed_types(improve)

    def start(self, noise: Noise, curved: list[bool], steps: int, deadline: Deadline) -> None:
        self.noise = noise
        self.deadline = deadline
        self.steps_left = steps
        self.set_curved(curved)

    def set_curved(self, curved: list[bool]) -> None:
        self.curved = curved
        # A ridge of noise / beamwidth² holds a faint path's step to about a beamwidth.
        ridge = np.multiply(self.noise.at_peaks, self._sharpness, out=self.equations.ridge)
        for terminal, is_curved in enumerate(curved):
            if self.model.spherical and not is_curved:
                ridge[terminal, INVERSE_RANGE] = np.inf
        self._fitted = max(map(self.parameters, range(len(curved))))

    def curve(self, terminal: int) -> None:
        """Free a terminal's ranges."""
        curved = list(self.curved)
        curved[terminal] = True
        self.set_curved(curved)

    def improve(self, peaks: np.ndarray, least: float, changed: bool = True) -> int:
        """Admit those `peaks` that are paths, refine all paths, and drop any that explain less energy than `least`.

        Returns how many were admitted. Without peaks, the paths may have been `changed` since the last call.
        """
        model = self.model
        limits = self.limits(least, steps=self._affordable_steps(paths=model.count + len(peaks)), changed=changed)
        self._pace.begin()
        admitted, model.count, steps = self._improve(
            model.arrivals, model.jacobian, self.equations, model.paths, model.count, peaks, limits
        )
        if admitted or steps:
            self._pace.end(model.count * (steps + 1))
        self.steps_left -= steps
        self.energy = self.equations.normal.item(RESIDUAL, RESIDUAL)
        self.freedom = freedom(limits, model.count)
        self.level = self.energy / self.freedom
        self.variance = max(self.noise.at_peaks, self.level)
        self.ceiling = noise_ceiling(self.noise.highest, self.freedom)
        return admitted

    def _affordable_steps(self, paths: int) -> int:
        """The pace counts a step once for each path. Admitting and pruning cost about one more step."""
        if self.deadline == NEVER or not paths:
            return self.steps_left
        # Until all terminals have a path, most of the time is kept for the searches that must follow.
        deadline = self.deadline if self.hears_all() else self.deadline.share(1 / 4)
        affordable = self._pace.affordable(deadline, most=paths * (self.steps_left + 1))
        return max(affordable // paths - 1, 0)

    def hears_all(self) -> bool:
        return len(set(self.model.paths.owners[: self.model.count].tolist())) == self.model.terminals

    def limits(self, least: float, steps: int, changed: bool = True) -> Limits:
        return Limits(
            noise=self.noise.at_peaks,
            measurements=self.measurements,
            fitted=self._fitted,
            threshold=self.threshold,
            least=least,
            steps=steps,
            changed=changed,
        )

    def parameters(self, terminal: int) -> int:
        """Those that are fitted, of each of its paths."""
        range_is_fixed = self.model.spherical and not self.curved[terminal]
        return self._identifiable[terminal] - range_is_fixed

    def promised_gain(self) -> float:
        """The energy that one more step would take from the residual, by the linearized model."""
        return damped_step(self.equations, self.model.paths.owners, self.model.count, FIRST_DAMPING)

    def covariances(self) -> np.ndarray:
        """Of each path's (uy, uz, inverse range), from the inverse of the Fisher matrix: (paths, 3, 3)."""
        blocks = np.empty((self.model.count, 3, 3))
        inverse_blocks(self.equations, self.model.paths.owners, UY, blocks)
        return max(self.noise.in_parameters, self.level) / 2 * blocks


def _per_beamwidth(plan: TrainingPlan, model: PathModel) -> np.ndarray:
    """For each terminal and parameter, about the inverse of the change that takes a path out of its own beam."""
    extent = 2 * plan.sides
    inverse = np.zeros((model.terminals, model.parameters))
    inverse[:, UD] = plan.terminal_antennas
    inverse[:, [UY, UZ]] = extent
    if model.spherical:
        inverse[:, INVERSE_RANGE] = np.sum((extent / 4) ** 2)
    if model.band:
        inverse[:, DELAY] = 2
    return inverse


def _extrapolation(plan: TrainingPlan) -> float:
    """A direction's error grows over the elements that are hardly heard: as by so many more parameters."""
    heard_centre, heard_variance = heard_moments(plan)
    whole_variance = positions(plan.ris_shape, plan.spacing_wavelengths).var(axis=1)
    growth = (whole_variance + heard_centre**2) / np.maximum(heard_variance, 1e-12) - 1
    return float(np.sum(growth[whole_variance > 0]))
