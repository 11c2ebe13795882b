"""Tracking through a sudden blockage in frame 10, over 40 seeds: python benchmarks/blockage.py"""

from common import header, row  # isort: split

import numpy as np

import risemu

WALKING = {"channel.evolution": "continuous", "channel.speed_m_s": 1.4, "tracking.enabled": True}
scenario = risemu.Scenario().changed(WALKING | {"channel.blockage_frame": 10})
runs = [list(risemu.emulate(scenario.changed({"seed": seed}), 13)) for seed in range(40)]
header("Frame", "Runs that train in full", "Median NMSE, dB", "Share of the rate with perfect knowledge")
for rows in list(zip(*runs, strict=True))[9:]:
    share = sum(r.rate_achieved for r in rows) / sum(r.rate_perfect_csi for r in rows)
    nmse_db = 10 * np.log10(np.median([r.nmse for r in rows]))
    row(rows[0].frame, sum(not r.tracked for r in rows), f"{nmse_db:.1f}", f"{share:.1%}")
