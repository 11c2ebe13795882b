"""Where a UE is, from the direction and the curvature of its strongest path, which is taken for the line of sight."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from controller.estimation.interface import Paths

_RANGE_KNOWN_FROM = 4
"""Standard deviations by which the curvature must differ from a plane wave's. With fewer, the range's error is
no longer near normal, and the radius does not hold."""


class Fix(NamedTuple):
    azimuth_deg: float
    elevation_deg: float
    """From broadside toward +y, and toward +z."""
    position_m: tuple[float, float, float] | None = None
    """From the surface's centre, with x out of its front. None if the range is unknown."""
    radius_m: float | None = None
    """Of the ball around it that holds the UE nine times in ten."""


def locate(paths: Paths, wavelength_m: float | None) -> Fix | None:
    """None without any path."""
    if not len(paths.gains):
        return None
    path = abs(paths.gains).argmax()
    toward = -paths.cosines[path, :2]
    y, z = toward / max(1, math.hypot(*toward))
    x = math.sqrt(max(1 - y * y - z * z, 1e-6))
    direction = Fix(azimuth_deg=math.degrees(math.atan2(y, x)), elevation_deg=math.degrees(math.asin(z)))
    if not wavelength_m or paths.inverse_ranges is None or paths.covariances is None:
        return direction
    curvature = paths.inverse_ranges[path]
    covariance = paths.covariances[path]
    curvature_deviation = math.sqrt(max(covariance[2, 2], 0))
    if not curvature > _RANGE_KNOWN_FROM * curvature_deviation > 0:
        return direction
    range_m = float(wavelength_m / curvature)
    slopes = range_m * np.array([[y / x, z / x, -x / curvature], [-1, 0, -y / curvature], [0, -1, -z / curvature]])
    spread = slopes @ covariance @ slopes.T
    # The squared error is a weighted sum of χ² variables; one χ² with the same mean and variance stands in for it.
    freedom = np.trace(spread) ** 2 / np.sum(spread**2)
    radius_m = math.sqrt(np.trace(spread) / freedom * chdtri(freedom, 0.1))
    position_m = range_m * x, float(range_m * y), float(range_m * z)
    return direction._replace(position_m=position_m, radius_m=radius_m)
