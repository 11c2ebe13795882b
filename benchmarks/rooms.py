"""The firmware in random rooms, on imperfect boards of several sizes: python benchmarks/rooms.py [KEY=VALUE ...]"""

import sys

from common import header, row  # isort: split

import numpy as np

import risemu

ROOMS = 32
FRAMES = 30
SHAPES = ([32, 32], [24, 24], [32, 24], [40, 32])
COUPLINGS_DB = (-20, -16, -25)


def room(seed):
    rng = np.random.default_rng(seed)

    def place(nearest_m, farthest_m):
        range_m = rng.uniform(nearest_m, farthest_m)
        azimuth = rng.uniform(-1.05, 1.05)
        return [float(x) for x in (range_m * np.cos(azimuth), range_m * np.sin(azimuth), rng.uniform(-0.3, 0.3))]

    return [
        f"seed={seed}",
        f"scene.ue_positions_m={[place(1.5, 3), place(1.8, 3)]}",
        f"scene.scatterers_m={[place(3, 4) for _ in range(rng.integers(1, 4))]}",
        f"surface.shape={SHAPES[seed % len(SHAPES)]}",
        f"impairments.coupling_db={COUPLINGS_DB[seed % len(COUPLINGS_DB)]}",
    ]


def figures(rows):
    def mean(name):
        return np.mean([getattr(each, name) for each in rows])

    fixes = [fix for each in rows for fix in each.fixes if not np.isnan(fix["error_m"])]
    return (
        100 * mean("rate_achieved") / mean("rate_perfect_csi"),
        10 * np.log10(mean("nmse")),
        10 * np.log10(mean("predicted_nmse")),
        100 * np.mean([fix["error_m"] <= fix["radius_m"] for fix in fixes]),
        np.median([each.latency_us["estimate"] for each in rows]) / 1000,
    )


if __name__ == "__main__":
    header("Room", "Rate, % of perfect", "NMSE, dB", "Predicted, dB", "Within radius, %", "Estimate, ms")
    table = []
    for seed in range(100, 100 + ROOMS):
        scenario = risemu.load_scenario(overrides=room(seed) + sys.argv[1:], preset="room")
        table.append(figures(list(risemu.emulate(scenario, frames=FRAMES))))
        row(seed, *(f"{value:.1f}" for value in table[-1]))
    row("Mean", *(f"{value:.1f}" for value in np.mean(table, axis=0)))
