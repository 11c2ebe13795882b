"""Progress and summaries for people."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Table

from hw_model.compiler import compile_progress
from risemu.cli.common import stderr, stdout

if TYPE_CHECKING:
    from risemu.results.summary import Summary
    from risemu.scenario.model import Scenario

_COMPILING = "compiling kernels for this processor"
_SHOWN_FROM_MBIT_S = 10
_DELIVERED_IS = {
    "counted": "counted from the bytes that arrived",
    "computed": "by an ideal code on hard decisions",
    "mixed": "counted for the pairs with FEC, and by an ideal code for the others",
}
_USUAL_SNR_DB = (-30, 100)


def _bar(label: str, *columns: ProgressColumn) -> Progress:
    shown = TextColumn(label), BarColumn(), *columns
    return Progress(*shown, console=stderr, transient=True, refresh_per_second=4, disable=not stderr.is_terminal)


@contextmanager
def compile_bar() -> Iterator[None]:
    """Shows only while something compiles; where standard error is no terminal, a line stands for it."""
    bar = _bar(_COMPILING, TaskProgressColumn())
    told = stderr.is_terminal
    task = bar.add_task("", total=1)

    def show(share: float | None) -> None:
        nonlocal told
        if not told:
            stderr.print(_COMPILING)
            told = True
        if share is None:
            bar.live.stop()
        else:
            bar.update(task, completed=share)
            bar.start()

    with compile_progress.listening(show), _stopping(bar):
        yield


@contextmanager
def _stopping(bar: Progress) -> Iterator[None]:
    try:
        yield
    finally:
        bar.live.stop()


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances a bar; where standard error is no terminal, lines mark the way.

    The clock starts at the first step, so that starting and compiling do not count toward the time left.
    Without a `total`, nothing is shown.
    """
    if not total:
        yield lambda steps: None
        return
    bar = _bar(label, MofNCompleteColumn(), TimeRemainingColumn())
    marks = 4 if total <= 2000 else 20
    task = bar.add_task("", total=total)
    done = 0
    first = 0
    begun = 0.0

    def advance(steps: int) -> None:
        nonlocal done, first, begun
        steps = min(steps, total - done)
        if not done:
            first = steps
            begun = time.monotonic()
            bar.start()
        done += steps
        bar.advance(task, steps)
        if not stderr.is_terminal and marks * done // total > marks * (done - steps) // total:
            left_s = (time.monotonic() - begun) * (total - done) / max(done - first, 1)
            stderr.print(f"{label} {done}/{total}" + f", {left_s:.0f} s left" * (first < done < total))

    with _stopping(bar):
        yield advance


def announce(scenario: "Scenario") -> None:
    """Say what is about to run, above all where the noise level comes from."""
    from risemu.formats.channels.channels import mean_power

    radio = scenario.radio
    stored = scenario.stored_channels()
    stderr.print(
        f"{scenario.describe_surface()}, "
        f"{scenario.ue.antennas[0]}+{scenario.ue.antennas[1]} antennas, {scenario.describe_firmware()}"
    )
    if scenario.ue.users:
        states = "one phase configuration for all" if scenario.optimizer.shared else "a phase configuration for each"
        served = "served at once" if scenario.ue.at_once and not scenario.optimizer.shared else f"with {states}"
        stderr.print(f"A base station and {scenario.ue.users} users, {served}")
    if scenario.ue.at_once and scenario.ue.sender == 2:
        stderr.print('warning: ue.multiplexing = "space" is for the downlink, and with ue.sender = 2 users take turns')
    if scenario.ue.weights and not (scenario.ue.at_once or scenario.optimizer.shared):
        stderr.print('warning: ue.weights count only with ue.multiplexing = "space" or optimizer.shared')
    snr_db = -10 * math.log10(radio.noise_var)
    noise = f"SNR {snr_db:g} dB"
    if radio.snr_db == "link_budget":
        powers = " and ".join(f"{dbm:g}" for dbm in dict.fromkeys(radio.tx_powers_dbm))
        noise = f"link budget {powers} dBm, {radio.bandwidth_hz / 1e3:g} kHz, NF {radio.noise_figure_db:g} dB"
    if stored:
        element_db = snr_db + 10 * math.log10(mean_power(stored) or 1e-300)
        samples = "draws" if stored.time_s is None else f"samples over {scenario.file_duration_s:.4g} s"
        stderr.print(
            f"{len(stored.h1)} {samples} from {scenario.channel.file}; {noise}: {element_db:.0f} dB at an element"
        )
        if not _USUAL_SNR_DB[0] < element_db < _USUAL_SNR_DB[1]:
            stderr.print("warning: files are never rescaled; check that radio.snr_db suits this one's amplitudes")
    elif paths := scenario.stored_paths():
        stderr.print(
            f"{len(paths.time_s)} snapshots of paths over {scenario.file_duration_s:.4g} s at "
            f"{radio.carrier_hz / 1e9:g} GHz, from {scenario.channel.file}; {noise}"
        )
    elif scenario.scene.ue_positions_m:
        stderr.print(
            f"A scene with {len(scenario.scene.scatterers_m)} scatterers at {radio.carrier_hz / 1e9:g} GHz; {noise}"
        )
    else:
        stderr.print(f"{scenario.geometric_medium.describe()}; {noise}")
    if radio.subcarriers > 1:
        stderr.print(
            f"{radio.subcarriers} subcarriers in {radio.bandwidth_hz / 1e6:g} MHz; slots of {radio.slot_us:.3g} µs"
        )
    if (
        scenario.tracking.enabled
        and not scenario.scene.ue_positions_m
        and scenario.channel.evolution != "continuous"
        and not scenario.channel.file
    ):
        stderr.print('warning: tracking needs a time-correlated channel: set channel.evolution = "continuous"')
    if scenario.is_passive and scenario.training != type(scenario.training)():
        stderr.print("warning: [training] is for a surface that listens; a passive one follows [passive]")
    if not scenario.is_passive and scenario.passive != type(scenario.passive)():
        stderr.print("warning: [passive] counts only with surface.rf_chains = 0")


def table(*headings: str) -> Table:
    result = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        result.add_column(heading, justify="right" if index else "left", overflow="fold")
    return result


def _length(metres: float) -> str:
    return f"{100 * metres:.2g} cm" if metres < 0.995 else f"{metres:.1f} m"


def _placed(summary: "Summary") -> str:
    known = summary.localization["range_known"]
    errors = summary.position_error_m
    if not known:
        return "directions only: the range is unknown, as the waves arrive nearly plane"
    return (
        f"{_length(errors['p50'])} off in the median, {_length(errors['p90'])} at p90; "
        f"{summary.localization['within_radius']:.0%} within the stated 90% radius"
        + f"; the range is unknown in {1 - known:.0%} of the fixes"
        * (known < 1)
    )


def _show_link(summary: "Summary") -> None:
    if not (link := summary.link):
        return
    delay = "" if math.isnan(link["packet_delay_ms"]) else f", {link['packet_delay_ms']:.1f} ms of delay in the mean"
    stdout.print(
        "Packets {packets} arrived with {packet_bytes:,} bytes, {packets_dropped} dropped".format_map(link) + delay
    )
    if link["blocks"]:
        stdout.print(
            "Blocks  {blocks} sent, block error ratio {block_error_ratio:.1%} at the first try, "
            "{retransmissions} retransmissions".format_map(link)
        )


def _show_users(summary: "Summary") -> None:
    rows = table("User", "delivered", "bound", "with perfect knowledge", "air time")
    for user in summary.users:
        rates = (f"{user['rate_bps_hz'][name]:.2f}" for name in ("delivered", "achieved", "perfect_csi"))
        rows.add_row(f"UE {user['ue']}", *rates, f"{user['air_share']:.1%}")
    stdout.print()
    stdout.print(rows)


def show_summary(summary: "Summary", stages: tuple[str, ...] = ("estimate", "optimize", "turnaround")) -> None:
    failures = ", ".join(f"{count} {code}" for code, count in summary.failures.items())
    held = f" ({summary.frames_held} without pilots)" if summary.frames_held else ""
    stdout.print(
        f"Frames  {summary.frames_completed} completed{held}, {summary.frames_failed} failed"
        + f" ({failures})" * bool(failures)
    )
    rate = summary.rate_bps_hz
    if summary.frames_completed:
        unprecoded = bool(summary.link) and rate["effective"] > rate["achieved"]
        share = f" ({rate['achieved'] / rate['perfect_csi']:.1%} of it)" if rate["perfect_csi"] else ""
        speed = (
            f" ({summary.delivered_mbit_s:.4g} Mbit/s)"
            if summary.delivered_mbit_s >= _SHOWN_FROM_MBIT_S or "centre" in rate or summary.link
            else ""
        )
        stdout.print(
            f"Rate    {rate['delivered']:.2f} bit/s/Hz{speed} delivered, {_DELIVERED_IS[summary.delivered_is]}"
        )
        _show_link(summary)
        stdout.print(
            f"Bounds  {rate['effective']:.2f} over the air time; in a payload slot {rate['achieved']:.2f}, against"
        )
        stdout.print(f"        {rate['perfect_csi']:.2f} with perfect knowledge{share}")
        stdout.print(f"        {rate['random']:.2f} with random states" + "; all three unprecoded" * unprecoded)
        if "centre" in rate:
            gain = f" (the whole band gains {rate['achieved'] / rate['centre'] - 1:.1%})" if rate["centre"] else ""
            stdout.print(f"        {rate['centre']:.2f} with a configuration for the centre subcarrier alone{gain}")
        if "ours" in rate:
            stdout.print(
                f"Ours    {rate['ours_delivered']:.2f} delivered and {rate['ours']:.2f} as the bound, on the same draws"
            )
        if not math.isnan(summary.rx_power_dbm):
            stdout.print(f"Power   {summary.rx_power_dbm:.1f} dBm at a receiving antenna")
        if summary.localization:
            stdout.print(f"Place   {_placed(summary)}")
        if not math.isnan(summary.nmse_db):
            stdout.print(f"NMSE    {summary.nmse_db:.1f} dB")
        ber = "unknown" if math.isnan(summary.ber) else f"{summary.ber:.1e}" + " before decoding" * bool(summary.link)
        stdout.print(f"BER     {ber}, EVM {summary.evm:.1%}")
        if summary.processing_us:
            stdout.print(
                "Time    {assumed:.0f} µs of processing assumed, {measured:.0f} µs measured".format_map(
                    summary.processing_us
                )
            )
        if summary.pace:
            asked = "" if math.isnan(summary.pace["asked"]) else f", where {summary.pace['asked']:g} was asked"
            stdout.print(f"Pace    {summary.pace['reached']:.3g} s of air time in each second{asked}")
        if summary.energy:
            energy = "{power_w:.3g} W at the surface, {mbit_per_j:.3g} Mbit/J with the UEs".format_map(summary.energy)
            stdout.print(f"Energy  {energy}; both on assumed draws")
        if summary.deadline:
            stdout.print(
                "Late    {misses} of {frames} frames missed the deadline of {us:g} µs".format_map(summary.deadline)
            )
    else:
        _show_link(summary)
    for warning in summary.warnings:
        stdout.print(f"Warning: {warning}")
    if not summary.frames_completed:
        return
    if summary.users:
        _show_users(summary)
    _show_times("Latency, µs", {stage: summary.latency_us[stage] for stage in stages})
    if summary.target_us:
        _show_times(f"On the {summary.describe_target()}, µs", summary.target_us)


def _show_times(heading: str, times_us: dict[str, dict[str, float]]) -> None:
    rows = table(heading, *next(iter(times_us.values())))
    for stage, figures in times_us.items():
        rows.add_row(stage, *(f"{value:.0f}" for value in figures.values()))
    stdout.print()
    stdout.print(rows)
