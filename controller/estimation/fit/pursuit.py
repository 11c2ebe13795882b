"""Matching pursuit: rounds of searching the residual and of `refinement.improve`, and when to stop.

Where one scan of the grid is all that a search takes, the rounds run here, in a single call. Ranges, delays and grating
lobes need decisions between the rounds, so `path_fit` then does the searching and calls this for each round.
"""

from typing import NamedTuple

import numpy as np

from controller.estimation.fit.normal_equations import Equations
from controller.estimation.fit.refinement import Limits, improve, level_and_ceiling
from controller.estimation.linalg.products import Blocks, multiply
from controller.estimation.paths.arrivals import Arrivals
from controller.estimation.paths.jacobian import Jacobian, match_residual
from controller.estimation.paths.parameters import SCORE, TERMINAL, PathList
from controller.estimation.search.grid import Ring, scan
from hw_model.jit import kernel

PEAKS_PER_TERMINAL = 3
_SIDELOBE_LEVEL = 0.08
"""A peak this far below the best one waits for the next search."""
_DOUBTFUL_SEARCHES = 6
"""Searches in a row that may find only what the residual's own level could explain."""
_ALWAYS_SOUGHT = 12


class Backprojection(NamedTuple):
    backward: Blocks
    by_profile: np.ndarray
    by_element: np.ndarray


class PlainSearch(NamedTuple):
    backprojection: Backprojection
    rings: tuple[Ring, Ring]
    """Each terminal's, of plane waves."""


class Progress(NamedTuple):
    paths: int
    steps: int
    """Those of Levenberg–Marquardt that are left."""
    doubtful: int
    """Searches in a row whose best peak was no higher than the residual's own level could explain."""
    searches: int
    """Those that are left; none, once the pursuit has ended."""


@kernel
def pursue(
    arrivals: Arrivals,
    jacobian: Jacobian,
    equations: Equations,
    paths: PathList,
    search: PlainSearch | None,
    peaks: np.ndarray,
    found: int,
    limits: Limits,
    progress: Progress,
) -> tuple[int, int, int, int]:
    """Offer the first `found` peaks, best first; or with none, evaluate the paths afresh. Returns a `Progress`."""
    (count, steps, doubtful, searches), most = progress, len(paths.values)
    while True:
        if found:
            best, energy = peaks[0, SCORE], np.float64(equations.normal[0, 0])
            level, ceiling = level_and_ceiling(limits, count, energy)
            doubtful = doubtful + 1 if best < limits.threshold * max(limits.noise, level) else 0
            # A diffuse rest, which the paths still allowed could not take up, is better left to the ADMM.
            diffuse = best * (most - count) <= energy - ceiling
            if doubtful > _DOUBTFUL_SEARCHES or (diffuse and count >= _ALWAYS_SOUGHT):
                return count, steps, doubtful, 0
            while peaks[found - 1, SCORE] < _SIDELOBE_LEVEL * best:
                found -= 1
        admitted, count, taken = improve(arrivals, jacobian, equations, paths, count, peaks[:found], limits, steps)
        steps -= taken
        if (found and not admitted) or count == most or steps <= 0:
            searches = 0
        if search is None or not searches:
            return count, steps, doubtful, searches
        found, searches = _search(search, jacobian, limits.least, peaks), searches - 1
        if not found:
            return count, steps, doubtful, 0


@kernel
def backproject(backprojection: Backprojection, jacobian: Jacobian) -> None:
    """by_element = Φᴴr, on one subcarrier."""
    backward, by_profile, by_element = backprojection
    match_residual(jacobian, by_profile)
    multiply(by_profile, by_profile.shape[1], backward, by_element)


@kernel
def _search(search: PlainSearch | None, jacobian: Jacobian, least: float, peaks: np.ndarray) -> int:
    """Fill `peaks` with both terminals', best first, and return their number."""
    if search is None:
        return 0
    backproject(search.backprojection, jacobian)
    found = 0
    for terminal in range(2):
        first, own = terminal * jacobian.antennas[0], peaks[found : found + PEAKS_PER_TERMINAL]
        for _ in range(scan(search.rings[terminal], search.backprojection.by_element, first, least, own)):
            peaks[found, TERMINAL], place = terminal, found
            while place and peaks[place - 1, SCORE] < peaks[place, SCORE]:
                for i in range(peaks.shape[1]):
                    peaks[place - 1, i], peaks[place, i] = peaks[place, i], peaks[place - 1, i]
                place -= 1
            found += 1
    return found
