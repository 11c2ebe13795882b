"""The emulator's speed in real processes, in turns with another checkout, so that a busy host slows both alike.

    python benchmarks/speed.py [--beside CHECKOUT] [--rounds 3] [wall] [bits] [tails] [loop] [files] [start]

CHECKOUT has its own `.venv`. With one, a cell reads "ours / theirs", and a ratio is the median of the rounds' ratios.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from common import header, row  # isort: split

from risemu.scenario import presets

SEED = 101
HELD = ['channel.evolution="continuous"', "tracking.hold=true"]
UNPACED = "emulation.pace=1000"
WALL = {
    "Default": {"count": 300},
    "Held": {"count": 600, "keys": HELD},
    "Held, at 3 m/s": {"count": 600, "keys": [*HELD, "channel.speed_m_s=3"]},
    "Held, with FEC": {"count": 600, "preset": "network", "keys": [UNPACED]},
    "`ofdm`": {"count": 40, "preset": "ofdm"},
    "`room`": {"count": 40, "preset": "room"},
}
WIDE_NETWORK = {"preset": "network", "keys": [UNPACED, "radio.subcarriers=16", "radio.bandwidth_hz=1e6"]}
STARTS = {
    "`run --frames 2`, on an empty kernel cache": {"arguments": ["run", "--frames", "2"], "cold": True},
    "`run --preset coded --frames 2`, likewise": {"arguments": ["run", "--preset=coded", "--frames=2"], "cold": True},
    "`run --frames 2`": {"arguments": ["run", "--frames", "2"], "cold": False},
    "`run --frames 3 --set ue.pairs=32`": {
        "arguments": ["run", "--frames", "3", "--set", "ue.pairs=32"],
        "cold": False,
    },
}


def probe(python, kind, options):
    """None if another checkout cannot do it, as when it lacks the preset."""
    command = [python, str(Path(__file__).resolve().with_name("speed_probe.py")), kind, json.dumps(options)]
    with tempfile.TemporaryDirectory() as elsewhere:
        done = subprocess.run(command, cwd=elsewhere, capture_output=True, text=True, check=False)
    if not done.returncode:
        return json.loads(done.stdout)
    if python == sys.executable:
        sys.exit(done.stderr)
    print(f"{python} failed: {done.stderr.strip().splitlines()[-1]}", file=sys.stderr)
    return None


class Interleaved:
    """One measurement, taken by each interpreter in turn."""

    def __init__(self, pythons, rounds, kind, **options):
        taken = [[probe(python, kind, options) for python in pythons] for _ in range(rounds)]
        self._sides = [side for side in zip(*taken, strict=True) if all(side)]

    def cell(self, figure, digits=2):
        values = ([own[figure] for own in side] for side in self._sides)
        return " / ".join("none" if None in own else f"{median(own):.{digits}f}" for own in values)

    def ratio(self, figure):
        if len(self._sides) < 2:
            return ""
        return f"{median(ours[figure] / theirs[figure] for ours, theirs in zip(*self._sides, strict=True)):.2f}"


def wall(pythons, rounds):
    header("Frame", "Air time, ms", "Wall time, ms", "Ratio")
    for name, options in WALL.items():
        runs = Interleaved(pythons, rounds, "frames", seed=SEED, **options)
        row(name, runs.cell("air_ms", 1), runs.cell("wall_ms"), runs.ratio("wall_ms"))


def bits(pythons, rounds):
    """The ratio is to the last interpreter's `network` with 16 subcarriers in 1 MHz, which every checkout has."""
    runs = {"`broadband`": (pythons[0], {"preset": "broadband", "keys": [UNPACED]})}
    for name, python in zip(("`network`, 16 subcarriers in 1 MHz", "The same, theirs"), pythons, strict=False):
        runs[name] = python, WIDE_NETWORK
    taken = [
        [probe(python, "frames", {"count": 200, "seed": SEED, **options}) for python, options in runs.values()]
        for _ in range(rounds)
    ]
    header("Unpaced, with a full queue", "Pace reached", "Mbit in a second of wall time", "Ratio")
    for place, name in enumerate(runs):
        pace = median(own[place]["air_ms"] / own[place]["wall_ms"] for own in taken)
        mbit_s = median(own[place]["wall_mbit_s"] for own in taken)
        row(name, pace, mbit_s, median(own[place]["wall_mbit_s"] / own[-1]["wall_mbit_s"] for own in taken))


def tails(pythons, rounds):
    header("Preset, 300 frames", "Turnaround p50, ms", "p99 / p50", "Achieved", "Delivered", "NMSE, dB")
    for preset in (None, *presets.descriptions()):
        runs = Interleaved(pythons, rounds, "frames", count=300, seed=SEED, preset=preset)
        results = (runs.cell(figure, 3) for figure in ("achieved", "delivered"))
        row(preset or "Default", runs.cell("turnaround_ms"), runs.cell("tail", 1), *results, runs.cell("nmse_db"))


def loop(pythons, rounds):
    header("Turnaround p50, µs", "Ratio", "Overhead p50, µs", "Overhead / floor")
    runs = Interleaved(pythons, rounds, "loop", count=500, seed=SEED)
    turnaround = runs.cell("turnaround_us", 0), runs.ratio("turnaround_us")
    row(*turnaround, runs.cell("overhead_us", 0), runs.cell("over_floor", 1))


def files(pythons, rounds):
    header("`refined`, 500 pilots", "ms", "Ratio", "NMSE, dB")
    for file in ("cdl_c", "cdl_d", "street_canyon"):
        runs = Interleaved(pythons, rounds, "estimate", file=file)
        row(file, runs.cell("ms"), runs.ratio("ms"), runs.cell("nmse_db"))


def start(pythons, rounds):
    header("Command", "s", "Ratio")
    for name, options in STARTS.items():
        runs = Interleaved(pythons, rounds, "start", **options)
        row(name, runs.cell("s", 1), runs.ratio("s"))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (wall, bits, tails, loop, files, start)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"no part is called {unknown.pop()}")
    interpreters = [sys.executable]
    if given.beside:
        interpreters.append(str(given.beside.resolve() / ".venv" / "bin" / "python"))
        if not Path(interpreters[-1]).exists():
            parser.error(f"{interpreters[-1]} does not exist")
    for name in given.parts or parts:
        parts[name](interpreters, given.rounds)
