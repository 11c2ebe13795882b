"""How much of a UE's power reaches an antenna at a distance: a bare exponent, free space, or 3GPP TR 38.901."""

import math
from typing import NamedTuple

import numpy as np

from hw_model.geometry import Spacing, along_axes
from hw_model.settings import SPEED_OF_LIGHT_M_S


class PathGain(NamedTuple):
    median: float
    """As a ratio of powers."""
    shadowing_db: float = 0
    """The standard deviation of log-normal shadowing."""

    def times(self, factor: float) -> "PathGain":
        return self._replace(median=factor * self.median)


class _Fit(NamedTuple):
    """A loss in decibels, linear in the logarithms of the distance in metres and of the carrier in gigahertz."""

    offset_db: float
    distance_db: float
    carrier_db: float
    shadowing_db: float

    def loss_db(self, distance_m: float, carrier_hz: float) -> float:
        decades = math.log10(carrier_hz / 1e9)
        return self.offset_db + self.distance_db * math.log10(distance_m) + self.carrier_db * decades


class Environment(NamedTuple):
    line_of_sight: _Fit
    obstructed: _Fit
    distances_m: tuple[float, float]
    """For which the report gives the fits."""
    station_height_m: float | None = None
    """Where there is a ground reflection, and so a breakpoint."""


ENVIRONMENTS = {
    "umi": Environment(_Fit(32.4, 21, 20, 4), _Fit(22.4, 35.3, 21.3, 7.82), (10, 5000), station_height_m=10),
    "uma": Environment(_Fit(28, 22, 20, 4), _Fit(13.54, 39.08, 20, 6), (10, 5000), station_height_m=25),
    "indoor": Environment(_Fit(32.4, 17.3, 20, 3), _Fit(17.3, 38.3, 24.9, 8.03), (1, 150)),
}
"""Table 7.4.1-1: the street canyon, the urban macrocell and the office. The terms in a UE's height vanish at 1.5 m."""
CARRIERS_HZ = (0.5e9, 100e9)
_UE_HEIGHT_M = 1.5
_CLUTTER_HEIGHT_M = 1
_FAR_DISTANCE_DB = 40
"""For each decade past the breakpoint."""


def path_gain(law: str, distance_m: float, carrier_hz: float, exponent: float, line_of_sight: bool) -> PathGain:
    """Between isotropic antennas."""
    if law == "exponent":
        return PathGain(distance_m**-exponent)
    if law == "free_space":
        return PathGain((SPEED_OF_LIGHT_M_S / carrier_hz / (4 * np.pi * distance_m)) ** 2)
    environment = ENVIRONMENTS[law]
    fit = environment.line_of_sight if line_of_sight else environment.obstructed
    loss_db = max(_line_of_sight_db(environment, distance_m, carrier_hz), fit.loss_db(distance_m, carrier_hz))
    return PathGain(10 ** (-loss_db / 10), fit.shadowing_db)


def _line_of_sight_db(environment: Environment, distance_m: float, carrier_hz: float) -> float:
    fit = environment.line_of_sight
    if (height_m := environment.station_height_m) is None:
        return fit.loss_db(distance_m, carrier_hz)
    clearances_m2 = (height_m - _CLUTTER_HEIGHT_M) * (_UE_HEIGHT_M - _CLUTTER_HEIGHT_M)
    breakpoint_m = math.hypot(4 * clearances_m2 * carrier_hz / SPEED_OF_LIGHT_M_S, height_m - _UE_HEIGHT_M)
    near_m = min(distance_m, breakpoint_m)
    return fit.loss_db(near_m, carrier_hz) + _FAR_DISTANCE_DB * math.log10(distance_m / near_m)


def element_gain(spacing_wavelengths: Spacing) -> float:
    """4π·A / λ² over an isotropic antenna, for the area A of an element's cell."""
    return 4 * np.pi * float(along_axes(spacing_wavelengths).prod())
