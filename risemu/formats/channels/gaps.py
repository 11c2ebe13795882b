"""Filling the subcarriers that a file leaves out, as Wi-Fi and LTE do at the carrier: OFDM here has no gaps."""

from dataclasses import replace

import numpy as np

from hw_model import cascade
from risemu.errors import InputError
from risemu.formats.channels.channels import Channels
from risemu.formats.notes import note

_EVEN_WITHIN = 1e-3
"""Of a step. Frequencies are often saved with few digits."""
_NEIGHBOURS = 3
"""On each side of a gap. More follow long delays better, and amplify a measurement's noise."""


def has_gaps(channels: Channels) -> bool:
    if channels.subcarrier_hz is None or len(channels.subcarrier_hz) < 3:
        return False
    steps_hz = np.diff(channels.subcarrier_hz)
    return not np.allclose(steps_hz, steps_hz.mean(), rtol=_EVEN_WITHIN)


def without_gaps(channels: Channels, source: str, subcarrier_step: int = 1) -> Channels:
    """On an even grid, of which one subcarrier in `subcarrier_step` is kept. Raises InputError."""
    offsets_hz = np.asarray(channels.subcarrier_hz)
    places = _places_on_grid(offsets_hz)
    grid = np.arange(0, places[-1] + 1, subcarrier_step)
    grid_hz = np.interp(grid, places, offsets_hz)
    if len(missing_hz := grid_hz[~np.isin(grid, places)]):
        listed = ", ".join(f"{hertz / 1e3:g}" for hertz in missing_hz[:6]) + ", …" * (len(missing_hz) > 6)
        note(
            f"{source}: subcarrier_hz has a gap, at {listed} kHz. A run needs an even grid, so {len(missing_hz)} of "
            f"its {len(grid)} subcarriers are interpolated from their neighbours, and carry data like the others"
        )

    def filled(user: Channels) -> Channels:
        hd = None if user.hd is None else _on_grid(user.hd, places, grid)
        hc = None if user.hc is None else _on_grid(user.hc, places, grid)
        # A cascade's factors have an arbitrary phase on each subcarrier, so they cannot be interpolated.
        h1, h2 = (_on_grid(h, places, grid) for h in (user.h1, user.h2)) if hc is None else cascade.factor(hc)
        return replace(user, h1=h1, h2=h2, hd=hd, hc=hc, subcarrier_hz=grid_hz, other_users=())

    return replace(filled(channels), other_users=tuple(map(filled, channels.other_users)))


def _places_on_grid(offsets_hz: np.ndarray) -> np.ndarray:
    steps = np.diff(offsets_hz) / np.diff(offsets_hz).min()
    whole = steps.round()
    if not np.allclose(steps, whole, rtol=2 * _EVEN_WITHIN) or whole.sum() >= 2 * len(offsets_hz):
        raise InputError(
            "the channel file's subcarrier_hz must be evenly spaced to be run as OFDM, with at most half of them left "
            "out; `risemu optimize` takes any"
        )
    return np.cumsum([0, *whole]).astype(int)


def _on_grid(h: np.ndarray, places: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """h is (draws, subcarriers, …). The phase slope of each draw's mean delay is taken off while interpolating."""
    from scipy.interpolate import make_interp_spline

    flat = h.reshape(*h.shape[:2], -1)
    adjacent = np.flatnonzero(np.diff(places) == 1)
    slopes = np.angle((flat[:, adjacent + 1] * flat[:, adjacent].conj()).sum(axis=(1, 2)))
    nexts = np.searchsorted(places, grid)
    result = flat[:, nexts]
    for index in np.flatnonzero(places[nexts] != grid):
        near = slice(max(nexts[index] - _NEIGHBOURS, 0), nexts[index] + _NEIGHBOURS)
        distances = places[near] - grid[index]
        weights = make_interp_spline(distances, np.eye(len(distances)), k=min(len(distances) - 1, 3))(0)
        result[:, index] = np.einsum("dk,dkn->dn", weights * np.exp(-1j * np.outer(slopes, distances)), flat[:, near])
    return result.reshape(len(h), len(grid), *h.shape[2:])
