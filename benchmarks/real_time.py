"""The room and the deadline, in real processes and measured time: python benchmarks/real_time.py [room] [deadline]

Further arguments are channel files, on which the deadline is tried with 200 pilots.
"""

import sys
import time

from common import header, row  # isort: split

import risemu

SEED = 101
STAGES = ("turnaround", "estimate", "optimize", "adapt", "listen", "drift")


def room():
    chosen = risemu.load_scenario(preset="room", seed=SEED)
    ideal = chosen.changed({"impairments": {}, "calibration.mode": "off"})
    header("Median, ms", *STAGES, "Wall time of a frame")
    for name, scenario in (("`room`", chosen), ("The same on an ideal board", ideal)):
        ended = []
        summary = risemu.run(scenario, 100, on_frame=lambda _, ended=ended: ended.append(time.monotonic()))
        medians = (summary.latency_us[stage]["p50"] / 1000 for stage in STAGES)
        row(name, *medians, 1000 * (ended[-1] - ended[0]) / (len(ended) - 1))

    header("With measured time", "Delivered, bit/s/Hz", "Processing, ms")
    for name, scenario, frames in (
        ("Default", risemu.load_scenario(seed=SEED), 400),
        ("`room`", chosen, 100),
        ("`room`, with reuse", chosen.changed({"tracking.hold": True}), 400),
    ):
        summary = risemu.run(scenario.changed({"processing.factor": 1}), frames)
        row(name, summary.rate_bps_hz["delivered"], summary.processing_us["measured"] / 1000)


def deadline():
    cases = {"20 paths": ["channel.paths=20"]}
    cases |= {path: [f"channel.file={path}", "training.slots=200"] for path in sys.argv[1:] if "." in path}
    header("Channel", "Unbounded median, ms", "p90 / deadline", "Late, %", "Rate kept, %")
    for name, keys in cases.items():
        scenario = risemu.load_scenario(overrides=keys, seed=SEED)
        unbounded = risemu.run(scenario, 200)
        median_us = unbounded.latency_us["turnaround"]["p50"]
        bounded = risemu.run(scenario.changed({"processing.deadline_us": median_us / 2}), 200)
        p90 = bounded.latency_us["turnaround"]["p90"] / bounded.deadline["us"]
        late = bounded.deadline["misses"] / bounded.deadline["frames"]
        kept = bounded.rate_bps_hz["achieved"] / unbounded.rate_bps_hz["achieved"]
        row(name, median_us / 1000, p90, 100 * late, 100 * kept)


if __name__ == "__main__":
    for part in [name for name in ("room", "deadline") if name in sys.argv] or ("room", "deadline"):
        globals()[part]()
