"""The clustered delay lines of 3GPP TR 38.901, section 7.7.1. The surface takes the base station's angles."""

import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hw_model.channel.fading.condensing import condensed, condensed_paths
from hw_model.channel.fading.interface import PATHS_TO_TRAIN_IF_RICH, HopRequest
from hw_model.channel.fading.propagation import Propagation, Waves
from hw_model.channel.hop import Hop

_RAY_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()
"""Table 7.5-3, in units of a cluster's angle spread."""
_ANGLES = ("aod_deg", "aoa_deg", "zod_deg", "zoa_deg")
_USUAL_DELAY_SPREAD_S = 30e-9
"""The report's "short" one, from table 7.7.3-1."""
_HALF_SECTOR = np.pi / 3
"""A draw turns the table's azimuths at the surface by up to this much, so that users stand in different directions."""


class Clusters(NamedTuple):
    rays: np.ndarray
    delays: np.ndarray
    """In delay spreads."""
    powers: np.ndarray
    """They sum to 1."""
    angles: np.ndarray
    """Azimuth of departure and of arrival, and zenith of both, in radians: (4, clusters)."""
    spreads: np.ndarray
    """Of those angles within a cluster: (4,)."""


class Rays(NamedTuple):
    cluster: np.ndarray
    angles: np.ndarray
    """As those of `Clusters`: (4, rays)."""
    gains: np.ndarray


@cache
def clusters_of(model: str) -> Clusters:
    rays, delays, powers_db, *angles = _columns("cdl_clusters.csv", model, ("rays", "delay", "power_db", *_ANGLES))
    powers = 10 ** (powers_db / 10)
    spreads = _columns("cdl_spreads.csv", model, _ANGLES)[:, 0]
    return Clusters(rays.astype(int), delays, powers / powers.sum(), np.radians(angles), np.radians(spreads))


def _columns(file: str, model: str, names: tuple[str, ...]) -> np.ndarray:
    _credit, *lines = Path(__file__).with_name(file).read_text(encoding="utf-8").splitlines()
    rows = [row for row in csv.DictReader(lines) if row["model"] == model]
    return np.array([[float(row[name]) for row in rows] for name in names])


def draw_rays(rng: np.random.Generator, clusters: Clusters) -> Rays:
    """Within a cluster, the four angles' offsets are coupled at random. Each ray has a phase of its own."""
    cluster = np.arange(len(clusters.rays)).repeat(clusters.rays)
    in_order = np.tile(_RAY_OFFSETS, (len(_ANGLES), int(np.count_nonzero(clusters.rays > 1)), 1))
    offsets = np.zeros((len(_ANGLES), len(cluster)))
    offsets[:, clusters.rays[cluster] > 1] = rng.permuted(in_order, axis=-1).reshape(len(_ANGLES), -1)
    amplitudes = np.sqrt(clusters.powers / clusters.rays)[cluster]
    return Rays(
        cluster=cluster,
        angles=clusters.angles[:, cluster] + clusters.spreads[:, None] * offsets,
        gains=amplitudes * np.exp(2j * np.pi * rng.random(len(cluster))),
    )


@dataclass(frozen=True)
class ClusteredDelayLine:
    propagation: Propagation
    model: str
    delay_spread_ns: float | None

    paths_to_train = PATHS_TO_TRAIN_IF_RICH

    @property
    def _clusters(self) -> Clusters:
        return clusters_of(self.model)

    @property
    def has_line_of_sight(self) -> bool:
        return bool(self._clusters.rays[0] == 1)

    @property
    def delay_spread_s(self) -> float:
        if self.delay_spread_ns is not None:
            return 1e-9 * self.delay_spread_ns
        return min(_USUAL_DELAY_SPREAD_S, self.propagation.radio.prefix_s / 2 / self._clusters.delays.max())

    @property
    def longest_delay_s(self) -> float:
        return self.delay_spread_s * self._clusters.delays.max()

    def most_paths(self, antennas: int) -> int:
        return int(self._clusters.rays.sum())

    def kept_paths(self, antennas: int) -> int:
        return condensed_paths(self.most_paths(antennas), antennas, moves=bool(self.propagation.greatest_doppler))

    def describe(self) -> str:
        has_delays = self.propagation.radio.subcarriers > 1
        return self.model.upper() + f" with a delay spread of {1e9 * self.delay_spread_s:.3g} ns" * has_delays

    def draw(self, rng: np.random.Generator, request: HopRequest) -> Hop:
        return condensed(self.propagation.hop_of(self.draw_waves(rng, request), request))

    def draw_waves(self, rng: np.random.Generator, request: HopRequest) -> Waves:
        propagation = self.propagation
        cluster, (aod, aoa, zod, zoa), gains = draw_rays(rng, self._clusters)
        bearings = rng.uniform((-_HALF_SECTOR, -np.pi), (_HALF_SECTOR, np.pi))
        surface_bearing, ue_bearing = propagation.drifted(rng, bearings, request.age)
        heading = rng.uniform(-np.pi, np.pi)
        detour = rng.uniform(-np.pi / 2, np.pi / 2)
        if request.blocked:
            strongest = cluster == self._clusters.powers.argmax()
            aod[strongest] += detour
            aoa[strongest] += detour
            gains[strongest] *= propagation.blockage_amplitude
        uy = -np.sin(aod + surface_bearing) * np.sin(zod)
        uz = -np.cos(zod)
        ud = np.sin(aoa + ue_bearing) * np.sin(zoa)
        return Waves(
            cosines=np.column_stack([uy, uz, ud]),
            gains=np.sqrt(request.power) * gains,
            doppler=propagation.greatest_doppler * np.cos(aoa - heading) * np.sin(zoa),
            delays_s=self.delay_spread_s * self._clusters.delays[cluster],
        )
