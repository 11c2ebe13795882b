"""What a channel file was understood to hold."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hw_model.geometry import Spacing, along_axes
from risemu.formats.channels.channels import Channels
from risemu.formats.notes import note
from risemu.results.summary import decibels

_DIRECTIONS = 3
_OVERSAMPLING = 4
"""Of the first grid. It only has to land within a main lobe, as `_fit_wave` refines it."""
_WEAKEST_DB = -12
"""Below the strongest direction. Lower would list more paths, and also what a curved wave leaves behind."""
_ROUNDS = 6
"""Of fitting all waves again. Close directions need more; each round costs a fit per wave. Not tuned."""


def beamspace(h: np.ndarray, ris_shape: tuple[int, int], oversampling: int = 1) -> np.ndarray:
    """Power of h (elements, antennas) toward each direction cosine, from −1 up: (along y, along z).

    A wave *from* cosine s has the phase exp(+jπ·s·n) at element n, as in ray tracers; the chapter's u is −s.
    """
    cells = [oversampling * side if side > 1 else 1 for side in ris_shape]
    power = sum(abs(np.fft.fft2(column.reshape(ris_shape), cells)) ** 2 for column in h.T)
    return np.fft.fftshift(power) / (h.shape[1] * len(h) ** 2)


def strongest_directions(
    h: np.ndarray, ris_shape: tuple[int, int], spacing_wavelengths: Spacing = 0.5
) -> list[dict[str, float]]:
    """Azimuth is counted from broadside toward +y, elevation toward +z.

    Each plane wave is subtracted before the next is sought, side lobes and all, and then all are fitted again (RELAX).
    """
    left = h.reshape(*ris_shape, -1).astype(complex)
    waves: list[_Wave] = []
    while len(waves) < _DIRECTIONS:
        power = beamspace(left.reshape(h.shape), ris_shape, _OVERSAMPLING)
        if power.max() <= max((wave.power for wave in waves), default=0) * 10 ** (_WEAKEST_DB / 10):
            break
        cell = np.unravel_index(power.argmax(), power.shape)
        start = [2 * (place - count // 2) / count for place, count in zip(cell, power.shape, strict=True)]
        waves.append(_fit_wave(left, start))
        left -= waves[-1].field
        for _, index in np.ndindex(_ROUNDS, len(waves)):
            left += waves[index].field
            waves[index] = _fit_wave(left, waves[index].cosines)
            left -= waves[index].field
    return [wave.described(spacing_wavelengths) for wave in sorted(waves, key=lambda wave: -wave.power)]


class _Wave(NamedTuple):
    cosines: Sequence[float]
    field: np.ndarray
    """(Ny, Nz, antennas)."""

    @property
    def power(self) -> float:
        return float(np.mean(abs(self.field[0, 0]) ** 2))

    def described(self, spacing_wavelengths: Spacing) -> dict[str, float]:
        """Beyond half a wavelength several directions look alike; this is the one nearest to broadside."""
        along_y, along_z = ((np.array(self.cosines) + 1) % 2 - 1) / (2 * along_axes(spacing_wavelengths))
        elevation = math.asin(np.clip(along_z, -1, 1))
        azimuth = math.asin(np.clip(along_y / max(math.cos(elevation), 1e-9), -1, 1))
        angles = {"azimuth_deg": math.degrees(azimuth), "elevation_deg": math.degrees(elevation)}
        return {name: round(x, 1) + 0.0 for name, x in (angles | {"power_db": decibels(self.power)}).items()}


def _fit_wave(h: np.ndarray, cosines: Sequence[float]) -> _Wave:
    """The plane wave near `cosines` that explains most of h (Ny, Nz, antennas), from ever finer grids."""
    sides = h.shape[:2]
    for reach in (1 / 2, 1 / 8, 1 / 32, 1 / 128):
        grids = [c + np.linspace(-reach, reach, 9) * (side > 1) / side for c, side in zip(cosines, sides, strict=True)]
        y, z = (np.exp(1j * np.pi * np.outer(grid, range(side))) for grid, side in zip(grids, sides, strict=True))
        gains = z.conj() @ np.tensordot(y.conj(), h, 1) / math.prod(sides)
        iy, iz = np.unravel_index((abs(gains) ** 2).sum(axis=2).argmax(), gains.shape[:2])
        cosines = grids[0][iy], grids[1][iz]
    return _Wave(cosines, np.outer(y[iy], z[iz])[..., None] * gains[iy, iz])


def inspect_channels(channels: Channels, draw: int = 0, spacing_wavelengths: Spacing = 0.5) -> dict[str, Any]:
    """The spacing counts if the file gives none. Of a wideband file, the middle subcarrier's directions are shown."""
    if channels.other_users:
        note(f"of {channels.users} users, the first one's powers and directions are shown")
    spacing_wavelengths = channels.spacing_wavelengths or spacing_wavelengths
    middle = [n // 2 for n in channels.band]
    report: dict[str, Any] = channels.understood | {
        "draws": len(channels.h1),
        "users": channels.users,
        "duration_s": None if channels.time_s is None else float(np.ptp(channels.time_s)),
        "ris_shape": channels.ris_shape,
        "ue_antennas": channels.antennas,
        "carrier_hz": channels.carrier_hz,
        "spacing_wavelengths": spacing_wavelengths,
        "subcarriers": math.prod(channels.band),
        "amplitudes": "physical" if channels.physical else "normalized",
    }
    hops = {"H1": channels.h1, "H2": channels.h2} if channels.hc is None else {}
    for name, h in (hops | {"Hc": channels.hc, "Hd": channels.hd}).items():
        if h is not None:
            report[name] = {"shape": h.shape, **_powers(h)}
            if name in hops:
                report[name]["directions"] = strongest_directions(
                    h[draw, *middle], channels.ris_shape, spacing_wavelengths
                )
    return report


def _powers(h: np.ndarray) -> dict[str, Any]:
    """A draw that no path reaches has no decibels, so it is counted apart."""
    powers = (abs(h) ** 2).reshape(len(h), -1).mean(axis=1)
    reached = powers[powers > 0]
    empty_draws = len(powers) - len(reached)
    if not len(reached):
        return {"power_db": dict.fromkeys(("min", "median", "max")), "empty_draws": empty_draws}
    spread = {"min": reached.min(), "median": np.median(reached), "max": reached.max()}
    return {"power_db": {key: round(decibels(x), 1) for key, x in spread.items()}, "empty_draws": empty_draws}
