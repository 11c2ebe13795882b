"""What a user came for: the throughput over time, and along the route on a floor plan."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from hw_model.channel.scene import SceneMedium
from hw_model.channel.traced import TracedMedium
from hw_model.geometry import along_axes
from risemu.results.throughput import Throughput
from risemu.scenario.medium import medium_of
from risemu.scenario.model import Scenario

THROUGHPUT_LABEL = "delivered, Mbit/s"
_MOST_CURVES = 10
"""As many as there are colours. Of more users, only the sum is drawn."""
_STANDS_WITHIN_M = 1e-4
_SURFACE_NAMES: dict[str | None, str] = {"absent": "", "plate": "plate"}
_NO_WALLS = np.zeros((0, 2, 2))


class FloorPlan(NamedTuple):
    """In the surface's frame."""

    positions_at: Callable[[float], np.ndarray]
    """Of all UEs at an air time: (UEs, 3)."""
    walls_m: np.ndarray
    surface_width_m: float
    surface_name: str
    """Empty if there is none."""
    station: bool


def floor_plan_of(scenario: Scenario) -> FloorPlan | None:
    """None where the UEs have no places."""
    surface = scenario.surface
    width_m = surface.shape[0] * along_axes(surface.spacing_wavelengths)[0] * scenario.radio.wavelength_m
    name = _SURFACE_NAMES.get(surface.baseline, "surface")
    medium = medium_of(scenario)
    if isinstance(medium, SceneMedium):
        return FloorPlan(partial(_in_scene, medium), _NO_WALLS, width_m, name, medium.station)
    if not isinstance(medium, TracedMedium) or medium.snapshots.positions_m is None:
        return None
    walls_m = _NO_WALLS if medium.snapshots.walls_m is None else medium.snapshots.walls_m
    ues = 1 + (scenario.ue.users or 1)
    return FloorPlan(
        lambda time_s: np.asarray(medium.positions_at(time_s))[:ues], walls_m, width_m, name, medium.station
    )


def _in_scene(scene: SceneMedium, time_s: float) -> np.ndarray:
    return np.array([route.at(time_s)[0] for route in scene.routes])


def over_time(throughput: Throughput, station: bool) -> Figure:
    figure = Figure((10, 2.8), layout="constrained")
    axes = figure.subplots()
    users = throughput.by_user_mbit_s
    axes.stairs(throughput.mbit_s, throughput.edges_s, baseline=None, color="#1d2733", linewidth=1.4, label="all")
    if 1 < len(users) <= _MOST_CURVES:
        for user, mbit_s in users.items():
            name = f"UE {user}" if station else f"UEs {user - 1} and {user}"
            axes.stairs(mbit_s, throughput.edges_s, baseline=None, label=name)
        figure.legend(loc="outside upper center", ncols=6, frameon=False)
    axes.set(xlabel="air time, s", ylabel=THROUGHPUT_LABEL, xlim=(0, throughput.edges_s[-1]))
    axes.set_ylim(0, 1.08 * throughput.mbit_s.max() or 1)
    return figure


def along_routes(runs: Sequence[tuple[str, FloorPlan, Throughput]]) -> Figure:
    """A floor plan for each run, with its title, and one scale of colours."""
    columns = min(len(runs), 3)
    rows = -(-len(runs) // columns)
    figure = Figure((10, 6 if columns == 1 else 9 * rows / columns), layout="compressed")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    top_mbit_s = max(mbit_s.max() for *_, throughput in runs for mbit_s in throughput.by_user_mbit_s.values())
    scale = Normalize(0, top_mbit_s or 1)
    for axes, (title, plan, throughput) in zip(panels, runs, strict=False):
        _draw_building(axes, plan)
        _draw_ues(axes, plan, throughput, scale)
        axes.set_title(title, parse_math=False)
        axes.set(xlabel="y, m", aspect=1)
        axes.margins(0.06, 0.12)
        axes.invert_yaxis()  # facing the surface, y runs to the right; so from above, x runs down the page
    for axes in panels[len(runs) :]:
        axes.set_visible(False)
    panels[0].set_ylabel("x, m")
    figure.colorbar(LineCollection([], norm=scale), ax=panels, label=THROUGHPUT_LABEL, shrink=0.8)
    return figure


def _draw_building(axes: Axes, plan: FloorPlan) -> None:
    axes.add_collection(LineCollection(list(plan.walls_m[..., ::-1]), colors="#7b8794", linewidths=2.5))
    axes.update_datalim([(0, 0)])
    if plan.surface_name:
        half_m = plan.surface_width_m / 2
        axes.plot([-half_m, half_m], [0, 0], color="crimson", linewidth=6, solid_capstyle="projecting")
        _name(axes, plan.surface_name, np.zeros(2), rise=6)


def _draw_ues(axes: Axes, plan: FloorPlan, throughput: Throughput, scale: Normalize) -> None:
    tracks = np.array([plan.positions_at(time_s)[:, 1::-1] for time_s in throughput.edges_s]).swapaxes(0, 1)
    users = throughput.by_user_mbit_s
    for ue, track in enumerate(tracks, 1):
        is_station = plan.station and ue == 1
        rates = throughput.mbit_s if is_station else users.get(ue if plan.station else ue + ue % 2)
        if rates is None:
            continue
        if np.ptp(track, axis=0).max() > _STANDS_WITHIN_M:
            stretches = list(np.stack([track[:-1], track[1:]], axis=1))
            axes.add_collection(LineCollection(stretches, array=rates, norm=scale, linewidths=6, capstyle="round"))
            axes.plot(*track[0], "o", color="white", markeredgecolor="#1d2733", markersize=5)
        elif is_station or (ue % 2 and not plan.station):
            axes.plot(*track[0], "^", color="#1d2733", markersize=9)
        else:
            axes.scatter(track[0, 0], track[0, 1], s=90, c=[rates.mean()], norm=scale)
        _name(axes, "base station" if is_station else f"UE {ue}", track[0], rise=-16)


def _name(axes: Axes, name: str, place: np.ndarray, rise: float) -> None:
    halo = [withStroke(linewidth=2.5, foreground="white")]
    axes.annotate(name, tuple(place), (0, rise), textcoords="offset points", ha="center", path_effects=halo)
