"""Our CDL rays beside Sionna's draws in channels/: how far the power spreads in angle, as the arrays see it."""

from pathlib import Path

import numpy as np

import risemu
from hw_model.channel.fading.cdl import clusters_of, draw_rays
from hw_model.geometry import steering

SHAPE = (16, 16)
DRAWS = 200


def element_amplitude(azimuth, zenith):
    """Table 7.3-1 of TR 38.901, which Sionna's draws were made with."""
    off_deg = np.degrees([np.angle(np.exp(1j * azimuth)), zenith - np.pi / 2])
    return 10 ** (-np.minimum((12 * (off_deg / 65) ** 2).sum(axis=0), 30) / 20)


def ours(model, bearing, rng):
    _, (aod, _, zod, _), gains = draw_rays(rng, clusters_of(model))
    aod = aod + bearing
    return steering(SHAPE, np.sin(aod) * np.sin(zod), np.cos(zod)) @ (gains * element_amplitude(aod, zod))[:, None]


def spreads_deg(hops):
    """Along y and z, from the correlation of neighbouring elements: the RMS width of a beam at broadside."""
    grids = [hop.reshape(*SHAPE, -1) / np.linalg.norm(hop) for hop in hops]
    along_y = np.mean([abs(np.mean(grid[1:] * grid[:-1].conj())) * grid.size for grid in grids])
    along_z = np.mean([abs(np.mean(grid[:, 1:] * grid[:, :-1].conj())) * grid.size for grid in grids])
    return np.degrees(np.sqrt(-2 * np.log([along_y, along_z])) / np.pi).round(1)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for model in ("cdl-c", "cdl-d"):
        theirs = risemu.read_channels(Path(__file__).parent / "channels" / f"{model.replace('-', '_')}.npz")
        bearings = rng.uniform(-np.pi / 3, np.pi / 3, DRAWS)  # the files' surfaces are turned too
        drawn = [np.hstack([ours(model, bearing, rng) for _ in range(3)]) for bearing in bearings]
        print(f"{model}: ours {spreads_deg(drawn)}, Sionna's {spreads_deg([*theirs.h1, *theirs.h2])}")
