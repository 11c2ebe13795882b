"""The link's figures in hard conditions: `python benchmarks/link.py [delivered] [calibration] [presets] [told]`."""

import sys

import numpy as np

import risemu
from risemu.results.summary import Tally

SEEDS = (101, 102, 103)
CONDITIONS = {
    "Default": {},
    **{f"`radio.snr_db` {snr}": {"radio.snr_db": snr} for snr in (-10, -20, -30)},
    **{f"`channel.speed_m_s` {speed}": {"channel.speed_m_s": speed} for speed in (10, 30)},
    **{f"`ue.frequency_offset_hz` ±{hz}": {"ue.frequency_offset_hz": (hz, -hz)} for hz in (300, 1500, 3000)},
    **{f"`ue.timing_offset_slots` {late}": {"ue.timing_offset_slots": late} for late in ([0.1, 0.2], [0.4, -0.4])},
}
ERRORS = {
    "Elements 20°, 1 dB": {"element_phase_deg": 20, "element_gain_db": 1},
    "Chains uniform": {"chain_phase_deg": 180},
    "β off by 1%": {"wavenumber_error": 0.01},
    "5% dead": {"dead_share": 0.05},
}
ERRORS["All of these, and coupling of −16 dB"] = {k: x for own in ERRORS.values() for k, x in own.items()} | {
    "coupling_db": -16
}
WRONG = [
    (None, {}, "impairments.noise_error_db", (-3, 3)),
    (None, {"radio.snr_db": -10}, "impairments.noise_error_db", (-3, 3)),
    (None, {}, "training.expected_paths", (1, 20)),
    (None, {"channel.paths": 12}, "training.expected_paths", (3,)),
    ("prototype", {}, "impairments.beacon_error_deg", (1, 3)),
    ("corner", {"calibration.mode": "beacon"}, "impairments.beacon_error_deg", (0.5, 1, 3)),
]


def summaries(keys, frames, preset=None):
    for seed in SEEDS:
        scenario, tally = risemu.load_scenario(preset=preset, seed=seed).changed(keys), Tally()
        for row in risemu.emulate(scenario, frames):
            tally.add(row)
        yield tally.summary(scenario)


def share(runs):
    return f"{np.mean([run.rate_bps_hz['achieved'] / run.rate_bps_hz['perfect_csi'] for run in runs]):.1%}"


def rate(runs, name="delivered"):
    return np.mean([run.rate_bps_hz[name] for run in runs])


def delivered():
    for name, keys in CONDITIONS.items():
        adapting, fixed = (list(summaries(keys | {"adaptation.enabled": on}, 120)) for on in (True, False))
        print(f"| {name} | {rate(adapting):.2f} | {np.mean([run.ber for run in adapting]):.1e} | {rate(fixed):.2f} |")


def calibration():
    cases = [(name, errors, 100, ("off", "beacon")) for name, errors in ERRORS.items()]
    for name, errors, frames, modes in [
        *cases,
        ("Drift of 45° in a second", {"chain_drift_deg": 45}, 1000, ("beacon", "online")),
    ]:
        keys = {"impairments": errors, "training.slots": 18}
        print(name, {mode: share(summaries(keys | {"calibration.mode": mode}, frames)) for mode in modes})


def presets():
    for preset in ("prototype", "near-field", "corner", "ofdm", "room"):
        runs = list(summaries({}, 100, preset))
        print(preset, share(runs), {name: round(float(rate(runs, name)), 2) for name in runs[0].rate_bps_hz})
        for run in runs:
            print("   ", run.position_error_m, run.localization, f"{run.delivered_mbit_s:.4g} Mbit/s")


def told():
    for preset, world, key, values in WRONG:
        right = list(summaries(world, 150, preset))
        for value in values:
            wrong = list(summaries(world | {key: value}, 150, preset))
            changes = (f"{rate(wrong, name) / rate(right, name) - 1:+.1%}" for name in ("achieved", "delivered"))
            errors_m = [run.position_error_m.get("p50") for run in wrong]
            print(preset, world, key, value, *changes, errors_m, flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("delivered", "calibration", "presets", "told"):
        globals()[part]()
