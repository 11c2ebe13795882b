"""The loop's latency, and the profiler's own accuracy, on an idle machine: python benchmarks/loop.py"""

from common import header, row  # isort: split

import numpy as np

import risemu
from protocol.timing import STAGES
from risemu.processes.launcher import Launch
from risemu.results.summary import Tally
from risemu.results.trace import Trace

SCENARIO = risemu.Scenario().anchored()


def median_turnaround(trace):
    """Over the first 200 frames, which a trace records in full."""
    launch = Launch(SCENARIO, 200, Tally(10), None, trace, None)
    launch.execute()
    return launch.tally.summary().latency_us["turnaround"]["p50"]


header("Run", "Turnaround p50, µs", "p99 / p50", "Overhead p50, µs", "floor_us", "Overhead / floor", "In no stage")
runs = [risemu.profile(SCENARIO, 1000) for _ in range(5)]
for number, run in enumerate(runs, 1):
    turnaround, overhead, unaccounted = (run.latency_us[name] for name in ("turnaround", "overhead", "unaccounted"))
    ratios = turnaround["p99"] / turnaround["p50"], overhead["p50"] / run.floor_us
    row(
        number,
        round(turnaround["p50"]),
        ratios[0],
        round(overhead["p50"]),
        round(run.floor_us),
        ratios[1],
        f"{unaccounted['p50'] / turnaround['p50']:.1%}",
    )

delayed = risemu.profile(SCENARIO.changed({"processing.delay_us.optimize": 2000}), 1000)
header("Median, µs", *STAGES)
row("plain", *(round(np.median([run.latency_us[stage]["p50"] for run in runs])) for stage in STAGES))
row("2000 µs put into optimize", *(round(delayed.latency_us[stage]["p50"]) for stage in STAGES))

costs = [median_turnaround(Trace()) / median_turnaround(None) - 1 for _ in range(9)]
print(
    f"\nTracing changes the median turnaround by {np.median(costs):+.1%}; "
    f"pairs of runs: {min(costs):+.0%} to {max(costs):+.0%}"
)
