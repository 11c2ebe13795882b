"""Processor time for a frame of `risemu.dataset`, the file included, beside one of `risemu.emulate`."""

import logging
import statistics
import tempfile
import time
from pathlib import Path

from common import header, row

import risemu

ROUNDS = 3
CASES = {
    "default": (risemu.Scenario(), 1000),
    "default, 18 pilot slots": (risemu.Scenario().changed({"training.slots": 18}), 1000),
    "`ofdm`, 16 pilot slots": (risemu.load_scenario(preset="ofdm").changed({"training.slots": 16}), 50),
}


def emulated_ms(scenario, frames):
    """Without the warm-up."""
    stamps = [time.process_time() for _ in risemu.emulate(scenario, frames)]
    return 1000 * (stamps[-1] - stamps[0]) / (len(stamps) - 1)


def written_ms(scenario, frames):
    with tempfile.TemporaryDirectory() as folder:
        begun = time.process_time()
        risemu.dataset(scenario, frames, Path(folder, "set.npz"))
        return 1000 * (time.process_time() - begun) / frames


logging.disable()
header("Scenario", "`emulate`, ms", "`dataset`, ms", "times as fast")
for name, (scenario, frames) in CASES.items():
    written_ms(scenario, 2)
    rounds = [(emulated_ms(scenario, frames // 5), written_ms(scenario, frames)) for _ in range(ROUNDS)]
    emulated, written = map(statistics.median, zip(*rounds, strict=True))
    row(name, emulated, written, emulated / written)
