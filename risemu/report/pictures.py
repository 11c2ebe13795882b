"""The report's figures."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from hw_model.geometry import Spacing, along_axes
from hw_model.settings import RadioSettings
from protocol.timing import STAGES
from risemu.formats.patterns.patterns import front_view
from risemu.offline.inspection import beamspace
from risemu.results.summary import decibels
from risemu.results.trace import CONTROLLER, Trace

_COLOURS: dict[str, Any] = {stage: colormaps["tab10"](index) for index, stage in enumerate(STAGES)}
_RANGE_DB = 40
_STEADY_FRAME = 20
"""The one that the timeline shows: late enough for warm caches, and early enough for a short run."""


def _figure(height: float, columns: int = 1) -> tuple[Figure, Any]:
    figure = Figure((10, height), layout="constrained")
    return figure, figure.subplots(1, columns)


def timeline(trace: Trace) -> Figure | None:
    arrows = trace.arrows()
    whole = sorted(set(trace.spans).intersection(arrow.sent.frame for arrow in arrows if arrow.sent.type == "done"))
    if not whole:
        return None
    frame = whole[min(_STEADY_FRAME, len(whole) - 1)]
    arrows = [arrow for arrow in arrows if arrow.sent.frame == frame]
    origin = min(arrow.sent.time_ns for arrow in arrows)
    first, *others = sorted({arrow.source for arrow in arrows} - {CONTROLLER})
    lanes = [*others, CONTROLLER, first]
    figure, axes = _figure(3)
    labelled = set()
    for arrow in arrows:
        start = ((arrow.sent.time_ns - origin) / 1e6, lanes.index(arrow.source))
        end = ((arrow.arrived_ns - origin) / 1e6, lanes.index(arrow.target))
        axes.annotate(
            "",
            end,
            start,
            arrowprops={"arrowstyle": "-|>", "color": "#4a5868", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0},
        )
        if (key := (arrow.sent.type, arrow.source, arrow.target)) not in labelled:
            labelled.add(key)
            share = 0.35  # of the way from the sender, so that a question and its answer do not collide
            place = [a + share * (b - a) for a, b in zip(start, end, strict=True)]
            axes.text(
                place[0],
                place[1],
                arrow.sent.type,
                rotation=90,
                ha="center",
                va="center",
                fontsize=8,
                bbox={"color": "white", "pad": 0.5},
            )
    for stage, begin, finish in trace.spans[frame]:
        axes.barh(
            lanes.index(CONTROLLER),
            (finish - begin) / 1e6,
            0.22,
            (begin - origin) / 1e6,
            color=_COLOURS[stage],
            zorder=2,
        )
    last_ms = max(arrow.arrived_ns - origin for arrow in arrows) / 1e6
    axes.hlines(range(len(lanes)), 0, last_ms, "#b8c2cc", zorder=1)
    axes.set(xlabel=f"ms into frame {frame}", xlim=(-0.02 * last_ms, 1.02 * last_ms), ylim=(-0.15, len(lanes) - 0.85))
    axes.set_yticks(range(len(lanes)), lanes)
    figure.legend(
        handles=[Patch(color=colour, label=stage) for stage, colour in _COLOURS.items()],
        loc="outside upper center",
        ncols=10,
        frameon=False,
        handlelength=1,
        columnspacing=1.2,
    )
    return figure


def latencies(latency_us: dict[str, dict[str, float]]) -> Figure:
    figure, axes = _figure(2.3)
    stages = list(latency_us)
    median, high = (np.array([own[name] for own in latency_us.values()]) for name in ("p50", "p99"))
    axes.bar(stages, median, color=[_COLOURS.get(stage, "#7b8794") for stage in stages])
    # The medians set the scale, as one frame that the host held up would flatten them all.
    top = 1.6 * max(np.nan_to_num(median).max(), 1)
    axes.vlines(stages, median, np.minimum(high, top), "#1d2733", linewidth=1)
    for place, (value, reach) in enumerate(zip(median, high, strict=True)):
        axes.annotate(f"{value:.0f}", (place, value), (3, 2), textcoords="offset points")
        if reach > top:
            axes.annotate(f"↑ {reach:.0f}", (place, top), (3, -2), textcoords="offset points", va="top")
    axes.set_ylim(0, top)
    axes.set_ylabel("median, µs")
    return figure


def history(trace: Trace) -> Figure:
    has_estimate = not all(np.isnan(row.nmse) for row in trace.history)
    figure, panels = _figure(2.8, 1 + has_estimate)
    *left, right = np.atleast_1d(panels)
    frames = [row.frame for row in trace.history]
    style = {"marker": ".", "markersize": 3, "linewidth": 0.7 * (len(trace.history) <= 120)}
    for axes in left:
        for name, label in (("nmse", "true"), ("predicted_nmse", "the estimator's own guess")):
            axes.plot(frames, [decibels(getattr(row, name)) for row in trace.history], label=label, **style)
        axes.set_ylabel("NMSE, dB")
    for name in ("delivered", "achieved", "perfect_csi", "random"):
        right.plot(
            frames,
            [getattr(row, f"rate_{name}") for row in trace.history],
            label=name if name == "delivered" else f"{name.removesuffix('_csi')} (bound)",
            zorder=2 + (name == "achieved"),
            **style,
        )
    right.set_ylabel("rate, bit/s/Hz")
    for axes in (*left, right):
        axes.set_xlabel("frame")
        axes.legend(ncols=2, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def choices(trace: Trace) -> Figure | None:
    rows = trace.history
    bits = [[int(word) for word in row.modulation.split()] for row in rows]

    def of(**names: str) -> dict[str, list[float]]:
        return {label.replace("_", " "): [getattr(row, name) for row in rows] for label, name in names.items()}

    shown: dict[str, dict[str, Any]] = {
        "training, slots": of(pilots="pilot_slots", each_probe="probe_slots"),
        "payload": {"bits per slot": [*map(sum, bits)], "streams": [*map(len, bits)]},
        "reference symbols, slots": of(spacing="segment_slots", length="reference_slots"),
        "frequency correction, Hz": of(UE_1="frequency1_hz", UE_2="frequency2_hz"),
        "timing correction, slots": of(UE_1="timing1_slots", UE_2="timing2_slots"),
        "Doppler spread, Hz": of(as_reported="doppler_hz"),
    }
    shown = {label: curves for label, curves in shown.items() if np.nan_to_num(list(curves.values())).any()}
    if not shown:
        return None
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    figure = Figure((10, 2.3 * -(-len(shown) // columns)), layout="constrained")
    for place, (label, curves) in enumerate(shown.items(), 1):
        axes = figure.add_subplot(-(-len(shown) // columns), columns, place)
        for name, values in curves.items():
            axes.step([row.frame for row in rows], values, where="mid", label=name, linewidth=1)
        axes.set(ylabel=label, xlabel="frame")
        axes.legend(ncols=2, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 0.98))
    return figure


def band(trace: Trace, radio: RadioSettings) -> Figure:
    figure, (delays, rates) = _figure(2.9, 2)
    peak = max(trace.arrays[f"delays_true_h{ue}"].real.max() for ue in (1, 2)) or 1
    for ue in (1, 2):
        for kind, style in (("true", "-"), ("estimated", ":")):
            power = trace.arrays[f"delays_{kind}_h{ue}"].real
            early = len(power) // 8  # so that a path at no delay shows whole
            at_ns = (np.arange(len(power)) - early) * 1e9 * radio.subcarriers / radio.bandwidth_hz / len(power)
            levels = 10 * np.log10(np.maximum(np.roll(power, early) / peak, 1e-12))
            delays.plot(
                at_ns,
                levels,
                style,
                color=f"C{ue - 1}" if kind == "true" else "black",
                label=f"UE {ue}" if kind == "true" else "estimated" * (ue == 2),
            )
    delays.axvspan(0, 1e9 * radio.prefix_s, color="#dde3ea", zorder=0, label="cyclic prefix")
    delays.set(xlabel="delay, ns", ylabel="power, dB", ylim=(-_RANGE_DB, 2))
    delays.legend(ncols=4, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
    rates.plot(np.array(radio.subcarrier_hz) / 1e6, trace.arrays["rates"].real, ".-", markersize=3, linewidth=0.8)
    rates.set(
        xlabel="offset from the carrier, MHz",
        ylabel="rate (bound), bit/s/Hz",
    )
    return figure


def factors(maps: dict[str, np.ndarray], shape: tuple[int, int]) -> Figure:
    """Gain and phase over the surface, for each set of factors. All are rotated to the first one's mean phase."""
    figure, panels = _figure(5.2 / len(maps) if len(maps) > 1 else 4, 2 * len(maps))
    first = next(iter(maps.values()))
    for column, (name, values) in enumerate(maps.items()):
        aligned = front_view(
            np.where(values == 0, np.nan, values * np.exp(1j * np.angle(np.vdot(values, first)))), shape
        )
        pictures = (
            ("gain, dB", 20 * np.log10(abs(aligned)), "RdBu_r", 4),
            ("phase, °", np.angle(aligned, deg=True), "twilight", 180),
        )
        for axes, (label, levels, colours, limit) in zip(panels[column :: len(maps)], pictures, strict=True):
            image = axes.imshow(
                levels, colormaps[colours].with_extremes(bad="lime"), vmin=-limit, vmax=limit, aspect="auto"
            )
            axes.set(title=f"{name} {label}", xticks=(), yticks=(), xlabel="y →", ylabel="" if column else "z →")
            if column == len(maps) - 1:
                figure.colorbar(image, ax=axes)
    return figure


def _directions(axes: Axes, power: np.ndarray, peak: float, title: str, spacing: Spacing) -> Any:
    levels = 10 * np.log10(np.maximum(power / (peak or 1), 1e-30))
    # Beyond half a wavelength the picture repeats itself: those are the grating lobes.
    side, top = 1.5 / along_axes(spacing)
    image = axes.imshow(
        np.tile(levels.T, (3, 3)), "magma", vmin=-_RANGE_DB, vmax=0, origin="lower", extent=(-side, side, -top, top)
    )
    axes.set(
        title=title, xlabel="direction cosine along y", xticks=(-1, 0, 1), yticks=(-1, 0, 1), xlim=(-1, 1), ylim=(-1, 1)
    )
    return image


def beamspaces(trace: Trace, shape: tuple[int, int], spacing: Spacing) -> Figure:
    figure, panels = _figure(2.6, 4)
    for ue in (1, 2):
        powers = {kind: beamspace(trace.arrays[f"{kind}_h{ue}"], shape, 4) for kind in ("true", "estimated")}
        for axes, (kind, power) in zip(panels[2 * ue - 2 :], powers.items(), strict=False):
            image = _directions(axes, power, powers["true"].max(), f"UE {ue}, {kind}", spacing)
    panels[0].set_ylabel("along z")
    figure.colorbar(image, ax=panels, label="dB", shrink=0.8)
    return figure


def outcome(trace: Trace, shape: tuple[int, int], spacing: Spacing) -> Figure:
    figure, (states, pattern, *constellation) = _figure(3.1, 3 if "symbols" in trace.arrays else 2)
    held = trace.arrays["states"].real
    count = int(held.max()) + 1
    few = count <= 16 and (held == held.round()).all()
    limits = {"vmin": -0.5, "vmax": count - 0.5} if few else {}
    image = states.imshow(
        front_view(held, shape), colormaps["viridis"].resampled(count) if few else "twilight", aspect="auto", **limits
    )
    states.set(title="States", xticks=(), yticks=(), xlabel="y →", ylabel="z →")
    figure.colorbar(image, ticks=range(count) if few else None)

    # By reciprocity, what leaves toward a direction is the conjugate of what would arrive from it.
    power = beamspace((trace.arrays["coefficients"][:, None] * trace.arrays["incoming"]).conj(), shape, 4)
    figure.colorbar(
        _directions(pattern, power, power.max(), "Beam pattern; ○ the receiver's best path", spacing), label="dB"
    )
    receiver = beamspace(trace.arrays["outgoing"], shape, 4)
    cell = np.array(np.unravel_index(receiver.argmax(), receiver.shape))
    best = ((cell + 0.5) / receiver.shape - 0.5) / along_axes(spacing)
    pattern.plot(*best, "o", color="cyan", fillstyle="none", markersize=12)

    for axes in constellation:
        for stream in trace.arrays["symbols"].T:
            axes.plot(stream.real, stream.imag, ".", markersize=1.5)
        reach = (-1.6, 1.6)
        axes.set(title="Received, a colour per stream", xlabel="I", ylabel="Q", xlim=reach, ylim=reach, aspect=1)
    return figure
