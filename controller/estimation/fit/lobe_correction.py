"""Telling a path from its grating lobes.

Elements more than half a wavelength apart have such lobes. So has a large surface whose waveguides are lossy, since
only the first rows of each are heard. The grid is too coarse to choose among them, and the fit cannot step across.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from controller.estimation.fit.normal_equations import Equations, damped_step
from controller.estimation.fit.pursuit import Progress, pursue
from controller.estimation.fit.refinement import Limits
from controller.estimation.linear.sensing import Sensing
from controller.estimation.paths.jacobian import MEASURED, Jacobian
from controller.estimation.paths.model import PathModel
from controller.estimation.paths.parameters import IMAG, REAL, SCORE, TERMINAL, UD, UY, UZ, PathList
from controller.plan import TrainingPlan
from hw_model.jit import with_fixed_types

_LEAST_LIKENESS = 0.25
_MOST_LOBES = 8
_VISIBLE = 1.1
"""uy² + uz² of a real wave is at most 1; a faint path's estimate may pass that a little."""
_KINSHIP = 0.5
"""Beamwidths, at the surface and at the UE, within which paths on each other's lobes may be imitating one."""
_FAINT = 40
"""Thresholds of energy, below which a path on the wrong lobe may leave no peak to show it."""
_CLEARLY = 4
"""Residual variances that a move must gain."""
_ONE_ROUND = Progress(paths=0, steps=0, doubtful=0, searches=0)


class GratingLobes:
    """`steps` lead from a path's (uy, uz) to its lobes within one period of the directions, itself first."""

    def __init__(self, plan: TrainingPlan, sensing: Sensing, model: PathModel, ridge: np.ndarray) -> None:
        self._model, self._period = model, 1 / plan.spacing_wavelengths
        self._beamwidths, self._antennas = self._period / np.array(plan.ris_shape), np.array(plan.ue_antennas)
        self.steps = self._period * _lobes(plan)
        # Only curvature or squint tells the periods apart.
        laps = np.indices((3, 3)).reshape(2, -1).T - 1
        laps = laps[(laps[:, np.array(plan.ris_shape) == 1] == 0).all(axis=1)]
        all_steps = (self.steps[:, None] + self._period * laps).reshape(-1, 2)
        self._all_steps = all_steps[all_steps.any(axis=1)]
        self._jacobian = Jacobian.build(sensing, plan.ue_antennas, model.parameters)
        self._equations = Equations.build(1, model.parameters)._replace(ridge=ridge)
        self._trial = PathList(np.zeros((1, model.parameters)), np.zeros(1, np.int64))
        self._try = with_fixed_types(pursue)

    def alike(self, some: np.ndarray, others: np.ndarray, beamwidths: float | np.ndarray) -> np.ndarray:
        """Whether rows of parameters lie within so many beamwidths of others' lobes: (some, others)."""
        gaps = (some[:, None, UY : UZ + 1] - others[:, UY : UZ + 1]) - self.steps[:, None, None]
        gaps -= self._period * np.rint(gaps / self._period)
        gaps = abs(gaps) / self._beamwidths
        return (np.maximum(gaps[..., 0], gaps[..., 1]) < beamwidths).any(axis=0)

    def correct(self, peaks: np.ndarray, energy: float, limits: Limits, curved: list[bool]) -> bool:
        """Try each path that left a peak on one of its lobes on all of them; without peaks, each faint path.
        Returns whether the paths have changed.

        Paths on each other's lobes may only be imitating one between them, so they are replaced together. If that
        fails, the strongest may be real, and the others are tried without it.
        """
        model, changed = self._model, False
        (values, owners), untried = model.snapshot(), np.ones(model.count, bool)
        turns = abs((values[:, None, UD] - values[:, UD] + 1) % 2 - 1) * self._antennas[owners] / 2  # in beamwidths
        kin = self.alike(values, values, _KINSHIP) & (turns < _KINSHIP) & (owners[:, None] == owners)
        if len(peaks):
            suspects = (self.alike(values, peaks, 3) & (owners[:, None] == peaks[:, TERMINAL])).any(axis=1)
        else:
            atoms = model.jacobian.rows[1 + REAL + model.parameters * np.arange(model.count)]
            heard = np.sum(atoms**2, axis=(1, 2)) * (values[:, REAL] ** 2 + values[:, IMAG] ** 2)
            suspects = heard < _FAINT * limits.threshold * limits.noise
        suspects |= kin.sum(axis=1) > 1
        kept, level = untried.copy(), energy / limits.measurements
        for path in np.argsort(-np.hypot(values[:, REAL], values[:, IMAG])):
            if not (suspects[path] and untried[path]):
                continue
            steps = self._all_steps if curved[owners[path]] or model.band else self.steps[1:]
            lobes = values[path, UY : UZ + 1] + steps
            if not len(lobes := lobes[np.sum(lobes**2, axis=1) < _VISIBLE]):
                continue
            group = np.flatnonzero(kin[path] & untried)
            untried[path] = False
            (stay, same), *moves = self._replacements(path, group, [values[path, UY : UZ + 1], *lobes], limits)
            best, found = min([(stay - _CLEARLY * level, same), *moves], key=lambda trial: trial[0])
            if best < energy + limits.threshold * level * (len(group) - 1) and (len(group) > 1 or found is not same):
                kept[group], kept[path], values[path], changed = False, True, found, True
                untried[group] = False
        if changed:
            model.adopt(PathList(values[kept], owners[kept]))
        return changed

    def _replacements(
        self, path: int, group: np.ndarray, directions: list[np.ndarray], limits: Limits
    ) -> Iterator[tuple[float, np.ndarray]]:
        """`path` in each direction, in place of the group: the energy that it promises to leave, and its values."""
        model, jacobian, equations = self._model, self._jacobian, self._equations
        (values, owners), rows, first = model.paths, model.jacobian.rows, 1 + group * model.parameters
        jacobian.vectors[MEASURED] = rows[0]
        for part in (REAL, IMAG):
            jacobian.vectors[MEASURED] += np.tensordot(values[group, part], rows[first + part], 1)
        peak, limits = values[path : path + 1].copy(), limits._replace(threshold=0.0, least=0.0)
        peak[0, SCORE], peak[0, TERMINAL] = 0, owners[path]
        for direction in directions:
            peak[0, UY : UZ + 1], jacobian.rows[0] = direction, jacobian.vectors[MEASURED]
            heard = self._try(model.arrivals, jacobian, equations, self._trial, None, peak, 1, limits, _ONE_ROUND)[0]
            left = equations.normal.item(0) - damped_step(equations, self._trial.owners, 1, 1e-4) if heard else np.inf
            yield left, self._trial.values[0].copy()


def _lobes(plan: TrainingPlan) -> np.ndarray:
    """The high local maxima of the transform of the power heard from each element, in periods; the highest first."""
    heard = np.mean(abs(np.atleast_2d(plan.waveguide)) ** 2, axis=0)
    cells = [4 * count if count > 1 else 1 for count in plan.ris_shape]
    likeness = abs(fft.fft2(heard.reshape(plan.ris_shape), cells)) ** 2
    around = [np.roll(likeness, shift, axis) for axis in (0, 1) for shift in (-1, 1)]
    summits = (likeness >= np.max(around, axis=0)) & (likeness > _LEAST_LIKENESS * likeness[0, 0])
    summits[0, 0] = False
    places = np.argwhere(summits)[np.argsort(-likeness[summits])[:_MOST_LOBES]]
    return np.vstack([[0, 0], (places / cells + 0.5) % 1 - 0.5])
