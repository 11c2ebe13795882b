"""From a Sionna RT scene to a finished run. Needs `pip install sionna-rt`, and without a GPU also LLVM.

python examples/sionna_scene.py results/sionna        # one frequency
python examples/sionna_scene.py results/sionna 64     # 64 subcarriers, 240 kHz apart
"""

import sys
from pathlib import Path

import numpy as np
from sionna import rt

import risemu

CARRIER_HZ, SHAPE, DRAWS = 15e9, (16, 16), 6
SURFACE_AT = [-30.0, 0.0, 8.0]  # facing +x, down the street
UE_ARRAY = rt.PlanarArray(num_rows=1, num_cols=3, pattern="iso", polarization="V")

scene = rt.load_scene(rt.scene.simple_street_canyon)
scene.frequency = CARRIER_HZ
scene.tx_array = UE_ARRAY
scene.rx_array = rt.PlanarArray(num_rows=SHAPE[1], num_cols=SHAPE[0], pattern="tr38901", polarization="V")
scene.add(rt.Receiver("surface", position=SURFACE_AT))
positions = np.random.default_rng(0).uniform([-15, -6, 1.5], [30, 6, 1.5], (2 * DRAWS, 3))
for number, position in enumerate(positions):
    scene.add(rt.Transmitter(f"ue{number}", position=position.tolist()))

paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=100_000)
count = int(sys.argv[2]) if len(sys.argv) > 2 else 1
offsets_hz = 240e3 * (np.arange(count) - count // 2)
# By default Sionna shifts each link's first path to no delay. A direct link would then add up wrongly with the way
# over the surface.
cfr = paths.cfr(frequencies=offsets_hz, normalize_delays=False, out_type="numpy")
# Half the transmitters are the first UE's positions, half the second's. The direct link is taken to be blocked.
band = {"carrier_hz": CARRIER_HZ, "subcarrier_hz": offsets_hz if count > 1 else None}
channels = risemu.from_sionna(cfr[:, :, :DRAWS], cfr[:, :, DRAWS:], SHAPE, **band)

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/sionna")
risemu.write_channels(out / "channels.npz", channels)
summary = risemu.run(risemu.load_scenario(channels=out / "channels.npz"), DRAWS, out=out)
print(f"{summary.frames_completed} frames, NMSE {summary.nmse_db:.1f} dB")
print({name: round(rate, 2) for name, rate in summary.rate_bps_hz.items()})
