"""A prediction's folder: the pattern, and the power against azimuth, frequency and place, as tables and plots."""

import math
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from hw_model.channel.pose import seen_from_surface
from risemu.formats.output import FORMAT_VERSION, claim_folder, write_atomically, write_text
from risemu.formats.patterns import grids, patterns
from risemu.offline.prediction import Coverage, Curve, Prediction
from risemu.scenario.model import Scenario

NAMES = (
    "pattern.csv",
    "grid.csv",
    "pattern.hex",
    "pattern.png",
    "azimuth.csv",
    "azimuth.png",
    "frequency.csv",
    "frequency.png",
    "coverage.csv",
    "coverage.png",
)
_RANGE_DB = 50
_FEW_STATES = 16


def write_prediction(folder: str | Path, prediction: Prediction, overwrite: bool = False) -> list[Path]:
    """Returns the files. There is a `pattern.hex` only for 16×16 elements of two states. Raises InputError."""
    folder = Path(folder)
    by_azimuth = prediction.over_azimuth()
    by_frequency = prediction.over_frequency()
    by_place = prediction.over_room()
    scenario = prediction.scenario
    shape = scenario.surface.shape
    receiver_x, receiver_y, _ = seen_from_surface(scenario.scene).ue_positions_m[2 - scenario.ue.sender]
    figures = {
        "pattern.png": _pattern(prediction),
        "azimuth.png": _power(
            by_azimuth, "the receiver's azimuth, °", mark=math.degrees(math.atan2(receiver_y, receiver_x))
        ),
        "frequency.png": _power(by_frequency, "frequency, GHz", mark=scenario.radio.carrier_hz, unit=1e9),
        "coverage.png": _map(by_place, scenario),
    }
    states = prediction.states[None]
    coefficients = prediction.codebook.coefficients(states)

    claim_folder(folder, NAMES, overwrite)
    patterns.write_csv(folder / "pattern.csv", states, coefficients, shape, overwrite)
    grids.write_grids(folder / "grid.csv", states, shape, overwrite)
    if patterns.fits_panel(shape, prediction.codebook):
        patterns.write_hex(folder / "pattern.hex", states, shape, overwrite)
    write_text(folder / "azimuth.csv", _table(by_azimuth, "azimuth_deg"), overwrite)
    write_text(folder / "frequency.csv", _table(by_frequency, "frequency_hz"), overwrite)
    write_text(folder / "coverage.csv", _map_table(by_place, scenario.sender_power_dbm), overwrite)
    for name, figure in figures.items():
        with write_atomically(folder / name, overwrite) as draft:
            figure.savefig(draft, dpi=110)
    return [folder / name for name in NAMES if (folder / name).exists()]


def _table(curve: Curve, heading: str) -> str:
    lines = [",".join([heading, *Curve._fields[1:], "format_version"])]
    for value, *levels in zip(*curve, strict=True):
        lines.append(",".join([f"{value:.12g}", *(f"{level:.3f}" for level in levels), str(FORMAT_VERSION)]))
    return "\n".join(lines) + "\n"


def _map_table(coverage: Coverage, sent_dbm: float) -> str:
    lines = ["x_m,y_m,path_gain_db,rx_power_dbm,best_path_gain_db,best_rx_power_dbm,format_version"]
    for (row, column), gain_db in np.ndenumerate(coverage.path_gain_db):
        best_db = coverage.best_path_gain_db[row, column]
        place = f"{coverage.x_m[row]:.9g},{coverage.y_m[column]:.9g}"
        levels = ",".join(f"{level:.3f}" for level in (gain_db, gain_db + sent_dbm, best_db, best_db + sent_dbm))
        lines.append(f"{place},{levels},{FORMAT_VERSION}")
    return "\n".join(lines) + "\n"


def _map(coverage: Coverage, scenario: Scenario) -> Figure:
    """From above, with the surface at the top, as in a run's report."""
    sent_dbm = scenario.sender_power_dbm
    top_dbm = np.quantile(coverage.best_path_gain_db, 0.98) + sent_dbm
    figure = Figure((11, 4.2), layout="compressed")
    both = figure.subplots(1, 2, sharey=True)
    maps = {
        "With this pattern": coverage.path_gain_db,
        "With the best configuration for each place": coverage.best_path_gain_db,
    }
    for axes, (title, gains_db) in zip(both, maps.items(), strict=True):
        image = axes.pcolormesh(
            coverage.y_m, coverage.x_m, gains_db + sent_dbm, cmap="magma", vmin=top_dbm - _RANGE_DB, vmax=top_dbm
        )
        axes.plot(0, 0, "_", color="limegreen", markersize=24, markeredgewidth=6, clip_on=False, zorder=5)
        for ue, (x_m, y_m, _) in enumerate(seen_from_surface(scenario.scene).ue_positions_m, 1):
            axes.plot(y_m, x_m, "o", color="white", markerfacecolor="none")
            name = f"UE {ue}" + ", sending" * (ue == scenario.ue.sender)
            axes.annotate(name, (y_m, x_m), (0, -14), textcoords="offset points", color="white", ha="center")
        axes.set(title=title, xlabel="y, m", aspect="equal", ylim=(coverage.x_m[-1] + coverage.x_m[0], 0))
    both[0].set_ylabel("x, m")
    figure.colorbar(image, ax=both, label="received power, dBm", extend="both")
    return figure


def _power(curve: Curve, label: str, mark: float, unit: float = 1) -> Figure:
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    sent_dbm = curve.rx_power_dbm[0] - curve.path_gain_db[0]
    plate_dbm = curve.plate_gain_db + sent_dbm
    axes.plot(curve.values / unit, plate_dbm, color="darkgray", linewidth=1, label="a metal plate")
    axes.plot(curve.values / unit, curve.rx_power_dbm, color="C0", label="the panel, with this pattern")
    axes.axvline(mark / unit, color="C1", linestyle=":", linewidth=1, label="as in the scenario")
    top_dbm = max(curve.rx_power_dbm.max(), plate_dbm.max())
    bottom_dbm = max(min(curve.rx_power_dbm.min(), plate_dbm.min()), top_dbm - _RANGE_DB)
    axes.set(xlabel=label, ylabel="received power, dBm", ylim=(bottom_dbm - 2, top_dbm + 2))
    gain_axis = axes.secondary_yaxis("right", functions=(lambda dbm: dbm - sent_dbm, lambda db: db + sent_dbm))
    gain_axis.set_ylabel("path gain, dB")
    axes.grid(color="#e4e8ee")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _pattern(prediction: Prediction) -> Figure:
    scene = prediction.scenario.scene_channels
    assert scene
    half_width, half_height = 1000 * scene.cell_m * scene.surface.shape / 2
    values = prediction.codebook.values
    figure = Figure((6.5, 4.2), layout="constrained")
    axes = figure.subplots()
    view = patterns.front_view(prediction.states, scene.surface.shape)
    extent = -half_width, half_width, -half_height, half_height
    if values is None:
        image = axes.imshow(view % (2 * np.pi), "twilight", vmin=0, vmax=2 * np.pi, extent=extent)
        figure.colorbar(image, label="phase on the element's circle, rad")
    else:
        count = len(values)
        image = axes.imshow(view, colormaps["viridis"].resampled(count), vmin=-0.5, vmax=count - 0.5, extent=extent)
        figure.colorbar(image, label="state", ticks=range(count) if count <= _FEW_STATES else None)
    axes.set(title="The pattern, from the front", xlabel="y, mm", ylabel="z, mm")
    return figure
