"""Channels from positions in metres: spherical waves, free-space loss and an element pattern.

An element takes in what falls on its cell, of area A, so a UE of gain G at distance r and angle θ from broadside
reaches it with the power gain G · A · cos θ / (4π r²). By reciprocity the way out is the same. The product of the two
is the free-space model of Tang et al., for an element of pattern cos θ and gain 4π A / λ².
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hw_model.capabilities import MediumCan, Part
from hw_model.channel.hop import Hop, delayed, frequency_ratio, no_link
from hw_model.channel.medium import PairChannels
from hw_model.channel.route import Route, routes_of
from hw_model.geometry import along_axes, centre_phase, positions, ramp, steering
from hw_model.settings import SPEED_OF_LIGHT_M_S, RadioSettings, SceneSettings, SurfaceSettings

_CHECKED_PLACES = 33
"""Along a walk there and back, at which the delays are held to the prefix. More would only slow a scenario's check."""


class _Ways(NamedTuple):
    """From a start to an end: the line of sight, and then a path over each scatterer."""

    lengths_m: np.ndarray
    amplitudes: np.ndarray
    """At the end, over that 1 m from the start; complex."""
    leaving: np.ndarray
    """The unit vector on which each path leaves the start."""
    sources_m: np.ndarray
    """The vector from the end to where each path comes from."""


class Place(NamedTuple):
    ue: int
    position_m: np.ndarray
    velocity_m_s: np.ndarray


@dataclass(frozen=True)
class SceneMedium:
    """A UE's antennas stand along y, half a wavelength apart, and see each path as a plane wave."""

    settings: SceneSettings
    """In the surface's frame."""
    surface: SurfaceSettings
    radio: RadioSettings
    station: bool = False
    """Whether UE 1 is the first of every pair, and each other UE the second."""

    part = Part("a scene", set(MediumCan))

    def gain_of(self, ue: int) -> float:
        return self.settings.gain_of(min(ue, 2) if self.station else ue)

    @property
    def cell_m(self) -> np.ndarray:
        """The width and the height of an element's cell."""
        return along_axes(self.surface.spacing_wavelengths) * self.radio.wavelength_m

    def gain_at_1_m(self, ue: int) -> float:
        """From a UE straight ahead to one element."""
        return self.gain_of(ue) * float(self.cell_m.prod()) / (4 * np.pi)

    def pattern(self, ue: int, position_m: np.ndarray, toward: np.ndarray) -> np.ndarray | float:
        """The amplitude toward vectors (…, 3), over that toward the surface's centre.

        A horn of gain G has the power pattern cos^(G/2 − 1) in front of it, which integrates to 4π / G.
        """
        if self.settings.ue_pattern == "isotropic":
            return 1.0
        lengths = np.linalg.norm(toward, axis=-1) * np.linalg.norm(position_m)
        cosines = toward @ -position_m / lengths.clip(min=1e-300)
        exponent = max(self.gain_of(ue) / 2 - 1, 0)
        return np.where(cosines > 0, cosines.clip(0, 1) ** (exponent / 2), 0)

    def check(self) -> None:
        """Raises ValueError for a scene that cannot be, or whose delays pass the cyclic prefix."""
        settings = self.settings
        wavelength_m = self.radio.wavelength_m
        half_m = self.cell_m * self.surface.shape / 2
        named = {"UE": settings.ue_positions_m, "scatterer": settings.scatterers_m}
        named |= {f"UE {ue}'s waypoint": route for ue, route in enumerate(settings.waypoints_m, 1)}
        for kind, points in named.items():
            for number, (x, y, z) in enumerate(points, 1):
                if abs(x) < wavelength_m and (np.abs([y, z]) <= half_m).all():
                    raise ValueError(
                        f"{kind} {number} at {[x, y, z]} is inside the surface, or within a wavelength of it"
                    )
                if x <= 0:
                    raise ValueError(f"{kind} {number} at {[x, y, z]} is behind the surface; x must be above 0")
        for second in range(2, len(settings.ue_positions_m) + 1, 1 if self.station else 2):
            self._check_pair(1 if self.station else second - 1, second)

    def _check_pair(self, first: int, second: int) -> None:
        self._check_clearance(ue=first, peer=second)
        self._check_clearance(ue=second, peer=first)
        if self.radio.subcarriers > 1:
            corners_s = {time_s for ue in (first, second) for time_s in self.routes[ue - 1].corner_times_s}
            times_s = corners_s.union(np.linspace(0, 2 * max(corners_s), _CHECKED_PLACES))
            spread_s = max(self._delay_spread_s(first, second, time_s) for time_s in times_s)
            if spread_s > self.radio.prefix_s:
                raise ValueError(
                    f"the paths between UEs {first} and {second} spread over {1e9 * spread_s:.3g} ns, past the "
                    f"cyclic prefix of {1e9 * self.radio.prefix_s:.3g} ns; raise radio.cyclic_prefix"
                )

    def _check_clearance(self, ue: int, peer: int) -> None:
        positions_m = self.settings.ue_positions_m
        others = {} if self.settings.direct_blocked else {f"UE {peer}": positions_m[peer - 1]}
        others |= {f"scatterer {number}": point for number, point in enumerate(self.settings.scatterers_m, 1)}
        for name, point in others.items():
            if math.dist(positions_m[ue - 1], point) < self.radio.wavelength_m:
                raise ValueError(f"UE {ue} is within a wavelength of {name}")

    def _delay_spread_s(self, first: int, second: int, time_s: float) -> float:
        one = self.place(first, time_s).position_m
        other = self.place(second, time_s).position_m
        inward_m = self._ways(start=one, end=np.zeros(3)).lengths_m
        outward_m = self._ways(start=other, end=np.zeros(3)).lengths_m
        lengths_m = [inward_m.min() + outward_m.min(), inward_m.max() + outward_m.max()]
        if not self.settings.direct_blocked:
            lengths_m.extend(self._ways(start=one, end=other).lengths_m)
        return float(np.ptp(lengths_m)) / SPEED_OF_LIGHT_M_S

    @cached_property
    def routes(self) -> list[Route]:
        return routes_of(self.settings)

    def place(self, ue: int, time_s: float) -> Place:
        return Place(ue, *self.routes[ue - 1].at(time_s))

    @cached_property
    def elements_m(self) -> np.ndarray:
        """(elements, 3)."""
        y, z = self.radio.wavelength_m * positions(self.surface.shape, self.surface.spacing_wavelengths)
        return np.column_stack([np.zeros_like(y), y, z])

    @cached_property
    def _scatterers(self) -> np.ndarray:
        return np.array(self.settings.scatterers_m, float).reshape(-1, 3)

    def _ways(self, start: np.ndarray, end: np.ndarray) -> _Ways:
        wavelength_m = self.radio.wavelength_m
        leaving_m = np.vstack([end, self._scatterers]) - start
        sources_m = np.vstack([start, self._scatterers]) - end
        first_leg_m = np.linalg.norm(leaving_m, axis=1).clip(min=wavelength_m)
        last_leg_m = np.linalg.norm(sources_m, axis=1).clip(min=wavelength_m)
        lengths_m = first_leg_m + last_leg_m
        amplitudes = 1 / (first_leg_m * last_leg_m)
        amplitudes[1:] *= np.sqrt(np.divide(self.settings.scatterer_rcs_m2, 4 * np.pi))
        # The line of sight has one leg only.
        lengths_m[0] = first_leg_m[0]
        amplitudes[0] = 1 / first_leg_m[0]
        return _Ways(
            lengths_m=lengths_m,
            amplitudes=amplitudes * np.exp(-2j * np.pi * lengths_m / wavelength_m),
            leaving=leaving_m / first_leg_m[:, None],
            sources_m=sources_m,
        )

    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], index: int, slot: int) -> PairChannels:
        first, second = (self.place(ue, slot / self.radio.slot_rate_hz) for ue in ues)
        return PairChannels(
            hops=(self._hop_from(first, antennas[0]), self._hop_from(second, antennas[1])),
            direct=self._direct(first, second, antennas),
            positions_m=np.array([first.position_m, second.position_m]),
        )

    def _hop_from(self, place: Place, antennas: int) -> Hop:
        return self._hop(place, antennas) if place.velocity_m_s.any() else self._standing_hop(place.ue, antennas)

    @cached_property
    def _standing_hop(self) -> Callable[[int, int], Hop]:
        """Kept for one pair. It stays the same object, which spares the board its work too."""
        return lru_cache(2)(lambda ue, antennas: self._hop(self.place(ue, 0), antennas))

    def _direct(self, first: Place, second: Place, antennas: tuple[int, int]) -> Hop:
        if self.settings.direct_blocked:
            return no_link(antennas, self.radio)
        wavelength_m = self.radio.wavelength_m
        ways = self._ways(start=first.position_m, end=second.position_m)
        coming = ways.sources_m / np.linalg.norm(ways.sources_m, axis=1, keepdims=True).clip(min=wavelength_m)
        antennas_gain = math.sqrt(self.gain_of(first.ue) * self.gain_of(second.ue))
        gains = antennas_gain * wavelength_m / (4 * np.pi) * ways.amplitudes
        gains *= 10 ** (-self.settings.direct_loss_db / 20)
        gains *= self.pattern(first.ue, first.position_m, toward=ways.leaving)
        gains *= self.pattern(second.ue, second.position_m, toward=coming)
        over_surface_m = np.linalg.norm(first.position_m) + np.linalg.norm(second.position_m)
        delays_s = (ways.lengths_m - over_surface_m) / SPEED_OF_LIGHT_M_S
        return Hop(
            arrival=delayed(ramp(coming[:, 1], antennas[1]).conj(), delays_s, self.radio),
            doppler=self._doppler(ways.leaving, first.velocity_m_s) + self._doppler(coming, second.velocity_m_s),
            departure=(gains * ramp(ways.leaving[:, 1], antennas[0]).conj()).T,
        )

    def _hop(self, place: Place, antennas: int) -> Hop:
        """Delays count from the line of sight's, as a UE's timing advance would have it."""
        shape = self.surface.shape
        spacing = self.surface.spacing_wavelengths
        ways = self._ways(start=place.position_m, end=np.zeros(3))
        ranges_m = np.linalg.norm(ways.sources_m, axis=1)
        facing, uy, uz = (ways.sources_m * (1, -1, -1)).T / ranges_m
        ud = ways.leaving[:, 1]
        gains = np.sqrt(self.gain_at_1_m(place.ue) * facing) * ways.amplitudes / centre_phase(shape, uy, uz, spacing)
        gains *= self.pattern(place.ue, place.position_m, toward=ways.leaving)
        inverse_ranges = self.radio.wavelength_m / ranges_m
        delays_s = (ways.lengths_m - ways.lengths_m[0]) / SPEED_OF_LIGHT_M_S
        arrival = steering(shape, uy, uz, spacing, inverse_ranges, frequency_ratio(self.radio))
        if self.settings.ue_pattern == "horn":  # it lights the edges less than the centre
            arrival[..., 0] *= self.pattern(place.ue, place.position_m, toward=self.elements_m - place.position_m)
        return Hop(
            arrival=delayed(arrival, delays_s, self.radio),
            doppler=self._doppler(ways.leaving, place.velocity_m_s),
            departure=(gains * ramp(ud, antennas).conj()).T,
            cosines=np.column_stack([uy, uz, ud]),
            inverse_ranges=inverse_ranges,
            delays_s=delays_s,
        )

    def _doppler(self, directions: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        return 2 * np.pi * directions @ velocity / self.radio.wavelength_m / self.radio.slot_rate_hz
