"""What a capture and the live page cost: short runs in turn, so that a busy host slows all of them alike."""

import logging
import statistics
import tempfile
import time
from pathlib import Path

import risemu

ROUNDS = 21
FRAMES = 200

logging.disable()
with tempfile.TemporaryDirectory() as folder:
    variants = {"plain": {}, "--pcap": {"pcap": Path(folder) / "run.pcapng"}, "--watch": {"watch": 0}}
    turnarounds = {name: [] for name in variants}
    periods = {name: [] for name in variants}
    for _ in range(ROUNDS):
        for name, options in variants.items():
            ends = []
            summary = risemu.run(
                frames=FRAMES, overwrite=True, on_frame=lambda _, ends=ends: ends.append(time.monotonic()), **options
            )
            turnarounds[name].append(summary.latency_us["turnaround"]["p50"])
            periods[name].append(1e6 * (ends[-1] - ends[0]) / (len(ends) - 1))

for title, figures in {"Median turnaround": turnarounds, "Wall time per frame": periods}.items():
    print(title)
    for name, values in figures.items():
        ratios = sorted(value / plain for value, plain in zip(values, figures["plain"], strict=True))
        change = f"{statistics.median(ratios) - 1:+.1%} ({ratios[0] - 1:+.1%} to {ratios[-1] - 1:+.1%})"
        print(f"  {name:8}{statistics.median(values):7.0f} µs  {change}")
