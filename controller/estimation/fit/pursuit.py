"""Matching pursuit: search the residual for peaks, add them as paths, refine all paths together, and repeat.

This file has the loop and its rules for stopping. `PathFit` holds the state, and names the figures used here.
A terminal is *curved* while its paths are fitted as spherical waves. `_improve(NO_PEAKS, …)` only refines and prunes.
"""

import numpy as np

from controller.estimation.fit import curvature
from controller.estimation.fit.lobe_correction import LobeCorrection
from controller.estimation.fit.path_fit import Noise, PathFit
from controller.estimation.linear.sensing import Sensing
from controller.estimation.paths.model import PathModel
from controller.estimation.plan import TrainingPlan
from controller.estimation.search.lobes import GratingLobes
from controller.estimation.search.peak_search import PeakSearch
from controller.estimation.search.peaks import NO_PEAKS
from controller.processor.deadline import NEVER, Deadline, Pace

# All of these were set by trial on emulated frames.
_OFF_GRID_SHARE = 0.8
"""Of a path's energy, what its peak on the grid typically shows. Weaker peaks are not tried, nor weaker paths kept.
Less tries more of the noise; more misses faint paths between the cells."""
_MARGINAL_SEARCHES = 6
"""Searches in a row that may find only what the residual's own level could explain. Many paths of like strength hide
each other in this way, so fewer give up on rich channels; more waste time on a rest that has no paths."""
_ALWAYS_SOUGHT = 6
"""Paths for each terminal that are sought even if the rest looks diffuse, as the strongest carry the rate. Each makes a
step slower."""
_SEARCHES_FOR_ALL = 3
"""Searches that may pass a deadline while one terminal has no path, as states for one alone are no better than any."""
_CORRECTIONS_IN_A_ROW = 2
"""Of grating lobes. Then a search must add its peaks, so that a path cannot be moved about for ever."""


class Pursuit:
    def __init__(self, plan: TrainingPlan, sensing: Sensing, most_paths: int, most_steps: int) -> None:
        self._most_steps = most_steps
        model = PathModel(plan, sensing, most_paths)
        self._lobes = GratingLobes(plan)
        self._search = PeakSearch(plan, sensing, model, self._lobes)
        self.fit = PathFit(plan, sensing, model, threshold=self._search.threshold)
        self._search_pace = Pace()
        self._lobe_correction = LobeCorrection(plan, sensing, self.fit, self._lobes)
        if model.spherical or model.band or self._lobes.exist:
            self.fit.promised_gain()  # few frames need its kernel, and the first must not wait for the compiler

    @property
    def steps(self) -> int:
        """Those of Levenberg–Marquardt that the last run took."""
        return self._most_steps - self.fit.steps_left

    def run(self, noise: Noise, curved: list[bool], thorough: bool = False, deadline: Deadline = NEVER) -> None:
        """Start from the model's paths, if it has any. Unless it is `thorough`, searches scan only the likely rings.

        Past the `deadline` it stops, as soon as the paths are of any use.
        """
        fit = self.fit
        fit.start(noise, curved, self._most_steps, deadline)
        self._least = _OFF_GRID_SHARE * fit.threshold * noise.at_peaks
        """The energy that a peak must show to be tried, and a path explain to be kept."""
        self._improve(NO_PEAKS, self._least)
        self._add_paths(thorough)
        if deadline.left_ns > 0:
            self._tidy_up()

    def _add_paths(self, thorough: bool) -> None:
        fit = self.fit
        corrections = 0
        marginal_searches = 0
        for search in range(2 * fit.most_paths):  # a search may only correct a lobe, or add what is pruned again
            if fit.model.count == fit.most_paths or fit.steps_left <= 0:
                return
            if self._out_of_time(searches=search):
                return
            peaks = self._find_peaks(thorough)
            if not len(peaks):
                return
            if corrections < _CORRECTIONS_IN_A_ROW and self._correct_lobes(peaks):
                corrections += 1
                continue
            corrections = 0

            if fit.model.spherical:
                peaks = self._in_focus(peaks)
            best = peaks["score"].item(0)
            stands_out = best >= fit.threshold * fit.variance
            marginal_searches = 0 if stands_out else marginal_searches + 1
            if marginal_searches > _MARGINAL_SEARCHES or self._rest_is_diffuse(best):
                return
            admitted = self._improve(peaks, self._least)
            if not admitted:
                return

    def _find_peaks(self, thorough: bool) -> np.ndarray:
        fit = self.fit
        # Noise leaves its mean energy, or at most the ceiling. Halfway between is a cautious guess.
        unexplained = fit.energy - (fit.noise.typical * fit.freedom + fit.ceiling) / 2
        self._search_pace.begin()
        peaks = self._search.peaks(self._least, unexplained, thorough)
        self._search_pace.end(steps=1)
        return peaks

    def _out_of_time(self, searches: int) -> bool:
        if self._search_pace.allows(self.fit.deadline, steps=2):  # adding what a search finds takes as long again
            return False
        return self.fit.hears_all() or searches >= _SEARCHES_FOR_ALL

    def _in_focus(self, peaks: np.ndarray) -> np.ndarray:
        """Only the best peak may make its terminal's waves spherical. Other peaks at a range must wait for that."""
        if peaks["inverse_range"][0]:
            self.fit.curve(peaks["terminal"][0])
        curved = np.take(self.fit.curved, peaks["terminal"])
        return peaks[curved | (peaks["inverse_range"] == 0)]

    def _rest_is_diffuse(self, best_score: float) -> bool:
        """Whether the paths still allowed could not take it up, even if all were as good as the best peak."""
        fit = self.fit
        allowed = fit.most_paths - fit.model.count
        has_strongest = fit.model.count >= _ALWAYS_SOUGHT * fit.model.terminals
        return has_strongest and best_score * allowed <= fit.energy - fit.ceiling

    def _tidy_up(self) -> None:
        fit = self.fit
        if self._lobes.exist and fit.energy <= fit.ceiling:
            self._correct_lobes(NO_PEAKS)
        # Where more than noise is left, a path must stand out from that too: it might only mimic the rest.
        if fit.model.count and fit.energy > fit.ceiling:
            self._improve(NO_PEAKS, least=fit.threshold * fit.level, changed=False)
        if any(fit.curved) and curvature.fix_ranges(fit):
            self._improve(NO_PEAKS, self._least)

    def _correct_lobes(self, peaks: np.ndarray) -> bool:
        moved = self._lobe_correction.correct(peaks)
        if moved:
            self._improve(NO_PEAKS, self._least)
        return moved

    def _improve(self, peaks: np.ndarray, least: float, changed: bool = True) -> int:
        """`PathFit.improve`, and again whenever the result shows that a terminal's waves are spherical."""
        fit = self.fit
        admitted = fit.improve(peaks, least, changed)
        while fit.model.spherical and fit.model.count and curvature.free_ranges(fit):
            fit.improve(NO_PEAKS, least)
        return admitted
