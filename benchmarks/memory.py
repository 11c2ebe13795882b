"""Resident memory of every process over a long `risemu profile`: python benchmarks/memory.py [FRAMES]"""

import sys
import tempfile

import psutil

import risemu

frames = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
# A small surface and a short data phase, only so that the frames pass quickly.
scenario = risemu.Scenario().changed({"surface.shape": (4, 4), "channel.paths": 1, "frame.segments": 1})


def sample(row):
    if row.completed and row.index + 1 in (frames // 100, frames // 10, frames // 2, frames - 1):
        processes = [psutil.Process(), *sorted(psutil.Process().children(), key=psutil.Process.create_time)]
        print(f"| {row.index + 1} |" + "".join(f" {p.memory_info().rss / 2**20:.1f} |" for p in processes), flush=True)


print("| Frames | Launcher, MiB | Controller | UE 1 | UE 2 |\n| --- | --- | --- | --- | --- |")
with tempfile.TemporaryDirectory() as folder:
    summary = risemu.profile(scenario, frames, out=folder, on_frame=sample)
print(f"{summary.frames_completed} completed, {summary.frames_failed} failed")
