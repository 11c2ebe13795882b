"""Moving paths that sit on a grating lobe of the true one.

The grid is too coarse to choose among the lobes, and the fit's small steps cannot cross from one to the next.
"""

from typing import NamedTuple

import numpy as np

from controller.estimation.fit.normal_equations import Equations, damped_step
from controller.estimation.fit.path_fit import PathFit
from controller.estimation.fit.refinement import FIRST_DAMPING, improve
from controller.estimation.linear.sensing import Sensing
from controller.estimation.paths.jacobian import FIRST_PARAMETER, RESIDUAL, Jacobian
from controller.estimation.paths.parameters import DELAY, GAIN_IMAG, GAIN_REAL, INVERSE_RANGE, UD, UY, UZ, PathList
from controller.estimation.plan import TrainingPlan
from controller.estimation.search.lobes import GratingLobes
from controller.estimation.search.peaks import PEAK, directions
from hw_model.compiler.jit import with_fixed_types

# These four were set by trial on emulated 64×64 frames. Each trades paths left on a wrong lobe against trials' time.
_KINSHIP = 0.5
"""Beamwidths, at the surface and at the UE, within which paths on each other's lobes may be imitating one."""
_PEAK_REACH = 3
"""Beamwidths within which a peak near one of a path's lobes makes the path suspect."""
_FAINT = 40
"""Thresholds of energy, below which a path on the wrong lobe may leave no peak to show it."""
_CLEARLY = 4
"""Residual variances that a move must gain, so that noise does not send a path back and forth."""
_VISIBLE = 1.1
"""uy² + uz² of a real wave is at most 1; a faint path's estimate may pass that a little."""
_DIRECTION = slice(UY, UZ + 1)


class _Trial(NamedTuple):
    energy: float
    """What it promises to leave of the residual."""
    values: np.ndarray


class LobeCorrection:
    def __init__(self, plan: TrainingPlan, sensing: Sensing, fit: PathFit, lobes: GratingLobes) -> None:
        self._fit = fit
        self._lobes = lobes
        self._antennas = np.array(plan.terminal_antennas)
        # A trial is a fit of one path, to what the others leave.
        parameters = fit.model.parameters
        self._jacobian = Jacobian.build(sensing, plan.terminal_antennas, parameters)
        self._equations = Equations.build(1, parameters)._replace(ridge=fit.equations.ridge)
        self._peak = np.zeros(1, PEAK)
        self._path = PathList.zeros(1, parameters)
        self._improve = with_fixed_types(improve)

    def correct(self, peaks: np.ndarray) -> bool:
        """Try each path that left a peak on one of its lobes on all of them; without peaks, each faint path.

        Paths on each other's lobes may only be imitating one between them, so they are replaced together. If that
        fails, the strongest may be real, and the others are tried without it. Returns whether the paths have changed.
        """
        fit = self._fit
        model = fit.model
        if not (model.count and (self._lobes.exist or any(fit.curved) or model.band)):
            return False
        paths = model.snapshot()
        kin = self._kin(paths)
        suspects = self._near_peaks(paths, peaks) if len(peaks) else self._faint(paths)
        suspects |= kin.sum(axis=1) > 1

        changed = False
        untried = np.ones(model.count, bool)
        kept = np.ones(model.count, bool)
        strongest_first = np.argsort(-np.hypot(paths.values[:, GAIN_REAL], paths.values[:, GAIN_IMAG]))
        for path in strongest_first:
            if not (suspects[path] and untried[path] and fit.deadline.left_ns > 0):
                continue
            lobes = self._visible_lobes(path)
            if not len(lobes):
                continue
            group = np.flatnonzero(kin[path] & untried)
            untried[path] = False
            replacement = self._replacement(path, group, lobes)
            if replacement is not None:
                changed = True
                untried[group] = False
                kept[group] = False
                kept[path] = True
                paths.values[path] = replacement
        if changed:
            model.adopt(PathList(paths.values[kept], paths.owners[kept]))
        return changed

    def _kin(self, paths: PathList) -> np.ndarray:
        """Which paths of one terminal leave it alike, and arrive on each other's lobes: (paths, paths)."""
        values, owners = paths
        ud_gaps = (values[:, None, UD] - values[:, UD] + 1) % 2 - 1
        leave_alike = abs(ud_gaps) * self._antennas[owners] / 2 < _KINSHIP
        arrive_alike = self._lobes.alike(values[:, _DIRECTION], values[:, _DIRECTION], beamwidths=_KINSHIP)
        return leave_alike & arrive_alike & (owners[:, None] == owners)

    def _near_peaks(self, paths: PathList, peaks: np.ndarray) -> np.ndarray:
        near = self._lobes.alike(paths.values[:, _DIRECTION], directions(peaks), beamwidths=_PEAK_REACH)
        same_terminal = paths.owners[:, None] == peaks["terminal"]
        return (near & same_terminal).any(axis=1)

    def _faint(self, paths: PathList) -> np.ndarray:
        fit = self._fit
        first_rows = FIRST_PARAMETER + fit.model.parameters * np.arange(fit.model.count)
        atoms = fit.model.jacobian.rows[first_rows + GAIN_REAL]
        powers = paths.values[:, GAIN_REAL] ** 2 + paths.values[:, GAIN_IMAG] ** 2
        return np.sum(atoms**2, axis=(1, 2)) * powers < _FAINT * fit.threshold * fit.noise.at_peaks

    def _visible_lobes(self, path: int) -> np.ndarray:
        """The other directions (uy, uz) that the path may really have."""
        model = self._fit.model
        periods_differ = self._fit.curved[model.paths.owners[path]] or model.band
        steps = self._lobes.far_steps if periods_differ else self._lobes.steps[1:]
        lobes = model.paths.values[path, _DIRECTION] + steps
        return lobes[np.sum(lobes**2, axis=1) < _VISIBLE]

    def _replacement(self, path: int, group: np.ndarray, lobes: np.ndarray) -> np.ndarray | None:
        """The values of one path that does better than the whole group, or None."""
        fit = self._fit
        level = max(fit.energy / fit.measurements, fit.noise.at_peaks - fit.noise.typical)
        self._put_back(group)
        staying = self._try(path, fit.model.paths.values[path, _DIRECTION])
        moved = min((self._try(path, lobe) for lobe in lobes), key=lambda trial: trial.energy)
        moves = moved.energy < staying.energy - _CLEARLY * level
        if not moves and len(group) == 1:
            return None
        # Each path that is saved may cost as much energy as a path must explain to be admitted.
        allowed = fit.energy + fit.threshold * level * (len(group) - 1)
        if moves:
            return moved.values if moved.energy < allowed else None
        return staying.values if staying.energy - _CLEARLY * level < allowed else None

    def _put_back(self, group: np.ndarray) -> None:
        """Make the trials' measurements: the residual without these paths taken off."""
        model = self._fit.model
        rows = model.jacobian.rows
        first_rows = FIRST_PARAMETER + group * model.parameters
        measured = self._jacobian.measured
        measured[:] = rows[RESIDUAL]
        for part in (GAIN_REAL, GAIN_IMAG):
            measured += np.tensordot(model.paths.values[group, part], rows[first_rows + part], 1)

    def _try(self, path: int, direction: np.ndarray) -> _Trial:
        model = self._fit.model
        values = model.paths.values[path]
        peak = self._peak[0]
        peak["terminal"] = model.paths.owners[path]
        peak["uy"], peak["uz"] = direction
        peak["ud"] = values[UD]
        peak["inverse_range"] = values[INVERSE_RANGE] if model.spherical else 0
        peak["delay"] = values[DELAY] if model.band else 0
        self._jacobian.rows[RESIDUAL] = self._jacobian.measured
        admit_anything = self._fit.limits(least=0.0, steps=0)._replace(threshold=0.0)
        admitted, _, _ = self._improve(
            model.arrivals, self._jacobian, self._equations, self._path, 0, self._peak, admit_anything
        )
        energy = np.inf
        if admitted:
            promised = damped_step(self._equations, self._path.owners, admitted, FIRST_DAMPING)
            energy = self._equations.normal.item(RESIDUAL, RESIDUAL) - promised
        return _Trial(energy, self._path.values[0].copy())
