"""A set of paths, the measurements that it is fitted to, and the channels that it stands for."""

import numpy as np

from controller.estimation.interface import Paths
from controller.estimation.linear.sensing import Sensing, dispersion
from controller.estimation.paths.arrivals import Arrivals
from controller.estimation.paths.band import Band, Nodes
from controller.estimation.paths.jacobian import MEASURED, Jacobian
from controller.estimation.paths.parameters import DELAY, INVERSE_RANGE, UD, UY, UZ, PathList, parameter_count
from controller.estimation.paths.synthesis import Synthesis, synthesize
from controller.estimation.paths.waves import Waves
from controller.plan import TrainingPlan
from hw_model.jit import with_fixed_types

_COSINES = np.array([UY, UZ, UD])


class PathModel:
    """The first `count` of `paths` are in use. `room` is the most paths whose arrivals are computed at once."""

    def __init__(self, plan: TrainingPlan, sensing: Sensing, most_paths: int, room: int) -> None:
        self._plan, self.spherical, self.parameters = plan, plan.carrier_hz is not None, parameter_count(plan)
        self.band = None if plan.subcarrier_hz is None else Band(plan.subcarrier_hz)
        self.paths, self.count = PathList(np.zeros((most_paths, self.parameters)), np.zeros(most_paths, np.int64)), 0
        self.nodes = Nodes.choose(plan, dispersion(plan))
        self.arrivals = Arrivals.build(sensing, Waves.build(plan, self.nodes, room, True), self.band, self.nodes)
        self.jacobian = Jacobian.build(sensing, plan.ue_antennas, self.paths.values.size)
        self._synthesis, self._synthesize = Synthesis.build(plan, self.band, most_paths), with_fixed_types(synthesize)
        self._shapes = [(len(self.nodes.weights), plan.elements, antennas) for antennas in plan.ue_antennas]

        self._places = np.flatnonzero(sensing.weights) + sensing.weights.size * np.arange(2)[:, None]
        self._by_mode = sensing.per_measurement()
        self._measured = self.jacobian.vectors[MEASURED, :, : sensing.measurements]
        self._residual = self.jacobian.rows[0, :, : sensing.measurements]

    def observe(self, measured: np.ndarray) -> None:
        """Start without paths on new measurements, laid out like `Sensing.per_measurement`."""
        self._measured[:], self.count = measured.take(self._places), 0

    def residual(self) -> np.ndarray:
        """Laid out like `Sensing.per_measurement`."""
        self._by_mode.reshape(-1)[self._places] = self._residual
        return self._by_mode

    def assume(self, known: Paths, owner: int, most: int) -> None:
        """Add up to `most` of a terminal's earlier paths, with gains of zero."""
        (values, owners), cosines = self.paths, known.cosines[:most]
        rows = slice(self.count, self.count + len(cosines))
        values[rows], owners[rows], self.count = 0, owner, rows.stop
        values[rows, _COSINES] = cosines
        if self.spherical and known.inverse_ranges is not None:
            values[rows, INVERSE_RANGE] = known.inverse_ranges[:most]
        if self.band and known.delays_s is not None:
            values[rows, DELAY] = known.delays_s[:most] * self.band.width_hz

    def adopt(self, paths: PathList) -> None:
        """Put these in place of the present paths."""
        self.count = len(paths.owners)
        self.paths.values[: self.count], self.paths.owners[: self.count] = paths

    def snapshot(self) -> PathList:
        return PathList(self.paths.values[: self.count].copy(), self.paths.owners[: self.count].copy())

    def export(
        self, terminal: int, scale: float, curved: bool, covariances: np.ndarray | None
    ) -> tuple[np.ndarray, Paths, float]:
        """A terminal's channel and paths times `scale`, and their energy without it. `covariances` are all paths'."""
        plan, band, synthesis = self._plan, self.band, self._synthesis
        channel = np.empty(self._shapes[terminal], complex)
        # Only a plane wave of one frequency equals its grating lobes. Of those, name the one nearest to broadside.
        period = 0.0 if band or curved else 1 / plan.spacing_wavelengths
        own, energy = self._synthesize(synthesis, self.paths, self.count, terminal, scale, period, channel)
        paths = Paths(
            synthesis.cosines[:own].copy(),
            synthesis.gains[:own].copy(),
            synthesis.values[:own, INVERSE_RANGE].copy() if curved else None,
            band.seconds(synthesis.values[:own, DELAY]) if band else None,
            None if covariances is None else covariances[self.paths.owners[: self.count] == terminal],
        )
        return channel if band else channel[0], paths, energy
