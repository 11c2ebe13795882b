"""Predicted against measured path gains: `python examples/measured_panel.py [PICTURE.png]`.

The measurements are by S. Tewes, M. Heinrichs, K. Weinberger, R. Kronberger and A. Sezgin, "A comprehensive dataset of
RIS-based channel measurements in the 5GHz band", IEEE VTC2023-Spring. They were read from the plots of the repository
RUB-DCS/RIS-S21-Measurement-Dataset, less the amplifier's 16.83 dB.
"""

import math
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import risemu

# Path gains in dB, by the first horn's distance in metres.
BEST_STATES_DB = {1: -24.7, 1.5: -27.2, 2: -29.6, 3: -32.9, 5: -36.7, 7: -39.5}
PLATE_DB = {1: -20.0, 2: -24.3, 3: -27.6}
SET_UP = risemu.load_scenario(Path(__file__).with_suffix(".toml"))


def with_first_horn_at(distance_m, azimuth_deg):
    azimuth = math.radians(azimuth_deg)
    first = distance_m * math.cos(azimuth), distance_m * math.sin(azimuth), 0
    return risemu.predict(SET_UP.changed({"scene.ue_positions_m": [first, SET_UP.scene.ue_positions_m[1]]}))


def panel_db(distance_m):
    return with_first_horn_at(distance_m, azimuth_deg=0).path_gain_db


def plate_db(distance_m):
    return with_first_horn_at(distance_m, azimuth_deg=-45).plate_gain_db


def errors_db(predicted, measured):
    return np.array([predicted(distance_m) - gain_db for distance_m, gain_db in measured.items()])


def main():
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    distances_m = np.geomspace(0.9, 8, 25)
    cases = {"plate, first horn at −45°": (plate_db, PLATE_DB), "panel, first horn at 0°": (panel_db, BEST_STATES_DB)}
    for name, (predicted, measured) in cases.items():
        errors = errors_db(predicted, measured)
        print(f"{name}: off by {errors.round(1)} dB; RMS {np.sqrt(np.mean(errors**2)):.2f} dB")
        (line,) = axes.semilogx(distances_m, [*map(predicted, distances_m)], label=f"{name}: predicted")
        axes.plot(list(measured), list(measured.values()), "o", color=line.get_color(), label="measured (Tewes et al.)")
    axes.set(xlabel="the first horn's distance, m", ylabel="path gain, dB")
    axes.set_xticks(list(BEST_STATES_DB), [f"{distance_m:g}" for distance_m in BEST_STATES_DB])
    axes.minorticks_off()
    axes.grid(color="#e4e8ee")
    axes.legend(frameon=False)
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=110)


if __name__ == "__main__":
    main()
