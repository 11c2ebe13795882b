"""A run made for its latencies."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hw_model import checks
from protocol.timing import STAGES
from risemu.errors import InputError
from risemu.processes.launcher import Launch
from risemu.profiling.floor import measure_floor_us
from risemu.results.folder import Results
from risemu.results.frame_row import FrameRow
from risemu.results.summary import Summary, Tally, spread
from risemu.results.trace import Trace
from risemu.scenario.model import Scenario


@dataclass
class Profile(Summary):
    """`latency_us` leaves the warm-up out, and gains three entries: `firmware` is the turnaround less the board's
    emulation, `overhead` is the turnaround less estimation and optimization, `unaccounted` is what no stage covers.
    """

    floor_us: float = float("nan")
    """The bare ZeroMQ round trip between two processes."""
    warm_up_us: list[float] = field(default_factory=list)
    """The turnarounds of the frames that were left out."""
    budget_us: float | None = None
    deadline_misses: int = 0
    """Frames whose turnaround passed the budget; with `firmware.clock_mhz`, whose time at that clock did."""
    clock_for_budget_mhz: float | None = None
    """The slowest clock at which every frame of a firmware that counts its instructions would meet the budget."""

    @property
    def advice_on_clock(self) -> str:
        if not self.clock_for_budget_mhz:
            return ""
        return (
            f"A clock of {self.clock_for_budget_mhz:g} MHz would meet the budget of {self.budget_us:g} µs in every "
            "frame, assuming one instruction in each cycle."
        )


def profile(
    scenario: Scenario | None = None,
    frames: int = 500,
    *,
    out: str | Path | None = None,
    warm_up: int | None = None,
    budget_us: float | None = None,
    overwrite: bool = False,
    on_frame: Callable[[FrameRow], None] | None = None,
) -> Profile:
    """As `run`. The first `warm_up` frames (by default a tenth, at most 10) are reported apart."""
    scenario = Scenario.checked("scenario", scenario or Scenario()).anchored()
    frames = checks.count("frames", frames)
    if budget_us is not None:
        checks.number("budget_us", budget_us, most=math.inf)
    warm_up = min(10, frames // 10) if warm_up is None else checks.count("warm_up", warm_up, least=0)
    if warm_up >= frames:
        raise InputError(f"a warm-up of {warm_up} frames leaves none of the {frames} to measure")
    warm_up_us: list[float] = []
    misses = 0
    most_instructions = 0

    def watch(row: FrameRow) -> None:
        nonlocal misses, most_instructions
        timed = row.completed and not row.held
        if timed and len(warm_up_us) < warm_up:
            warm_up_us.append(round(row.latency_us["turnaround"], 1))
        elif timed and budget_us is not None:
            # An emulated processor's wall time says nothing of the real one's.
            misses += (row.firmware_us if scenario.firmware.clock_mhz else row.latency_us["turnaround"]) > budget_us
            most_instructions = max(most_instructions, row.firmware_instructions)
        if on_frame:
            on_frame(row)

    results = None if out is None else Results(Path(out), scenario, overwrite)
    launch = Launch(scenario, frames, Tally(warm_up), results, Trace() if results else None, watch)
    launch.execute()
    result = Profile(
        **vars(launch.tally.summary(scenario)), warm_up_us=warm_up_us, budget_us=budget_us, deadline_misses=misses
    )
    if budget_us and most_instructions:
        result.clock_for_budget_mhz = math.ceil(10 * most_instructions / budget_us) / 10
    times = launch.tally.latencies
    result.latency_us |= {
        "firmware": spread(times["turnaround"] - times["board"]),
        "overhead": spread(times["turnaround"] - times["estimate"] - times["optimize"]),
        "unaccounted": spread(times["turnaround"] - np.sum([times[stage] for stage in STAGES], axis=0)),
    }
    if not launch.error:
        result.floor_us = measure_floor_us()
    if results and results.begun and launch.trace:
        events = list(launch.trace.chrome_events(target=result.describe_target()))
        results.write_json("trace.json", {"traceEvents": events})
    launch.conclude(result)
    return result
