"""A sweep on one worker and on two, start-up and plots included: python benchmarks/scaling.py"""

import tempfile
import time

import risemu
from risemu.sweeps.study import figure_files

seconds = {}
for workers in (1, 2):
    with tempfile.TemporaryDirectory() as folder:
        begun = time.perf_counter()
        risemu.sweep(figure_files()["rate"], folder, trials=100, workers=workers)
        seconds[workers] = time.perf_counter() - begun
print(f"one worker {seconds[1]:.0f} s, two {seconds[2]:.0f} s: {seconds[1] / seconds[2]:.2f} times as fast")
