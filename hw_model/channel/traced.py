"""Snapshots of a ray tracer's paths. Each path's Doppler shift carries a snapshot on, until it fades into the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hw_model.capabilities import MediumCan, Part
from hw_model.channel.hop import Hop, delayed, frequency_ratio, no_link
from hw_model.channel.medium import PairChannels
from hw_model.channel.timeline import Moment, Timeline
from hw_model.geometry import Spacing, along_axes, centre_phase, ramp, steering
from hw_model.settings import SPEED_OF_LIGHT_M_S, RadioSettings

_LEAST_CORRELATION = 0.7
"""Of a snapshot, carried on, with the next. At that, the mix of the two is 0.7 dB too weak halfway between them."""
_INTERVALS_LOOKED_AT = 64
_FAINT = 1e-3
"""Of the strongest path's power. Weaker ones may pass the cyclic prefix."""


class LinkPaths(NamedTuple):
    """Of one link, (snapshots, paths) or with a last axis of 3. A link that stands still may have one snapshot."""

    gain: np.ndarray
    """Between two isotropic antennas at the carrier; 0 for a path that is not there."""
    delay_s: np.ndarray
    doppler_hz: np.ndarray
    departure: np.ndarray
    """Unit vectors in the surface's frame, along which the paths leave."""
    arrival: np.ndarray
    """From the receiving end toward where they come from."""

    def at(self, snapshot: int) -> "LinkPaths":
        """The paths that are there; if none is, one without a gain."""
        snapshot = min(snapshot, len(self.gain) - 1)
        present = np.flatnonzero(self.gain[snapshot])
        return LinkPaths(*(values[snapshot, present if len(present) else [0]] for values in self))


class UserPaths(NamedTuple):
    hop: LinkPaths
    direct: LinkPaths | None
    """From the first UE."""


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The surface's centre is the origin; x points out of its front, y to its right and z up."""

    time_s: np.ndarray
    carrier_hz: float
    first: LinkPaths
    """From the first UE to the surface."""
    users: tuple[UserPaths, ...]
    """The second UE, or each user of a base station."""
    positions_m: np.ndarray | None = None
    """(snapshots, UEs, 3)."""
    walls_m: np.ndarray | None = None
    """For a floor plan: (walls, their two ends, x and y)."""


@dataclass(frozen=True, eq=False)
class TracedMedium:
    """A UE's antennas stand along y, as in a scene. Unless there is a `station`, every pair has the same channels."""

    snapshots: Snapshots
    shape: tuple[int, int]
    spacing_wavelengths: Spacing
    radio: RadioSettings
    station: bool = False

    part = Part("a file of paths", set(MediumCan))

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.snapshots.time_s)

    @cached_property
    def interpolates(self) -> bool:
        """Whether the Doppler shifts carry each snapshot to the next. Otherwise only the nearest one is used."""
        snapshots = self.snapshots
        links = [snapshots.first, *(link for user in snapshots.users for link in user if link)]
        return all(_carries_over(link, snapshots.time_s) for link in links if len(link.gain) > 1)

    def positions_at(self, air_s: float) -> np.ndarray | None:
        """Of all UEs: (UEs, 3)."""
        positions_m = self.snapshots.positions_m
        if positions_m is None:
            return None
        weighted = self.timeline.between(self.timeline.at(air_s).time_s)
        return np.sum([weight * positions_m[snapshot] for snapshot, weight in weighted], axis=0)

    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], index: int, slot: int) -> PairChannels:
        return self.during(ues, antennas, range(slot, slot + 1))

    def during(self, ues: tuple[int, int], antennas: tuple[int, int], slots: range) -> PairChannels:
        """The snapshots have the weights of the middle slot."""
        user = ues[1] - 2 if self.station else 0
        half_s = (len(slots) - 1) / 2 / self.radio.slot_rate_hz
        middle_s = slots.start / self.radio.slot_rate_hz + half_s
        middle = self.timeline.at(middle_s)
        weighted = self.timeline.between(middle.time_s)
        if not self.interpolates:
            weighted = [(self.timeline.nearest(middle.time_s), 1.0)]
        start = middle._replace(time_s=middle.time_s - middle.direction * half_s)
        by_snapshot = [self.at_snapshot(user, antennas, snapshot) for snapshot, _ in weighted]
        first, second, direct = (self._mixed(hops, weighted, start) for hops in zip(*by_snapshot, strict=True))
        positions_m = self.positions_at(middle_s)
        return PairChannels((first, second), direct, None if positions_m is None else positions_m[[0, user + 1]])

    def _mixed(self, hops: tuple[Hop, ...], weighted: list[tuple[int, float]], start: Moment) -> Hop:
        if hops[0] is hops[-1] and not hops[0].moves:
            return hops[0]
        departures = []
        for hop, (snapshot, weight) in zip(hops, weighted, strict=True):
            age_slots = (start.time_s - self.snapshots.time_s[snapshot]) * self.radio.slot_rate_hz
            departures.append(weight * hop.leaving(age_slots))
        return Hop(
            arrival=np.concatenate([hop.arrival for hop in hops], axis=-1),
            doppler=start.direction * np.concatenate([hop.doppler for hop in hops]),
            departure=np.concatenate(departures),
            delays_s=np.concatenate([np.asarray(hop.delays_s) for hop in hops]),
        )

    def at_snapshot(self, user: int, antennas: tuple[int, int], snapshot: int) -> tuple[Hop, Hop, Hop]:
        """H1, H2 and Hd. What stands still stays the same object, which spares the board its work too."""
        hop, direct = self.snapshots.users[user]
        first = self._kept_hop(None, antennas[0], min(snapshot, len(self.snapshots.first.gain) - 1))
        second = self._kept_hop(user, antennas[1], min(snapshot, len(hop.gain) - 1))
        return first, second, self._kept_direct(user, antennas, snapshot if direct else 0)

    @cached_property
    def _kept_hop(self) -> Callable[[int | None, int, int], Hop]:
        """Of the first UE, or of a user; two snapshots of each."""

        def build(user: int | None, antennas: int, snapshot: int) -> Hop:
            paths = self.snapshots.first if user is None else self.snapshots.users[user].hop
            return self._to_surface(paths.at(snapshot), antennas)

        return lru_cache(2 * len(self.snapshots.users) + 3)(build)

    @cached_property
    def _kept_direct(self) -> Callable[[int, tuple[int, int], int], Hop]:
        return lru_cache(2 * len(self.snapshots.users) + 1)(self._direct)

    def _direct(self, user: int, antennas: tuple[int, int], snapshot: int) -> Hop:
        hop, paths = self.snapshots.users[user]
        if not paths:
            return replace(no_link(antennas, self.radio), delays_s=np.zeros(antennas[0]))
        direct = paths.at(snapshot)
        first = self.snapshots.first.at(snapshot)
        second = hop.at(snapshot)
        delays_s = direct.delay_s - first.delay_s.min() - second.delay_s.min()
        return Hop(
            arrival=delayed(ramp(direct.arrival[:, 1], antennas[1]).conj(), delays_s, self.radio),
            doppler=2 * np.pi * direct.doppler_hz / self.radio.slot_rate_hz,
            departure=(direct.gain * ramp(direct.departure[:, 1], antennas[0]).conj()).T,
            delays_s=delays_s,
        )

    def _to_surface(self, paths: LinkPaths, antennas: int) -> Hop:
        """Delays count from the earliest path's, as a UE's timing advance would have it."""
        spacings = along_axes(self.spacing_wavelengths)
        facing, uy, uz = (paths.arrival * (1, -1, -1)).T
        # An element takes in what falls on its cell, as in a scene, and nothing from behind.
        gains = paths.gain * np.sqrt(4 * np.pi * spacings.prod() * facing.clip(min=0))
        gains = gains / centre_phase(self.shape, uy, uz, self.spacing_wavelengths)
        # A mirrored wave seems to come from as far as it has travelled. From within the surface's size none can come.
        ranges = paths.delay_s * SPEED_OF_LIGHT_M_S / self.radio.wavelength_m
        inverse_ranges = np.divide(1, ranges, out=np.zeros_like(ranges), where=ranges > (spacings * self.shape).max())
        arrival = steering(self.shape, uy, uz, self.spacing_wavelengths, inverse_ranges, frequency_ratio(self.radio))
        delays_s = paths.delay_s - paths.delay_s.min()
        return Hop(
            arrival=delayed(arrival, delays_s, self.radio),
            doppler=2 * np.pi * paths.doppler_hz / self.radio.slot_rate_hz,
            departure=(gains * ramp(paths.departure[:, 1], antennas).conj()).T,
            delays_s=delays_s,
        )

    def delay_spread_s(self) -> float:
        """The longest, over the snapshots and users, from a UE's earliest path to its latest."""
        first_early, first_late = _delay_range(self.snapshots.first)
        longest_s = 0.0
        for hop, direct in self.snapshots.users:
            early, late = _delay_range(hop)
            early = early + first_early
            late = late + first_late
            if direct:
                direct_early, direct_late = _delay_range(direct)
                early = np.minimum(early, direct_early)
                late = np.maximum(late, direct_late)
            longest_s = max(longest_s, float((late - early).max()))
        return longest_s


def _delay_range(paths: LinkPaths) -> tuple[np.ndarray, np.ndarray]:
    """In each snapshot; from ∞ to −∞ in one without paths."""
    powers = abs(paths.gain) ** 2
    counts = powers > _FAINT * powers.max(axis=1, keepdims=True)
    return paths.delay_s.min(axis=1, where=counts, initial=np.inf), paths.delay_s.max(
        axis=1, where=counts, initial=-np.inf
    )


def _carries_over(link: LinkPaths, time_s: np.ndarray) -> bool:
    """Judged halfway between snapshots, on a small array."""
    correlations = []
    for snapshot in np.unique(np.linspace(0, len(time_s) - 2, _INTERVALS_LOOKED_AT).astype(int)):
        half_s = (time_s[snapshot + 1] - time_s[snapshot]) / 2
        forth = _on_small_array(link.at(snapshot), half_s)
        back = _on_small_array(link.at(snapshot + 1), -half_s)
        if scale := np.linalg.norm(forth) * np.linalg.norm(back):
            correlations.append(np.vdot(forth, back).real / scale)
    return not correlations or bool(np.median(correlations) >= _LEAST_CORRELATION)


def _on_small_array(paths: LinkPaths, later_s: float) -> np.ndarray:
    waves = steering((4, 4), -paths.arrival[:, 1], -paths.arrival[:, 2])
    return waves @ (paths.gain * np.exp(2j * np.pi * paths.doppler_hz * later_s))
