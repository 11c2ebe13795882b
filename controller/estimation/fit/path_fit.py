"""Fitting paths to the measurements: `pursuit`, with the decisions on ranges and grating lobes between its rounds."""

from functools import cache

import numpy as np
from scipy.special import chdtri

from controller.estimation.fit.lobe_correction import GratingLobes
from controller.estimation.fit.normal_equations import Equations, damped_step, inverse_blocks
from controller.estimation.fit.pursuit import PEAKS_PER_TERMINAL, Progress, pursue
from controller.estimation.fit.refinement import Limits, freedom, noise_ceiling
from controller.estimation.linear.sensing import Sensing
from controller.estimation.paths.model import PathModel
from controller.estimation.paths.parameters import DELAY, INVERSE_RANGE, TERMINAL, UD, UY, UZ
from controller.estimation.paths.waves import heard_moments
from controller.estimation.search.peaks import PathSearch, Peak
from controller.plan import TrainingPlan
from hw_model.geometry import positions
from hw_model.jit import with_fixed_types

_OFF_GRID_SHARE = 0.8
"""Of a path's energy, what its peak on the grid typically shows. Weaker peaks are not tried, nor weaker paths kept."""
_CORRECTIONS_IN_A_ROW = 2
_FALSE_CURVATURE = 0.002
"""How often a test takes plane waves for spherical ones."""
_MOST_COUPLING = 8
"""Ranges promise at most about this many times more with the other parameters free than with them fixed."""


@cache
def _chi_squared(degrees: int) -> float:
    return float(chdtri(degrees, _FALSE_CURVATURE))


class PathFit:
    """After `run`: `energy` is the residual's, `freedom` its degrees of freedom and `level` its variance.

    Noise alone would leave less energy than `ceiling`. `curved` says whose ranges were fitted.
    """

    def __init__(self, plan: TrainingPlan, sensing: Sensing, most_paths: int, most_steps: int) -> None:
        self.most_paths, self._most_steps, self.measurements = most_paths, most_steps, sensing.measurements
        model = self.model = PathModel(plan, sensing, most_paths, max(most_paths, 2 * PEAKS_PER_TERMINAL))
        self.equations = Equations.build(most_paths, model.parameters)
        self._peaks, self._rounds = np.zeros((2 * PEAKS_PER_TERMINAL, model.parameters)), with_fixed_types(pursue)
        self._lobes = GratingLobes(plan, sensing, model, self.equations.ridge)
        self.search = PathSearch(plan, sensing, model, self._lobes)
        if not self.search.plain:  # few frames need this, and the first that does must not wait for the compiler
            damped_step(self.equations, model.paths.owners, 0, 0.0)

        # A ridge of noise / beamwidth² holds a faint path's step to about a beamwidth.
        extent = 2 * plan.spacing_wavelengths * np.array(plan.ris_shape)
        per_beamwidth = np.zeros((2, model.parameters))
        per_beamwidth[:, UD], per_beamwidth[:, UY : UZ + 1] = plan.ue_antennas, extent
        if model.spherical:
            per_beamwidth[:, INVERSE_RANGE] = np.sum((extent / 4) ** 2)
        if model.band:
            per_beamwidth[:, DELAY] = 2
        self._identifiable = [model.parameters - [*plan.ris_shape, count].count(1) for count in plan.ue_antennas]
        (centre, heard), whole = heard_moments(plan), positions(plan.ris_shape, plan.spacing_wavelengths).var(axis=1)
        self.extrapolation = float(np.sum(((whole + centre**2) / np.maximum(heard, 1e-12) - 1)[whole > 0]))
        """A direction's error grows over the elements that are hardly heard: as by so many more parameters."""
        self._sharpness = per_beamwidth**2 + 1e-6

    def run(self, noise: float, curved: list[bool], thorough: bool = False) -> None:
        """Start from the model's paths. Unless it is `thorough`, searches scan only the likely rings."""
        self.noise, self._progress = noise, Progress(self.model.count, self._most_steps, 0, 2 * self.most_paths)
        self._fit_ranges(curved)
        least, corrected = _OFF_GRID_SHARE * self.search.threshold * noise, 0
        self._pursue([], least)
        while self._progress.searches:
            self._progress = self._progress._replace(searches=self._progress.searches - 1)
            unexplained = self.energy - (self.ceiling + noise * self.freedom) / 2
            if not (peaks := self.search.peaks(least, unexplained, thorough)):
                break
            corrected = corrected + 1 if corrected < _CORRECTIONS_IN_A_ROW and self._correct_lobes(peaks, least) else 0
            if not corrected:
                self._pursue(peaks, least)
        if len(self._lobes.steps) > 1 and self.energy <= self.ceiling:
            self._correct_lobes([], least)
        # Where more than noise is left, a path must stand out from that too: it might only mimic the rest.
        if self.model.count and self.energy > self.ceiling:
            self._pursue([], self.search.threshold * self.level)
        if any(self.curved) and self._drop_curvature():
            self._pursue([], least)

    def parameters(self, terminal: int) -> int:
        """Those that are fitted, of each of its paths."""
        return self._identifiable[terminal] - (self.model.spherical and not self.curved[terminal])

    def covariances(self) -> np.ndarray:
        """Of each path's (uy, uz, inverse range), from the inverse of the Fisher matrix: (paths, 3, 3)."""
        blocks = np.empty((self.model.count, 3, 3))
        inverse_blocks(self.equations, self.model.paths.owners, UY, blocks)
        return max(self.noise, self.level) / 2 * blocks

    def _pursue(self, peaks: list[Peak], least: float) -> None:
        model = self.model
        if model.spherical and peaks and peaks[0][INVERSE_RANGE]:
            self._fit_ranges(self._curved_with(int(peaks[0][TERMINAL])))
        if model.spherical:
            peaks = [peak for peak in peaks if self.curved[int(peak[TERMINAL])] or not peak[INVERSE_RANGE]]
        if peaks:
            self._peaks[: len(peaks)] = peaks
        state, limits = (model.arrivals, model.jacobian, self.equations, model.paths), self._limits(least)
        progress = Progress(model.count, *self._progress[1:])
        self._progress = Progress(*self._rounds(*state, self.search.plain, self._peaks, len(peaks), limits, progress))
        model.count, self.steps = self._progress.paths, self._most_steps - self._progress.steps
        self.energy, self.freedom = self.equations.normal.item(0), freedom(limits, model.count)
        self.level, self.ceiling = self.energy / self.freedom, noise_ceiling(self.noise, self.freedom)
        if model.spherical and model.count and self._detect_curvature():
            self._pursue([], least)

    def _limits(self, least: float) -> Limits:
        fitted = max(self.parameters(0), self.parameters(1))
        return Limits(self.noise, self.measurements, fitted, self.search.threshold, least)

    def _correct_lobes(self, peaks: list[Peak], least: float) -> bool:
        if not (self.model.count and (len(self._lobes.steps) > 1 or any(self.curved) or self.model.band)):
            return False
        if moved := self._lobes.correct(np.array(peaks), self.energy, self._limits(least), self.curved):
            self._pursue([], least)
        return moved

    def _detect_curvature(self) -> bool:
        """Rao's score test: free a terminal's ranges if that promises more than χ² with a degree for each path."""
        model, before = self.model, self.curved
        normal, owners = self.equations.normal, model.paths.owners[: model.count].tolist()
        alone = [0.0, 0.0]
        for path, owner in enumerate(owners):
            row = 1 + path * model.parameters + INVERSE_RANGE
            alone[owner] += normal.item(row, 0) ** 2 / (normal.item(row, row) or 1)
        for terminal in set(owners):
            plane, needed = self.curved, _chi_squared(owners.count(terminal)) * max(self.noise, self.level) / 2
            if not plane[terminal] and _MOST_COUPLING * alone[terminal] > needed:
                gained = -damped_step(self.equations, model.paths.owners, model.count, 1e-4)
                self._fit_ranges(self._curved_with(terminal))
                gained += damped_step(self.equations, model.paths.owners, model.count, 1e-4)
                if gained < needed:
                    self._fit_ranges(plane)
        return self.curved != before

    def _drop_curvature(self) -> bool:
        """Wald's test, the same from the other side: paths that were still missing may have passed for curvature."""
        (values, owners), before = self.model.snapshot(), self.curved
        variances = self.covariances()[:, 2, 2]
        curved = list(before)
        for terminal in np.flatnonzero(before):
            own = np.flatnonzero(owners == terminal)
            if not np.sum(values[own, INVERSE_RANGE] ** 2 / variances[own]) > _chi_squared(len(own)):
                curved[terminal], self.model.paths.values[own, INVERSE_RANGE] = False, 0
        self._fit_ranges(curved)
        return curved != before

    def _curved_with(self, terminal: int) -> list[bool]:
        return [curved or own == terminal for own, curved in enumerate(self.curved)]

    def _fit_ranges(self, curved: list[bool]) -> None:
        self.curved = curved
        ridge = np.multiply(self.noise, self._sharpness, out=self.equations.ridge)
        for terminal in range(2):
            if self.model.spherical and not curved[terminal]:
                ridge[terminal, INVERSE_RANGE] = np.inf
