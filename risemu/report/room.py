"""A scene from above: the field that the surface's states produce, and where the UEs were and were thought to be."""

import numpy as np
from matplotlib.figure import Figure

from hw_model.channel.scene import SceneMedium
from risemu.results.trace import Trace

_PIXELS = 200
_RANGE_DB = 40
_MOST_TERMS = 5e7
"""Pixels times elements, which bounds the time to draw: a large surface gets a coarser picture."""


def reflected_power(
    scene: SceneMedium, currents: np.ndarray, x: np.ndarray, y: np.ndarray, z: float, receiver: int = 2
) -> np.ndarray:
    """The power gain, (x, y), from the sender to one antenna of the receiver's gain there, when the elements send on
    `currents`. A horn's pattern is left out."""
    wavelength_m = scene.radio.wavelength_m
    _, along_y, along_z = scene.elements_m.T
    aside = (y[:, None] - along_y) ** 2 + (z - along_z) ** 2
    power = np.empty((len(x), len(y)))
    for row, ahead in zip(power, x, strict=True):
        distance_m = np.sqrt(ahead**2 + aside)
        phase = (2 * np.pi * (distance_m / wavelength_m % 1)).astype(np.float32)
        waves = (np.cos(phase) - 1j * np.sin(phase)) * (ahead / distance_m**3) ** 0.5
        row[:] = abs(waves @ currents) ** 2
    return scene.gain_at_1_m(receiver) * power


def room(trace: Trace, scene: SceneMedium, sender: int) -> Figure:
    """With the first pair, or with a base station and all of its users."""
    ues = range(1, len(scene.settings.ue_positions_m) + 1 if scene.station else 3)
    rows = [row for row in trace.history if row.ue1 == 1]
    times_s = [row.start_ms / 1000 for row in rows] or [0]
    tracks = [np.array([scene.place(ue, time_s).position_m for time_s in times_s]) for ue in ues]
    scatterers = np.array(scene.settings.scatterers_m).reshape(-1, 3)
    points = np.vstack([*tracks, scatterers, np.zeros(3)])
    margin_m = 0.12 * np.ptp(points[:, :2], axis=0).max()
    _, left, _ = points.min(axis=0) - margin_m
    far, right, _ = points.max(axis=0) + margin_m
    incoming = trace.arrays["incoming"]
    pixels = int(min(_PIXELS, (_MOST_TERMS / len(incoming)) ** 0.5))
    x = far * (np.arange(pixels) + 0.5) / pixels
    y = left + (right - left) * (np.arange(pixels) + 0.5) / pixels
    _, _, modes = np.linalg.svd(incoming, full_matrices=False)
    currents = trace.arrays["coefficients"] * (incoming @ modes[0].conj())
    receiver = 3 - sender
    power = reflected_power(scene, currents, x, y, z=tracks[receiver - 1][-1, 2], receiver=receiver)
    levels = 10 * np.log10(np.maximum(power, 1e-30))
    top = np.quantile(levels, 0.998)

    figure = Figure((10, float(np.clip(8 * far / (right - left), 3, 7)) + 0.9), layout="constrained")
    axes = figure.subplots()
    # Facing the surface from the room, y runs to the right; so from above, x runs down the page.
    image = axes.imshow(
        levels, "magma", vmin=top - _RANGE_DB, vmax=top, extent=(left, right, far, 0), interpolation="bilinear"
    )
    figure.colorbar(image, ax=axes, label="power gain from the sender, dB", shrink=0.8)
    half_m = max(scene.surface.shape[0] * scene.cell_m[0] / 2, margin_m / 20)
    axes.plot(
        [-half_m, half_m],
        [0, 0],
        color="limegreen",
        linewidth=6,
        solid_capstyle="butt",
        clip_on=False,
        zorder=5,
        label="surface",
    )
    found = np.array([[fix["y_m"], fix["x_m"]] for row in rows for fix in row.fixes]).reshape(-1, 2)
    axes.plot(*found.T, ".", color="deepskyblue", markersize=5, label="estimated")
    for ue, track in zip(ues, tracks, strict=True):
        axes.plot(
            track[:, 1],
            track[:, 0],
            "o-",
            color="white",
            markerfacecolor="none",
            markersize=9,
            markevery=[-1],
            linewidth=1.2,
            label="true" if ue == 1 else "",
        )
        name = f"UE {ue}, " + ("sending" if ue == sender else "receiving")
        if scene.station:
            name = f"UE {ue}" if ue > 1 else "base station"
        axes.annotate(
            name, (track[-1, 1], track[-1, 0]), (0, -18), textcoords="offset points", color="white", ha="center"
        )
    ends = np.array([track[-1, 1::-1] for track in tracks[:2]])
    axes.plot(
        *ends.T,
        ":",
        color="lightgray",
        linewidth=1,
        label="direct link, blocked" if scene.settings.direct_blocked else "direct link",
    )
    if len(scatterers):
        axes.plot(scatterers[:, 1], scatterers[:, 0], "x", color="khaki", label="scatterer")
    axes.set(xlabel="y, m", ylabel="x, m", xlim=(left, right), ylim=(far, 0))
    figure.legend(loc="outside upper center", ncols=5, facecolor="#4a5868", labelcolor="white", framealpha=1)
    return figure
