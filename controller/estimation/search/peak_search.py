"""Finding where new paths lie: the grid of directions, scanned at each delay and range that is worth it."""

import math
from collections.abc import Iterator

import numpy as np

from controller.estimation.linalg.products import Blocks, multiply
from controller.estimation.linalg.simd import joined
from controller.estimation.linear.sensing import Sensing
from controller.estimation.paths.jacobian import Jacobian, match_residual
from controller.estimation.paths.model import PathModel
from controller.estimation.paths.parameters import INVERSE_RANGE
from controller.estimation.plan import TrainingPlan
from controller.estimation.search.delays import DelaySearch
from controller.estimation.search.grid import Grid
from controller.estimation.search.lobes import GratingLobes
from controller.estimation.search.peaks import PEAK, directions
from controller.estimation.search.scan import scan
from hw_model.compiler.jit import kernel, with_fixed_types

PEAKS_PER_TERMINAL = 3
"""In one search. More save rounds of the pursuit, but are more often sidelobes. As many as the default channel has."""
_THRESHOLD_MARGIN = 4.3
"""Over the logarithm of the number of cells. Less finds fainter paths, and more false ones; at this margin noise alone
passes about once in a hundred searches."""
_FOCUSED_SHARE = 0.15
"""If no peak holds this share of the unexplained energy on the known paths' rings, all rings are scanned. More misses
fewer paths at other ranges, and scans more. Set by trial on emulated near-field frames."""
_MOST_LOBES_KEPT = 4
"""A scan keeps room for so many lobes of each peak, so that they do not crowd out the next path."""
_SAME_DELAY = 2
"""In the units of `Band`: the width of a path's main lobe."""


class PeakSearch:
    def __init__(self, plan: TrainingPlan, sensing: Sensing, model: PathModel, lobes: GratingLobes) -> None:
        self._plan = plan
        self._sensing = sensing
        self._model = model
        self._lobes = lobes
        # A few symbols have high sidelobes, and paths seldom share a delay.
        per_scan = 1 if model.band else PEAKS_PER_TERMINAL * min(lobes.count, _MOST_LOBES_KEPT)
        self._grid = Grid(plan, sensing, peaks_per_scan=per_scan)
        self._every_ring = set(range(len(self._grid.rings)))
        self._delays = DelaySearch(plan, model.band, model.nodes) if model.band else None
        cells = self._grid.size * (self._delays.cells if self._delays else 1)
        self.threshold = math.log(cells) + _THRESHOLD_MARGIN
        """The score, in noise variances, that noise alone hardly passes."""
        self._peaks_repeat = lobes.exist or (self._delays is not None and len(self._delays.window) > 1)

        self._by_profile = sensing.per_profile()
        self._by_element = sensing.per_element()
        scans = model.terminals * len(self._every_ring) * (self._delays.most if self._delays else 1)
        self._found = np.zeros(scans * per_scan, PEAK)
        self._scan = with_fixed_types(scan)
        self._backproject = with_fixed_types(_backproject)

    def peaks(self, least: float, unexplained: float, thorough: bool) -> np.ndarray:
        """The best few for each terminal in the model's residual, as far as they pass `least`; the best first.

        A thorough search scans every ring, and then with every twist if a peak stands out from the `unexplained`
        energy. Otherwise the known paths' rings come first. The next search may overwrite the result.
        """
        rings = self._every_ring
        if len(rings) > 1 and not thorough:
            rings = self._likely_rings()
        peaks = self._scan_rings(rings, least)
        if thorough and _best_score(peaks) > least + self.threshold * max(unexplained, 0) / self._sensing.measurements:
            peaks = self._scan_twists(least)
        elif rings != self._every_ring and _best_score(peaks) < _FOCUSED_SHARE * unexplained:
            peaks = self._scan_rings(self._every_ring - rings, least, count=len(peaks))
            rings = self._every_ring
        return self._distinct(peaks) if self._peaks_repeat or len(rings) > 1 else peaks

    def _likely_rings(self) -> set[int]:
        """Those of the known paths; without any, that of plane waves."""
        model = self._model
        if not model.count:
            return {0}
        last = len(self._every_ring) - 1
        places = model.paths.values[: model.count, INVERSE_RANGE] / self._grid.ring_step
        return {min(max(round(place), 0), last) for place in places.tolist()}

    def _scan_rings(self, rings: set[int], least: float, count: int = 0) -> np.ndarray:
        """The peaks of these rings, with the first `count` that were found before."""
        for terminal, delay in self._backprojections():
            for ring in rings:
                count = self._scan(self._grid.rings[ring][terminal], self._by_element, delay, least, self._found, count)
        return self._found[:count]

    def _scan_twists(self, least: float) -> np.ndarray:
        """All rings, with each twist taken off in turn. A peak counts where its own twist is near that one."""
        grid = self._grid
        largest = [round(ring * grid.twists_per_ring / 2) for ring in range(len(grid.rings))]  # as |uy·uz| ≤ ½
        parts = []
        for terminal, delay in self._backprojections():
            for twist in range(-largest[-1], largest[-1] + 1):
                untwisted = grid.untwisted(self._by_element, twist) if twist else self._by_element
                count = 0
                for ring, by_terminal in enumerate(grid.rings):
                    if largest[ring] >= abs(twist):
                        count = self._scan(by_terminal[terminal], untwisted, delay, least, self._found, count)
                found = self._found[:count]
                own_twists = found["inverse_range"] / grid.ring_step * grid.twists_per_ring * found["uy"] * found["uz"]
                parts.append(found[abs(own_twists - twist) < 1])
        peaks = np.concatenate(parts)
        return peaks[np.argsort(-peaks["score"])]

    def _backprojections(self) -> Iterator[tuple[int, float]]:
        """Put Φᴴr into `_by_element`, for one terminal and delay after another, and yield those two."""
        jacobian = self._model.jacobian
        if not self._delays:
            self._backproject(jacobian, self._sensing.backward, self._by_profile, self._by_element)
            for terminal in range(self._model.terminals):
                yield terminal, 0.0
            return

        match_residual(jacobian, self._by_profile)
        (subcarriers,) = self._plan.band
        both = joined(self._by_profile[..., : len(self._sensing.origins)])
        both = both.reshape(len(both), subcarriers, -1)
        for terminal, own in enumerate(self._plan.terminal_rows):
            delays = self._delays.delays(both[own], self._grid.departures[terminal])
            for delay, rows in zip(delays.tolist(), self._delays.backproject(both[own], delays), strict=True):
                self._by_element[0, own, : self._plan.elements] = rows.real
                self._by_element[1, own, : self._plan.elements] = rows.imag
                yield terminal, delay

    def _distinct(self, peaks: np.ndarray) -> np.ndarray:
        """The best few of each terminal, without those that may be a better one again."""
        kept = []
        for terminal in range(self._model.terminals):
            left = np.flatnonzero(peaks["terminal"] == terminal)
            for _ in range(PEAKS_PER_TERMINAL):
                kept += left[:1].tolist()
                if len(left) < 2:
                    break
                left = left[1:][~self._may_be(peaks[left[:1]], others=peaks[left[1:]])]
        return peaks[sorted(kept)]

    def _may_be(self, best: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Which of the others may be the one peak in `best`: on a grating lobe, at a nearby delay, or out of focus."""
        side = self._plan.sides.max()
        defocus = abs(others["inverse_range"] - best["inverse_range"]) * side**2 / 2
        (same_direction,) = self._lobes.alike(directions(best), directions(others), beamwidths=1 + defocus)
        return same_direction & (abs(others["delay"] - best["delay"]) < _SAME_DELAY)


def _best_score(peaks: np.ndarray) -> float:
    return peaks["score"][0] if len(peaks) else 0.0


@kernel
def _backproject(jacobian: Jacobian, backward: Blocks, by_profile: np.ndarray, by_element: np.ndarray) -> None:
    """by_element = Φᴴr, on one subcarrier."""
    match_residual(jacobian, out=by_profile)
    multiply(by_profile, by_profile.shape[1], backward, out=by_element)
