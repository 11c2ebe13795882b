"""One measurement for `speed.py`, made with whichever risemu the interpreter has, and printed as JSON."""

import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import risemu


def frames(count, seed, preset=None, keys=()):
    scenario = risemu.load_scenario(preset=preset, overrides=keys, seed=seed)
    ended = []
    starts_ms = []
    delivered_bytes = []

    def note(row):
        ended.append(time.monotonic())
        starts_ms.append(row.start_ms)
        delivered_bytes.append(row.packet_bytes)

    summary = risemu.run(scenario, count, on_frame=note)
    turnaround = summary.latency_us["turnaround"]
    return {
        "wall_ms": 1000 * (ended[-1] - ended[0]) / (len(ended) - 1),
        "air_ms": (starts_ms[-1] - starts_ms[0]) / (len(starts_ms) - 1),
        "wall_mbit_s": 8e-6 * sum(delivered_bytes[1:]) / (ended[-1] - ended[0]),
        "turnaround_ms": turnaround["p50"] / 1000,
        "tail": turnaround["p99"] / turnaround["p50"],
        "achieved": summary.rate_bps_hz["achieved"],
        "delivered": summary.rate_bps_hz["delivered"],
        "nmse_db": summary.nmse_db,
    }


def loop(count, seed):
    profile = risemu.profile(risemu.load_scenario(seed=seed), count)
    return {
        "turnaround_us": profile.latency_us["turnaround"]["p50"],
        "overhead_us": profile.latency_us["overhead"]["p50"],
        "over_floor": profile.latency_us["overhead"]["p50"] / profile.floor_us,
    }


def estimate(file):
    import accuracy  # it loads the compiler, which the other measurements leave to the controller's process

    figures = accuracy.measure(accuracy.Case(500, file=file), count=0)
    return {"ms": np.median(figures["ms"]), "nmse_db": 10 * np.log10(np.mean(figures["nmse"]))}


def start(arguments, cold):
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cold else {})
        begun = time.monotonic()
        subprocess.run([sys.executable, "-m", "risemu", *arguments], env=environment, check=True, capture_output=True)
        return {"s": time.monotonic() - begun}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
