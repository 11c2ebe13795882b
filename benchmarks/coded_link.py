"""The coded link's table over 200 frames, and with a file name the plot against SNR: `coded_link.py [PICTURE]`."""

from common import header, row  # isort: skip

import sys

import numpy as np
from matplotlib.figure import Figure

import risemu
from risemu.results.summary import Tally

CASES = {
    "Default": (None, {}),
    "−10 dB": (None, {"radio.snr_db": -10}),
    "−20 dB": (None, {"radio.snr_db": -20}),
    "10 m/s": (None, {"channel.speed_m_s": 10}),
    "`corner`": ("corner", {}),
}
SEEDS = (11, 12, 13)


def summary(preset, keys, seed, code):
    tally = Tally()
    for frame in risemu.emulate(
        risemu.load_scenario(preset=preset, seed=seed).changed(keys | {"data.code": code}), 200
    ):
        tally.add(frame)
    return tally.summary()


def table():
    header("", "Counted", "Lowest seed", "Block error ratio", "Packets dropped", "Computed, without FEC")
    for name, case in CASES.items():
        coded, plain = ([summary(*case, seed, code) for seed in SEEDS] for code in ("ldpc", "none"))
        rates = [each.rate_bps_hz["delivered"] for each in coded]
        errors = np.mean([each.link["block_error_ratio"] for each in coded])
        dropped = sum(each.link["packets_dropped"] for each in coded)
        computed = np.mean([each.rate_bps_hz["delivered"] for each in plain])
        row(name, np.mean(rates), min(rates), f"{errors:.0%}", dropped, computed)


def plot(path):
    snrs_db = range(-30, 21, 5)
    coded, plain = (
        [summary(None, {"radio.snr_db": snr_db}, SEEDS[0], code).rate_bps_hz for snr_db in snrs_db]
        for code in ("ldpc", "none")
    )
    figure = Figure((6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(snrs_db, [rates["effective"] for rates in coded], "--", color="gray", label="Bound: Shannon's rate")
    axes.plot(snrs_db, [rates["delivered"] for rates in coded], "o-", label="Coded: bytes that arrived")
    axes.plot(snrs_db, [rates["delivered"] for rates in plain], "s-", label="Uncoded: computed for an ideal code")
    axes.set(xlabel="SNR, dB", ylabel="bit/s/Hz, over all air time", ylim=(0, None))
    axes.grid(color="#e4e8ee")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    if sys.argv[1:]:
        plot(sys.argv[1])
    else:
        table()
