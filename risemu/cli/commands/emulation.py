"""The commands that launch a whole emulation: `run` and `profile`."""

import dataclasses
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple, TypeVar, cast

import typer

from risemu.cli import options
from risemu.cli.common import print_json, read_scenario, stderr, stdout
from risemu.cli.display import announce, progress, show_summary
from risemu.errors import RunError

if TYPE_CHECKING:
    from risemu.results.frame_row import FrameRow
    from risemu.results.summary import Summary
    from risemu.scenario.model import Scenario

Result = TypeVar("Result", bound="Summary")
Frames = Annotated[int, typer.Option(min=1, help="Frames to complete, for each pair or user.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the results in this folder.")]


class CaptureFormat(StrEnum):
    npz = "npz"
    mat = "mat"
    sigmf = "sigmf"


def run(
    file: options.ScenarioFile = None,
    frames: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Frames for each pair or user. [default: 100, or a file's time; no limit with --send or --udp]",
        ),
    ] = None,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="Run for this much air time.")] = None,
    channels: options.ChannelsFile = None,
    out: Out = None,
    captures: Annotated[bool, typer.Option("--captures", help="Also keep samples, estimates and states.")] = False,
    capture_format: Annotated[CaptureFormat | None, typer.Option(help="As --captures, in this format.")] = None,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    pcap: options.Pcap = None,
    watch: options.Watch = None,
    send: Annotated[str | None, typer.Option(metavar="FILE", help="Carry this file across the link.")] = None,
    receive: Annotated[str | None, typer.Option(metavar="COPY", help="Where it arrives, whole or not at all.")] = None,
    udp: Annotated[
        str | None,
        typer.Option(metavar="LISTEN:TARGET", help="Carry datagrams from one loopback port to another, and back."),
    ] = None,
) -> None:
    """Launch a controller and its UEs, and report."""
    from risemu.assembly.length import length_of
    from risemu.pcap.capture import check_destination
    from risemu.processes import launcher
    from risemu.processes.payload import check_copy, size_of_source
    from risemu.results.folder import refuse_among_results

    scenario = read_scenario(file, overrides, seed, channels, preset)
    if pcap and out:
        refuse_among_results(out, pcap, "--pcap")
    if pcap:
        check_destination(pcap, overwrite, spared=[file])
    kept_as = cast(launcher.CaptureFormat | None, capture_format and capture_format.value) or (
        "npz" if captures else None
    )
    if file and receive is not None:
        check_copy(receive, spared=[file])
    if send or udp is not None:
        scenario = scenario.with_code()
    if not (send or udp is not None) or (frames, seconds) != (None, None):
        frames, seconds = length_of(scenario, frames, seconds)
    goal = _air_time_of(scenario, seconds) if seconds and not frames else _frames_of(scenario, frames)
    _launch(
        lambda on_frame: launcher.run(
            scenario,
            frames,
            out=out,
            captures=kept_as,
            overwrite=overwrite,
            on_frame=on_frame,
            pcap=pcap,
            watch=watch,
            send=send,
            receive=receive,
            udp=udp,
            seconds=seconds,
        ),
        scenario,
        _bytes_of(size_of_source(send)) if send else goal,
        out,
        None if as_json else show_summary,
    )
    if receive:
        stderr.print(f"The file has arrived whole, as {receive}.")


def profile(
    file: options.ScenarioFile = None,
    frames: Frames = 500,
    channels: options.ChannelsFile = None,
    out: Out = None,
    warm_up: Annotated[
        int | None, typer.Option(min=0, help="Frames reported apart. [default: a tenth, at most 10]")
    ] = None,
    budget_us: Annotated[float | None, typer.Option(min=0, help="Exit with 1 if turnarounds take longer.")] = None,
    allow_misses: Annotated[
        float, typer.Option(min=0, max=100, metavar="PERCENT", help="Of frames over the budget.")
    ] = 0,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Time each stage of the loop in the real processes."""
    from risemu.profiling import profile as profiling

    def show(summary: "Summary") -> None:
        assert isinstance(summary, profiling.Profile)
        show_summary(summary, tuple(summary.latency_us))
        stdout.print(f"\nBare ZeroMQ round trip: {summary.floor_us:.0f} µs")
        if summary.warm_up_us:
            stdout.print(
                f"Warm-up, left out above: {len(summary.warm_up_us)} frames of up to {max(summary.warm_up_us):.0f} µs"
            )
        if budget_us is not None:
            stdout.print(f"Deadline misses: {summary.deadline_misses}, against a budget of {budget_us:g} µs")
        if summary.advice_on_clock:
            stdout.print(summary.advice_on_clock)

    scenario = read_scenario(file, overrides, seed, channels, preset)
    result = _launch(
        lambda on_frame: profiling.profile(
            scenario, frames, out=out, warm_up=warm_up, budget_us=budget_us, overwrite=overwrite, on_frame=on_frame
        ),
        scenario,
        _frames_of(scenario, frames),
        out,
        None if as_json else show,
    )
    measured = result.frames_completed - result.frames_held - len(result.warm_up_us)
    if result.deadline_misses > measured * allow_misses / 100:
        raise RunError(f"{result.deadline_misses} of {measured} turnarounds passed the budget of {budget_us:g} µs")


class _Goal(NamedTuple):
    """What the progress bar counts."""

    unit: str
    total: int | None
    share_of: Callable[["FrameRow"], int]


def _frames_of(scenario: "Scenario", frames: int | None) -> _Goal:
    return _Goal("frames", frames and frames * len(scenario.ue.links), lambda row: row.completed)


def _air_time_of(scenario: "Scenario", seconds: float) -> _Goal:
    slot_ms = scenario.radio.slot_us / 1000

    def whole_ms_in(row: "FrameRow") -> int:
        return int(row.start_ms + row.air_slots * slot_ms) - int(row.start_ms - row.idle_slots * slot_ms + 1e-9)

    return _Goal("ms", int(1000 * seconds), whole_ms_in)


def _bytes_of(size: int) -> _Goal:
    return _Goal("bytes", size, lambda row: row.packet_bytes * ((row.ue1, row.ue2) == (1, 2)))


def _launch(
    job: Callable[[Callable[["FrameRow"], None]], Result],
    scenario: "Scenario",
    goal: _Goal,
    out: Path | None,
    show: Callable[["Summary"], None] | None,
) -> Result:
    """A run that ends early still reports its finished frames."""
    from risemu.processes.launcher import Incomplete
    from risemu.scenario.files import measured_codebooks

    def report(summary: "Summary") -> None:
        if show:
            show(summary)
        else:
            print_json(dataclasses.asdict(summary))
        if out and summary.frames_completed:
            stderr.print(f"Results are in {out}; start with report.html.")

    measured_codebooks(scenario.surface, scenario.radio)  # their notes belong before the progress bar
    announce(scenario)
    try:
        with progress(goal.unit, goal.total) as advance:
            result = job(lambda row: advance(goal.share_of(row)))
    except Incomplete as error:
        report(error.summary)
        raise
    report(result)
    return result
