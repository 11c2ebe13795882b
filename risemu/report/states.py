"""Measured states: magnitude and phase over frequency, the complex plane, and the impulse response."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from hw_model.surface.state_sweep import StateSweep
from risemu.formats.states.gating import even_step_hz, impulse_responses

_MOST_POINTS = 2000
"""Of a curve: more than the picture has pixels."""
_MOST_NAMED = 10
"""With more states, a colour bar stands for the legend."""
_RANGE_DB = 60


def states_figure(
    sweep: StateSweep,
    values: np.ndarray,
    at_hz: float | None,
    files: StateSweep | None = None,
    gate_ns: tuple[float, float] | None = None,
) -> Figure:
    """`values` are the states at `at_hz`. A table of one frequency is drawn over the states' numbers instead.

    `files` are the analyser's own sweeps, the states' and then the references', whose echoes are drawn below.
    """
    step_hz = even_step_hz(files) if files else None
    figure = Figure((12, 7 if step_hz else 4.2), layout="constrained")
    grid = figure.add_gridspec(2, 3, height_ratios=(3, 2)) if step_hz else figure.add_gridspec(1, 3)
    magnitude, phase, plane = (figure.add_subplot(grid[0, column]) for column in range(3))
    count = len(values)
    named = count <= _MOST_NAMED
    colours = colormaps["tab10"](np.arange(count)) if named else colormaps["viridis"](np.linspace(0, 1, count))
    if sweep.frequencies_hz is not None and at_hz is not None and sweep.varies:
        stride = max(len(sweep.responses) // _MOST_POINTS, 1)
        gigahertz = sweep.frequencies_hz[::stride] / 1e9
        for response, colour in zip(sweep.responses[::stride].T, colours, strict=True):
            magnitude.plot(gigahertz, _decibels(response), color=colour, linewidth=1.2)
            phase.plot(gigahertz, _broken_at_wraps(np.angle(response, deg=True)), color=colour, linewidth=1.2)
        for axes in (magnitude, phase):
            axes.axvline(at_hz / 1e9, color="gray", linewidth=0.8, linestyle=":")
            axes.set_xlabel("frequency, GHz")
    else:
        for axes, levels in ((magnitude, _decibels(values)), (phase, np.angle(values, deg=True))):
            axes.scatter(range(count), levels, color=colours)
            axes.locator_params(axis="x", integer=True)
            axes.set_xlabel("state")
    lowest_db, highest_db = magnitude.get_ylim()
    magnitude.set(ylabel="magnitude, dB", ylim=(lowest_db - 0.2, max(highest_db, 0) + 0.2))
    phase.set(ylabel="phase, °", ylim=(-190, 190), yticks=range(-180, 181, 90))
    _plane(plane, values, colours, sweep.names if named else None)
    plane.set_title("" if at_hz is None else f"At {at_hz / 1e9:g} GHz", fontsize="medium")
    if named:
        for text in figure.legend(loc="outside right center", title="state", frameon=False).get_texts():
            text.set_parse_math(False)
    else:
        figure.colorbar(ScalarMappable(Normalize(0, count - 1), "viridis"), ax=plane, label="state")
    if files and step_hz:
        _echoes(figure.add_subplot(grid[1, :]), files, step_hz, colours, gate_ns)
    return figure


def _echoes(
    axes: Axes, files: StateSweep, step_hz: float, colours: np.ndarray, gate_ns: tuple[float, float] | None
) -> None:
    delays_ns, magnitudes = impulse_responses(files, step_hz)
    strongest = magnitudes.max() or 1
    levels_db = _decibels(magnitudes / strongest) + 20 * np.log10(strongest)
    for level_db, colour in zip(levels_db.T, colours, strict=False):
        axes.plot(delays_ns, level_db, color=colour, linewidth=1.2)
    references = zip(levels_db.T[len(colours) :], files.names[len(colours) :], ("--", ":"), strict=False)
    for level_db, name, style in references:
        axes.plot(delays_ns, level_db, style, color="black", linewidth=1, label=f" {name[:30]}")
    if gate_ns:
        axes.axvspan(*gate_ns, color="#e4e8ee", zorder=0, label=" the gate")
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(loc="upper right", frameon=False).get_texts():
            text.set_parse_math(False)
    axes.set(xlabel="delay, ns", ylabel="impulse response, dB", xmargin=0)
    axes.set_title("The files' echoes, before the gate and the references", fontsize="medium")


def _plane(axes: Axes, values: np.ndarray, colours: np.ndarray, names: tuple[str, ...] | None) -> None:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, color="lightgray", linewidth=1)
    axes.axhline(0, color="lightgray", linewidth=0.6)
    axes.axvline(0, color="lightgray", linewidth=0.6)
    for state, (value, colour) in enumerate(zip(values, colours, strict=True)):
        name = names[state][:30] if names else ""
        label = f"{state}: {name}" if name not in ("", str(state)) else str(state)
        axes.plot(value.real, value.imag, "o", color=colour, label=label)
    axes.set(xlabel="real part", ylabel="imaginary part", aspect=1)


def _decibels(responses: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.maximum(abs(responses), 10 ** (-_RANGE_DB / 20)))


def _broken_at_wraps(degrees: np.ndarray) -> np.ndarray:
    """A line from +180° to −180° would only clutter the picture."""
    wraps = abs(np.diff(degrees, prepend=degrees[0])) > 180
    return np.where(wraps, np.nan, degrees)
