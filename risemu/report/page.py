"""A run's report: one HTML file that needs no network and no scripts."""

import base64
import html
import io
import math
from collections.abc import Iterator

import matplotlib
from matplotlib.figure import Figure

from risemu.formats.output import FORMAT_VERSION
from risemu.report import pictures, traffic
from risemu.report.room import room
from risemu.report.style import STYLE
from risemu.results.summary import Summary
from risemu.results.trace import Trace
from risemu.scenario.model import Scenario

_DELIVERED_IS = {
    "counted": "a count of the bytes that arrived",
    "computed": "what an ideal code would get from the receiver's hard decisions",
    "mixed": "a count of bytes for the pairs with FEC, and what an ideal code would get for the others",
}


def render_report(scenario: Scenario, summary: Summary, trace: Trace) -> str:
    surface = scenario.surface
    rate = summary.rate_bps_hz
    scene = scenario.scene_channels
    setup = (
        f"{scenario.describe_surface()}, {scenario.describe_firmware()}, "
        f"{scenario.channel.file.name if scenario.channel.file else 'a scene' if scene else 'geometric channels'}"
    )
    headline = {
        "Delivered, bit/s/Hz": f"{rate['delivered']:.2f}",
        "Bounds: set / perfect / random": f"{rate['achieved']:.1f} / {rate['perfect_csi']:.1f} / {rate['random']:.1f}",
        "Frames done / failed": f"{summary.frames_completed} / {summary.frames_failed}",
        "NMSE": f"{summary.nmse_db:.1f} dB",
        "Bit error ratio": f"{summary.ber:.1e}",
        "Median turnaround": f"{summary.latency_us['turnaround']['p50']:.0f} µs",
    }
    if summary.link:
        del headline["Bit error ratio"]
        headline["Block error ratio"] = f"{summary.link['block_error_ratio']:.1%}" if summary.link["blocks"] else "–"
        headline["Retransmissions"] = str(summary.link["retransmissions"])
        headline["Packets arrived / dropped"] = "{packets} / {packets_dropped}".format_map(summary.link)
    if scenario.emulation.pace:
        headline["Pace: asked / reached"] = "{asked:g} / {reached:.3g}".format_map(summary.pace)
    if scenario.looks_states_up:
        del headline["NMSE"]
    if summary.processing_us:
        headline["Processing: assumed / measured"] = "{assumed:.0f} / {measured:.0f} µs".format_map(
            summary.processing_us
        )
    if summary.energy:
        headline["Energy, on assumed draws"] = "{power_w:.3g} W, {mbit_per_j:.3g} Mbit/J".format_map(summary.energy)
    if summary.deadline:
        headline["Deadline misses"] = "{misses} of {frames} at {us:g} µs".format_map(summary.deadline)
    if summary.frames_held:
        headline["Frames without pilots"] = str(summary.frames_held)
    if scenario.radio.subcarriers > 1 or summary.link:
        headline["Delivered, Mbit/s"] = f"{summary.delivered_mbit_s:.4g}"
    if not math.isnan(summary.rx_power_dbm):
        headline["Received power"] = f"{summary.rx_power_dbm:.1f} dBm"
    if summary.localization.get("range_known"):
        headline["Median position error"] = f"{100 * summary.position_error_m['p50']:.2g} cm"
    if "ours" in rate:
        headline["Our firmware: delivered / set"] = f"{rate['ours_delivered']:.2f} / {rate['ours']:.1f}"
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><meta name="format_version" content="{FORMAT_VERSION}">',
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">',
        f"<title>risemu report</title><style>{STYLE}</style><h1>risemu report</h1><p>{html.escape(setup)}</p><dl>",
        *(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in headline.items()),
        f"</dl><p>Delivered is {_DELIVERED_IS[summary.delivered_is]}, over all air time. The "
        "bounds are per payload slot: with the states as set, with perfect knowledge, and with random states.</p>",
        *(f'<p class="warning">Warning: {html.escape(warning)}</p>' for warning in summary.warnings),
    ]
    with matplotlib.rc_context({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False}):
        if summary.users:
            caption = "Each one's part of the delivered rate, and its bounds in a payload slot of its own."
            parts.append(f"<h2>Users</h2><p>{caption}</p>{traffic.users_table(summary)}")
        if summary.link:
            caption = "Both directions together. A packet's delay runs from its queue to its acknowledgement."
            parts.append(
                _section("Throughput, queue and packet delay", caption, traffic.packets(trace.packets.curves()))
            )
        parts += _physical_sections(scenario, trace)
        parts += [
            _section(
                "Message timeline",
                "One frame across the processes, with the controller's stages.",
                pictures.timeline(trace),
            ),
            _section(
                "Stage latencies",
                "From the last pilot block to the second ACK. Lines reach to p99; an arrow gives one that is cut off.",
                pictures.latencies(summary),
            ),
            _latency_table(summary),
            _section(
                "NMSE and rate over frames",
                f"One in {trace.stride} completed frames." if trace.stride > 1 else "Every completed frame.",
                pictures.history(trace),
            ),
            _section(
                "The firmware's choices",
                "What it adapted, from its measurements and the receiver's reports. Long probes measure the clocks.",
                pictures.choices(trace),
            ),
        ]
        if "true_h1" in trace.arrays:
            parts += [
                _section(
                    "True and estimated beamspace",
                    "Where each UE's power comes from, in the first pair's last frame.",
                    pictures.beamspaces(trace, surface.shape, surface.spacing_wavelengths),
                ),
            ]
        if "states" in trace.arrays and surface.baseline != "absent":
            parts += [
                _section(
                    "States, beam pattern and constellation",
                    "The surface from the front, where it sends the sender's power, and the equalized symbols. "
                    "Lorentzian states share an offset, which also mirrors the incoming paths.",
                    pictures.outcome(trace, surface.shape, surface.spacing_wavelengths),
                ),
            ]
    parts.append(f"<h2>Scenario</h2>{_folded('All keys', f'<pre>{html.escape(scenario.to_toml())}</pre>')}</html>")
    return "\n".join(parts) + "\n"


def _physical_sections(scenario: Scenario, trace: Trace) -> Iterator[str]:
    """Those that only some scenarios have. Each shows the first pair's last frame."""
    if (scene := scenario.scene_channels) and "incoming" in trace.arrays and scenario.surface.baseline != "absent":
        caption = (
            "The power that the states of UE 2's last frame send on, at the receiver's height; and the UEs' tracks."
        )
        yield _section("The room from above", caption, room(trace, scene, scenario.ue.sender))
    if "rates" in trace.arrays:
        caption = "When each UE's power reaches the surface, and what one set of states gives each subcarrier."
        yield _section("Delay profile and rate per subcarrier", caption, pictures.band(trace, scenario.radio))
    if "true_factors" in trace.arrays:
        maps = {"True": trace.arrays["true_factors"], "Believed": trace.arrays["believed_factors"]}
        caption = "Each element's receive path, relative to the data sheet. Dead elements are green."
        yield _section("Hardware and calibration", caption, pictures.factors(maps, scenario.surface.shape))


def _section(title: str, caption: str, figure: Figure | None) -> str:
    if figure is None:
        return f"<h2>{title}</h2><p>The run ended before this was recorded.</p>"
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<h2>{title}</h2><p>{caption}</p><img alt="{title}" src="{source}">'


def _latency_table(summary: Summary) -> str:
    rows = ["<th>µs</th>" + "".join(f"<th>{name}</th>" for name in summary.latency_us["turnaround"])]
    for stage, figures in summary.latency_us.items():
        rows.append(f"<td>{stage}</td>" + "".join(f"<td>{value:.0f}</td>" for value in figures.values()))
    floor_us = getattr(summary, "floor_us", math.nan)
    floor = "" if math.isnan(floor_us) else f"<p>A bare ZeroMQ round trip took {floor_us:.0f} µs.</p>"
    return _folded("As a table", f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>") + floor


def _folded(label: str, content: str) -> str:
    return f"<details><summary>{label}</summary>{content}</details>"
