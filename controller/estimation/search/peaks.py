"""Finding where new paths lie: the grid of directions, scanned at each delay and range that is worth it."""

import math
from collections.abc import Iterator

import numpy as np

from controller.estimation.fit.lobe_correction import GratingLobes
from controller.estimation.fit.pursuit import PEAKS_PER_TERMINAL, Backprojection, PlainSearch, backproject
from controller.estimation.linalg.simd import joined
from controller.estimation.linear.sensing import Sensing
from controller.estimation.paths.jacobian import match_residual
from controller.estimation.paths.model import PathModel
from controller.estimation.paths.parameters import DELAY, INVERSE_RANGE, SCORE, TERMINAL, UY, UZ
from controller.estimation.search.delays import DelaySearch
from controller.estimation.search.grid import Grid, scan
from controller.plan import TrainingPlan

_FOCUSED_SHARE = 0.15
"""If no peak holds this share of the unexplained energy on the known paths' rings, all rings are scanned."""
Peak = list[float]
"""A path's parameters, with SCORE and TERMINAL in place of its gain."""


class PathSearch:
    def __init__(self, plan: TrainingPlan, sensing: Sensing, model: PathModel, lobes: GratingLobes) -> None:
        self._plan, self._backward, self._model, self._grid = plan, sensing.backward, model, Grid(plan, sensing)
        self._delays = DelaySearch(plan, model.band, model.nodes) if model.band else None
        self._by_profile, self._by_element = sensing.per_profile(), sensing.per_element()
        self._backprojection = Backprojection(sensing.backward, self._by_profile, self._by_element)
        self.plain: PlainSearch | None = None
        """For `pursue` to search by itself, where a path has a direction alone and no grating lobes."""
        if not (model.spherical or model.band or len(lobes.steps) > 1):
            self.plain = PlainSearch(self._backprojection, (self._grid.rings[0][0], self._grid.rings[0][1]))
        # A few symbols have high sidelobes, and paths seldom share a delay.
        self._found = np.zeros((1 if model.band else PEAKS_PER_TERMINAL * min(len(lobes.steps), 4), model.parameters))
        self._lobes, self._measurements = lobes, sensing.measurements
        self.threshold = math.log(self._grid.size * (self._delays.cells if self._delays else 1)) + 4.3
        """The score, in noise variances, that noise alone passes about once in a hundred searches."""

    def peaks(self, least: float, unexplained: float, thorough: bool) -> list[Peak]:
        """The best few for each terminal in the model's residual, as far as they pass `least`; the best first.

        A thorough search scans every ring, and then with every twist if a peak stands out from the unexplained energy.
        Otherwise the known paths' rings come first.
        """
        model, grid, rings = self._model, self._grid, {0}
        every_ring = set(range(len(grid.rings)))
        if thorough:
            rings = every_ring
        elif len(every_ring) > 1 and model.count:
            places = model.paths.values[: model.count, INVERSE_RANGE] / grid.ring_step
            rings = {min(max(round(place), 0), len(every_ring) - 1) for place in places.tolist()}
        peaks = self._scan(rings, least)
        best = max(peaks)[SCORE] if peaks else 0
        if thorough and best > least + self.threshold * max(unexplained, 0) / self._measurements:
            peaks = self._scan(rings, least, twisted=True)
        elif rings != every_ring and best < _FOCUSED_SHARE * unexplained:
            peaks += self._scan(every_ring - rings, least)
            rings = every_ring
        peaks.sort(reverse=True)
        repeated = len(rings) > 1 or len(self._lobes.steps) > 1 or (self._delays and len(self._delays.window) > 1)
        return self._distinct(peaks) if peaks and repeated else peaks

    def _scan(self, rings: set[int], least: float, twisted: bool = False) -> list[Peak]:
        peaks, found, grid = [], self._found, self._grid
        # Each ring's largest twist, as |uy·uz| ≤ ½.
        reach = {ring: round(ring * grid.twists_per_ring / 2) if twisted else 0 for ring in rings}
        most = max(reach.values())
        for terminal, first in self._backprojections():
            for twist in range(-most, most + 1):
                rows = grid.untwisted(self._by_element, twist) if twist else self._by_element
                for ring in (ring for ring in rings if reach[ring] >= abs(twist)):
                    for peak in found[: scan(grid.rings[ring][terminal], rows, first, least, found)].tolist():
                        peak[TERMINAL] = terminal
                        if ring:
                            peak[INVERSE_RANGE] = ring * grid.ring_step
                        if not twisted or abs(ring * grid.twists_per_ring * peak[UY] * peak[UZ] - twist) < 1:
                            peaks.append(peak)
        return peaks

    def _backprojections(self) -> Iterator[tuple[int, int]]:
        """Put Φᴴr into `_by_element`, for one terminal and delay after another. Yields the terminal and its row."""
        antennas, backward, jacobian = self._plan.ue_antennas, self._backward, self._model.jacobian
        if not self._delays:
            backproject(self._backprojection, jacobian)
            yield from ((0, 0), (1, antennas[0]))
            return
        match_residual(jacobian, self._by_profile)
        shape = (sum(antennas), *self._plan.band, backward.blocks * backward.depth)
        both = joined(self._by_profile[..., : shape[1] * shape[2]]).reshape(shape)
        for terminal, matched in enumerate((both[: antennas[0]], both[antennas[0] :])):
            delays = self._delays.delays(matched, self._grid.departures[terminal])
            for delay, rows in zip(delays, self._delays.backproject(matched, delays), strict=True):
                real, imag = self._by_element[:, : len(rows), : rows.shape[1]]
                real[:], imag[:], self._found[:, DELAY] = rows.real, rows.imag, delay
                yield terminal, 0

    def _distinct(self, peaks: list[Peak]) -> list[Peak]:
        """Without those that may be a better one again: on a grating lobe, at a nearby delay, or out of focus."""
        rows, model = np.array(peaks), self._model
        kept: list[int] = []
        length = self._plan.spacing_wavelengths * max(self._plan.ris_shape)
        for terminal in range(2):
            left = np.flatnonzero(rows[:, TERMINAL] == terminal)
            for _ in range(PEAKS_PER_TERMINAL):
                kept += left[:1].tolist()
                if len(left) < 2:
                    break
                best, others = rows[left[:1]], rows[left[1:]]
                gaps = abs(others - best)
                defocus = gaps[:, INVERSE_RANGE] * length**2 / 2 if model.spherical else 0
                same = self._lobes.alike(best, others, 1 + defocus)[0]
                left = left[1:][~(same & (gaps[:, DELAY] < 2) if model.band else same)]
        return [peaks[rank] for rank in sorted(kept)]
