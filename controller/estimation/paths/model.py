"""A set of paths, the measurements that it is fitted to, and the channels that it stands for."""

from typing import NamedTuple

import numpy as np

from controller.estimation.interface import Paths
from controller.estimation.linear.sensing import Sensing, dispersion
from controller.estimation.paths.arrivals import Arrivals
from controller.estimation.paths.band import Band, Nodes
from controller.estimation.paths.jacobian import RESIDUAL, Jacobian
from controller.estimation.paths.parameters import DELAY, INVERSE_RANGE, UD, UY, UZ, PathList, parameter_count
from controller.estimation.paths.synthesis import Synthesis, synthesize
from controller.estimation.paths.waves import Waves
from controller.estimation.plan import TrainingPlan
from hw_model.compiler.jit import with_fixed_types

_COSINES = np.array([UY, UZ, UD])
"""In the order of `Paths.cosines`."""


class Exported(NamedTuple):
    channel: np.ndarray
    paths: Paths
    energy: float
    """The channel's, on one subcarrier and in the units of the fit."""


class PathModel:
    """The first `count` of `paths` are in use."""

    def __init__(self, plan: TrainingPlan, sensing: Sensing, most_paths: int) -> None:
        self._periods = tuple((1 / plan.spacings).tolist())
        self.spherical = plan.carrier_hz is not None
        self.band = None if plan.subcarrier_hz is None else Band(plan.subcarrier_hz)
        self.parameters = parameter_count(plan)
        self.paths = PathList.zeros(most_paths, self.parameters)
        self.count = 0
        self.terminals = len(plan.terminal_antennas)

        self.nodes = Nodes.choose(plan, dispersion(plan))
        waves = Waves.build(plan, self.nodes, most_paths, derivatives=True)
        self.arrivals = Arrivals.build(sensing, waves, self.band, self.nodes)
        self.jacobian = Jacobian.build(sensing, plan.terminal_antennas, self.paths.values.size)
        self._synthesis = Synthesis.build(plan, self.band, most_paths)
        self._synthesize = with_fixed_types(synthesize)
        self._shapes = [(len(self.nodes.weights), plan.elements, antennas) for antennas in plan.terminal_antennas]

        # Where `Sensing.per_measurement` has the real and the imaginary parts of the Jacobian's list.
        self._places = np.flatnonzero(sensing.weights) + sensing.weights.size * np.arange(2)[:, None]
        self._by_mode = sensing.per_measurement()
        self._measured = self.jacobian.measured[:, : sensing.measurements]
        self._residual = self.jacobian.rows[RESIDUAL, :, : sensing.measurements]

    def observe(self, measured: np.ndarray) -> None:
        """Start without paths on new measurements, laid out like `Sensing.per_measurement`."""
        self._measured[:] = measured.take(self._places)
        self.count = 0

    def residual(self) -> np.ndarray:
        """Laid out like `Sensing.per_measurement`."""
        self._by_mode.reshape(-1)[self._places] = self._residual
        return self._by_mode

    def assume(self, known: Paths, owner: int, most: int) -> None:
        """Add up to `most` of a terminal's earlier paths, with gains of zero."""
        values, owners = self.paths
        cosines = known.cosines[:most]
        rows = slice(self.count, self.count + len(cosines))
        self.count = rows.stop
        owners[rows] = owner
        values[rows] = 0
        values[rows, _COSINES] = cosines
        if self.spherical and known.inverse_ranges is not None:
            values[rows, INVERSE_RANGE] = known.inverse_ranges[:most]
        if self.band and known.delays_s is not None:
            values[rows, DELAY] = known.delays_s[:most] * self.band.width_hz

    def adopt(self, paths: PathList) -> None:
        """Put these in place of the present paths."""
        self.count = len(paths.owners)
        self.paths.values[: self.count] = paths.values
        self.paths.owners[: self.count] = paths.owners

    def snapshot(self) -> PathList:
        return PathList(self.paths.values[: self.count].copy(), self.paths.owners[: self.count].copy())

    def export(self, terminal: int, scale: float, curved: bool, covariances: np.ndarray | None) -> Exported:
        """A terminal's channel and paths, times `scale`. `covariances` are those of all paths."""
        band = self.band
        synthesis = self._synthesis
        channel = np.empty(self._shapes[terminal], complex)
        # Only a plane wave of one frequency equals its grating lobes. Of those, name the one nearest to broadside.
        periods = (0.0, 0.0) if band or curved else self._periods
        own, energy = self._synthesize(synthesis, self.paths, self.count, terminal, scale, periods, channel)
        paths = Paths.unchecked(
            cosines=synthesis.cosines[:own].copy(),
            gains=synthesis.gains[:own].copy(),
            inverse_ranges=synthesis.values[:own, INVERSE_RANGE].copy() if curved else None,
            delays_s=band.seconds(synthesis.values[:own, DELAY]) if band else None,
            covariances=None if covariances is None else covariances[self.paths.owners[: self.count] == terminal],
        )
        return Exported(channel if band else channel[0], paths, energy)
