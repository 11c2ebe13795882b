"""Users at once against users in turns: the tables of docs/guides/multiuser.md, or its plot. `multiuser.py
[PICTURE]`"""

from common import header, row  # isort: skip

import sys

import numpy as np
from matplotlib.figure import Figure

import risemu
from risemu.results.summary import Tally

SEEDS = (11, 12, 13)
USERS = (1, 2, 3, 4, 6, 8)
SPEEDS_M_S = {0: "#1f77b4", 0.1: "#2ca02c", 1: "#d62728"}
IN_TURNS = {"ue.multiplexing": "time"}


def summary(keys, frames):
    """Of the preset, over all seeds."""
    tally = Tally()
    for seed in SEEDS:
        for frame in risemu.emulate(risemu.load_scenario(preset="multiuser", seed=seed).changed(keys), frames):
            tally.add(frame)
    return tally.summary()


def rates():
    header("SNR", "At once", "In turns", "Ratio", "`achieved / perfect_csi`, at once")
    for snr_db in (10, -10):
        at_once, in_turns = (summary({"radio.snr_db": snr_db} | keys, 100).rate_bps_hz for keys in ({}, IN_TURNS))
        ratio = at_once["delivered"] / in_turns["delivered"]
        share = at_once["achieved"] / at_once["perfect_csi"]
        row(f"{snr_db} dB", at_once["delivered"], in_turns["delivered"], ratio, share)


def turnaround():
    """The two take turns, so that a busy host slows both alike. The first frames of a turn meet cold caches."""
    times_us = {"default": [], "multiuser": []}
    with risemu.Stepper() as default, risemu.Stepper(risemu.load_scenario(preset="multiuser")) as multiuser:
        for _ in range(20):
            for name, stepper in (("default", default), ("multiuser", multiuser)):
                rows = [stepper.step()[1] for _ in range(10 * (stepper.scenario.ue.users or 1))]
                times_us[name] += [each.latency_us["turnaround"] for each in rows[len(rows) // 5 :]]
    default_us, multiuser_us = (float(np.median(each)) for each in times_us.values())
    header("Median turnaround, default, µs", "`multiuser`", "Ratio")
    row(default_us, multiuser_us, multiuser_us / default_us)


def plot(path):
    figure = Figure((6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, style, keys in (("At once", "o-", {}), ("In turns", "s--", IN_TURNS)):
        for speed, color in SPEEDS_M_S.items():
            cases = [keys | {"ue.users": users, "channel.speed_m_s": speed} for users in USERS]
            delivered = [summary(case, 30).rate_bps_hz["delivered"] for case in cases]
            row(name, speed, *delivered)
            axes.plot(USERS, delivered, style, color=color, label=f"{name}, {f'{speed} m/s' if speed else 'still'}")
    axes.set(xlabel="Users", ylabel="Sum of delivered rates, bit/s/Hz", ylim=(0, None))
    axes.grid(color="#e4e8ee")
    axes.legend(frameon=False, ncols=2, loc="lower center")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    if sys.argv[1:]:
        plot(sys.argv[1])
    else:
        rates()
        turnaround()
