"""A run's report: one HTML file that needs no network and no scripts."""

import html
import math
from collections.abc import Iterator, Sequence

from protocol.timing import STAGES
from risemu.report import markup, pictures, traffic, walk
from risemu.report.markup import section
from risemu.report.room import room
from risemu.results.summary import Summary
from risemu.results.trace import Trace
from risemu.scenario.model import Scenario

_DELIVERED_IS = {
    "counted": "a count of the bytes that arrived",
    "computed": "what an ideal code would get from the receiver's hard decisions",
    "mixed": "a count of bytes for the pairs with FEC, and what an ideal code would get for the others",
}


def render_report(scenario: Scenario, summary: Summary, trace: Trace, preface: Sequence[str] = ()) -> str:
    """The `preface` is paragraphs of plain text, which stand before the figures."""
    scene = scenario.scene_channels
    setup = (
        f"{scenario.describe_surface()}, {scenario.describe_firmware()}, "
        f"{scenario.channel.file.name if scenario.channel.file else 'a scene' if scene else 'geometric channels'}"
    )
    with markup.plot_style():
        parts = [
            markup.head("risemu report"),
            *(f"<p>{html.escape(paragraph)}</p>" for paragraph in (setup, *preface)),
            "<dl>",
            *(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in _headline(scenario, summary).items()),
            f"</dl><p>Delivered is {_DELIVERED_IS[summary.delivered_is]}, over all air time. The "
            "bounds are for a slot of data: with the configuration as set, with perfect knowledge, and with random "
            "states.</p>",
            *(f'<p class="warning">Warning: {html.escape(warning)}</p>' for warning in summary.warnings),
            *_throughput_sections(scenario, summary, trace),
            *_physical_sections(scenario, trace),
            *_firmware_sections(scenario, trace),
            *_timing_sections(summary, trace),
            "<h2>Scenario</h2>",
            markup.folded("All keys", f"<pre>{html.escape(scenario.to_toml())}</pre>"),
        ]
    return "\n".join(filter(None, parts)) + "</html>\n"


def _headline(scenario: Scenario, summary: Summary) -> dict[str, str]:
    rate = summary.rate_bps_hz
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
    return headline


def _throughput_sections(scenario: Scenario, summary: Summary, trace: Trace) -> Iterator[str]:
    throughput = trace.throughput.over(scenario.radio)
    caption = f"What was delivered, in windows of {1000 * throughput.edges_s[1]:.3g} ms."
    yield section("Throughput over time", caption, walk.over_time(throughput, station=bool(scenario.ue.users)))
    if plan := walk.floor_plan_of(scenario):
        caption = "What was delivered at each place. Distances count from the surface; a route starts at its white dot."
        yield section("The floor plan", caption, walk.along_routes([("", plan, throughput)]))
    if summary.users:
        caption = "Each one's part of the delivered rate, and its bounds in a payload slot of its own."
        yield f"<h2>Users</h2><p>{caption}</p>{traffic.users_table(summary)}"
    caption = "Both directions together. A packet's delay runs from its queue to its acknowledgement."
    yield section("Queue and packet delay", caption, traffic.packets(trace.packets.curves()))


def _firmware_sections(scenario: Scenario, trace: Trace) -> Iterator[str]:
    surface = scenario.surface
    caption = f"One in {trace.stride} completed frames." if trace.stride > 1 else "Every completed frame."
    title = "Rate over frames" if scenario.looks_states_up else "NMSE and rate over frames"
    yield section(title, caption, pictures.history(trace))
    caption = "What it adapted, from its measurements and the receiver's reports. Long probes measure the clocks."
    yield section("The firmware's choices", caption, pictures.choices(trace))
    if "true_h1" in trace.arrays:
        caption = "Where each UE's power comes from, in the first pair's last frame."
        beamspaces = pictures.beamspaces(trace, surface.shape, surface.spacing_wavelengths)
        yield section("True and estimated beamspace", caption, beamspaces)
    if "states" in trace.arrays and surface.baseline != "absent":
        caption = (
            "The surface from the front, where it sends the sender's power, and the equalized symbols. "
            "Lorentzian states share an offset, which also mirrors the incoming paths."
        )
        outcome = pictures.outcome(trace, surface.shape, surface.spacing_wavelengths)
        yield section("States, beam pattern and constellation", caption, outcome)


def _timing_sections(summary: Summary, trace: Trace) -> Iterator[str]:
    if summary.target_us:
        caption = f"What your firmware reported: the {summary.describe_target()}. Lines reach to p99."
        advice = getattr(summary, "advice_on_clock", "")
        yield section("Stages on the target", f"{caption} {advice}", pictures.latencies(summary.target_us))
        yield _latency_table(summary.target_us)
    caption = "One frame across the processes, with the controller's stages."
    yield section("Message timeline", caption, pictures.timeline(trace))
    if not math.isnan(summary.latency_us["turnaround"]["p50"]):
        caption = "From the last pilot block to the second ACK. Lines reach to p99; an arrow gives one that is cut off."
        yield section(
            "Stage latencies", caption, pictures.latencies({stage: summary.latency_us[stage] for stage in STAGES})
        )
        yield _latency_table(summary.latency_us)
    if not math.isnan(floor_us := getattr(summary, "floor_us", math.nan)):
        yield f"<p>A bare ZeroMQ round trip took {floor_us:.0f} µs.</p>"


def _physical_sections(scenario: Scenario, trace: Trace) -> Iterator[str]:
    """Those that only some scenarios have. Each shows the first pair's last frame."""
    if (scene := scenario.scene_channels) and "incoming" in trace.arrays and scenario.surface.baseline != "absent":
        caption = (
            "The power that the surface sent on in UE 2's last frame, at the receiver's height; and the UEs' tracks."
        )
        yield section("The room from above", caption, room(trace, scene, scenario.ue.sender))
    if "rates" in trace.arrays:
        caption = "When each UE's power reaches the surface, and what one phase configuration gives each subcarrier."
        yield section("Delay profile and rate per subcarrier", caption, pictures.band(trace, scenario.radio))
    if "true_factors" in trace.arrays:
        maps = {"True": trace.arrays["true_factors"], "Believed": trace.arrays["believed_factors"]}
        caption = "Each element's receive path, relative to the data sheet. Dead elements are green."
        yield section("Hardware and calibration", caption, pictures.factors(maps, scenario.surface.shape))


def _latency_table(latency_us: dict[str, dict[str, float]]) -> str:
    headings = ["µs", *next(iter(latency_us.values()))]
    rows = ([stage, *(f"{value:.0f}" for value in own.values())] for stage, own in latency_us.items())
    return markup.folded("As a table", markup.table(headings, rows))
