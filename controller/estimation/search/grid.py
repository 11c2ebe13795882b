"""The grid of directions that the search tries, twice oversampled, on each of a few rings of range.

An atom of the grid is the product of a wave along each axis of the surface, with the Fresnel phase π·c·(1 − u²)·y² on
the ring of inverse range c. That leaves out the *twist* 2π·c·uy·uz·y·z, which a thorough search takes off the residual
first, and the beam squint, which is left to the fit.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from controller.estimation.linalg.products import Separable
from controller.estimation.linalg.simd import aligned, joined, planar, staggered
from controller.estimation.linear.sensing import Sensing, dispersion, unit_rows
from controller.estimation.plan import TrainingPlan
from controller.estimation.search.scan import Ring, Room
from hw_model.geometry import positions, ramp, spans

_RING_STEP = 3.0
"""Radians of Fresnel phase at the surface's edge, from ring to ring. Each ring costs a scan; at this step, a path
halfway between two loses under 2 dB."""
_NEAREST_RANGE = 2
"""In lengths of the surface's longer side. Nearer than that, the Fresnel phase no longer describes the wave."""
_MOST_RINGS = 8
"""Bounds a thorough search's time, and so gives up the nearest ranges of surfaces beyond about 110 elements a side."""
_LEAST_NORM = 0.01
"""Of the mean ‖Φ·atom‖², added to each. It keeps noise from being explained by a huge path in a direction that the
plan hardly hears, and costs a path in an ordinary direction 1% of its score."""
_SUBCARRIERS_FOR_NORMS = 16
"""The norms change slowly over the band, and computing them is most of a plan's set-up. A round number."""
_CHUNK_ENTRIES = 2**20
"""Bounds the set-up's memory."""


class _RingWaves(NamedTuple):
    along_y: np.ndarray
    along_z: np.ndarray
    """Each is (cells, elements) along its axis."""


class Grid:
    def __init__(self, plan: TrainingPlan, sensing: Sensing, peaks_per_scan: int) -> None:
        dy, dz = plan.spacings.tolist()
        spherical = plan.carrier_hz is not None
        ny, nz = plan.ris_shape
        # Without a carrier nothing tells grating lobes apart, so one period of the directions is enough.
        reach_y, reach_z = (1.0 if spherical else min(1.0, 0.5 / spacing) for spacing in (dy, dz))
        uy = _cosines(ny, spacing=dy, reach=reach_y)
        uz = _cosines(nz, spacing=dz, reach=reach_z)
        self.departures = [_departure_filters(antennas) for antennas in plan.terminal_antennas]
        """Each terminal's matched filters: (cells, antennas)."""
        cells = len(uy) * len(uz)
        self.size = cells * max(map(len, self.departures))

        side = float(plan.sides.max())
        self.ring_step = _RING_STEP / (np.pi * (side / 2) ** 2)
        """In inverse range."""
        rings = min(1 + round(1 / (_NEAREST_RANGE * side * self.ring_step)), _MOST_RINGS) if spherical else 1
        waves = [
            _RingWaves(
                along_y=_axis_waves(uy, ny, spacing=dy, inverse_range=ring * self.ring_step),
                along_z=_axis_waves(uz, nz, spacing=dz, inverse_range=ring * self.ring_step),
            )
            for ring in range(rings)
        ]

        y, z = positions(plan.ris_shape, plan.spacing_wavelengths)
        corner = max(float(np.max(y * z)), 1e-9)
        self._twist = (_RING_STEP * y * z / corner).astype(np.float32)
        self.twists_per_ring = 2 * np.pi * self.ring_step * corner / _RING_STEP
        """Times the ring and uy·uz, a wave's twist in steps: each shifts the corners as far as a ring does the edge."""

        width = staggered(cells)
        rooms = {antennas: Room.build(antennas, width) for antennas in plan.terminal_antennas}
        self.rings: list[list[Ring]] = []
        """By range, then by terminal."""
        for ring, norms in enumerate(_atom_norms(plan, sensing, waves, self.departures)):
            to_cells = Separable.pack(waves[ring].along_y.conj(), waves[ring].along_z.conj())
            scale = aligned(len(norms), width)
            scale[:, :cells] = 1 / (norms + _LEAST_NORM * plan.elements)
            scales = [scale[own] for own in spans(map(len, self.departures))]
            by_terminal = [
                Ring(
                    terminal=ue,
                    first_row=plan.terminal_rows[ue].start,
                    inverse_range=float(ring * self.ring_step),
                    most_peaks=peaks_per_scan,
                    to_cells=to_cells,
                    to_departures=self.departures[ue],
                    scale=scales[ue],
                    reach_y=reach_y,
                    reach_z=reach_z,
                    room=rooms[antennas],
                )
                for ue, antennas in enumerate(plan.terminal_antennas)
            ]
            self.rings.append(by_terminal)

    def untwisted(self, by_element: np.ndarray, twist: int) -> np.ndarray:
        """Planar rows, with so many steps of twist taken off."""
        phase = -twist * self._twist
        return planar(joined(by_element[..., : len(phase)]) * (np.cos(phase) + 1j * np.sin(phase)))


def _cosines(count: int, spacing: float, reach: float) -> np.ndarray:
    """Two to a beamwidth from −reach to reach, for `count` elements that are `spacing` wavelengths apart."""
    cells = math.ceil(round(4 * count * spacing * reach, 6)) if count > 1 else 1
    return reach * (2 * np.arange(cells) / cells - 1) if cells > 1 else np.zeros(1)


def _departure_filters(antennas: int) -> np.ndarray:
    return np.ascontiguousarray(ramp(_cosines(antennas, spacing=0.5, reach=1), antennas).T, np.complex64)


def _axis_waves(cosines: np.ndarray, count: int, spacing: float, inverse_range: float) -> np.ndarray:
    u = cosines[:, None]
    y = spacing * (np.arange(count) - (count - 1) / 2)
    return np.exp(-1j * np.pi * (2 * u * y + inverse_range * (1 - u**2) * y**2)).astype(np.complex64)


def _atom_norms(
    plan: TrainingPlan, sensing: Sensing, waves: list[_RingWaves], departures: list[np.ndarray]
) -> np.ndarray:
    """‖Φ·atom‖² = Σ |departure|² · |arrival|² over the measurements: (rings, all terminals' departures, cells).

    Without it, the directions that the profiles favour would win.
    """
    rows, _ = unit_rows(plan)
    blocks, profiles, group = rows.shape
    factors = dispersion(plan)
    subcarriers = len(factors)
    sent = _departure_powers(plan, sensing, departures)[:, : subcarriers * blocks * profiles]
    sent = sent.reshape(len(sent), subcarriers, blocks, profiles)

    cells = len(waves[0].along_y) * len(waves[0].along_z)
    norms = np.zeros((len(waves), len(sent), cells), np.float32)
    chunks = np.array_split(np.arange(profiles), min(1 + profiles * cells // _CHUNK_ENTRIES, profiles))
    for neighbours in np.array_split(np.arange(subcarriers), min(subcarriers, _SUBCARRIERS_FOR_NORMS)):
        middle = neighbours[len(neighbours) // 2]
        guided = rows * factors[middle].reshape(blocks, 1, group)
        weights = sent[:, neighbours].sum(axis=1)
        for block, chunk in itertools.product(range(blocks), chunks):
            top, maps = _on_surface(guided[block, chunk], first_element=block * group, columns=plan.ris_shape[1])
            for ring, own in enumerate(waves):
                arrivals = own.along_y[:, top : top + maps.shape[1]] @ (maps @ own.along_z.T)
                norms[ring] += weights[:, block, chunk] @ abs(arrivals.reshape(len(chunk), -1)) ** 2
    return norms


def _departure_powers(plan: TrainingPlan, sensing: Sensing, departures: list[np.ndarray]) -> np.ndarray:
    """Σ |departure|² over each profile's measurements: (all terminals' departures, profiles)."""
    pilots = joined(sensing.pilots)
    beams = [filters.conj() @ pilots[own] for filters, own in zip(departures, plan.terminal_rows, strict=True)]
    powers = abs(np.vstack(beams)) ** 2
    return powers.reshape(len(powers), *sensing.weights.shape).sum(axis=1)


def _on_surface(profiles: np.ndarray, first_element: int, columns: int) -> tuple[int, np.ndarray]:
    """One waveguide's profiles as maps of only those rows of the surface that it lies in, and the first such row."""
    count, group = profiles.shape
    top, before = divmod(first_element, columns)
    after = -(first_element + group) % columns
    maps = np.zeros((count, before + group + after), np.complex64)
    maps[:, before : before + group] = profiles
    return top, maps.reshape(count, -1, columns)
