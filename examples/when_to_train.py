"""Learns when to train on a moving channel, and sets that beside risemu's own policy and the best fixed interval.

    python when_to_train.py

Both classes are also policies for any run: `--set policy.name=when_to_train:Interval --set policy.options.frames=5`.
"""

import numpy as np

import risemu

SCENARIO = {
    "surface.shape": (8, 8),
    "ue.antennas": (1, 1),
    "radio.snr_db": 0,
    "channel.evolution": "continuous",
    "channel.speed_m_s": 2,
    "tracking.hold": True,
    "processing.direct_report_bps_hz": 4,
    "processing.absorption_switch_us": 50,
}
FRAMES = 50
LEARNING_SEEDS = range(4)
TEST_SEEDS = range(100, 120)


class Interval:
    """Trains in one frame of so many."""

    def __init__(self, surface, options):
        self._frames = options["frames"]
        self._count = -1

    def decide(self, seen):
        self._count += 1
        return "hold" if self._count % self._frames else "train"


class Threshold:
    """Trains once the SINR has fallen by `drop_db` under the states in force, or they are `age_ms` old."""

    def __init__(self, surface, options):
        self._options = options
        self._best_db = -np.inf

    def decide(self, seen):
        if seen.report is None:
            return "train"
        self._best_db = max(self._best_db, seen.report.sinr_db) if seen.report.held else seen.report.sinr_db
        has_fallen = self._best_db - seen.report.sinr_db > self._options["drop_db"]
        return "train" if has_fallen or 1000 * seen.age_s > self._options["age_ms"] else "hold"


def delivered(stepper, seed, kind=None, **options):
    """In bit/s/Hz over an episode's air time. Without a `kind` of policy, risemu's own decides."""
    seen = stepper.reset(seed)
    policy = kind and kind(stepper.surface, options)
    rows = []
    for _ in range(FRAMES):
        seen, row = stepper.step(policy and policy.decide(seen))
        rows.append(row)
    return np.average([row.rate_delivered for row in rows], weights=[row.air_slots for row in rows])


def score(stepper, kind, options):
    return np.mean([delivered(stepper, seed, kind, **options) for seed in LEARNING_SEEDS])


def learn_threshold(stepper, rounds=3, tries=6, kept=2):
    """The cross-entropy method: try random thresholds, and draw the next ones around the best."""
    rng = np.random.default_rng(0)
    mean = np.log([3, 100])
    spread = np.ones(2)
    for _ in range(rounds):
        tried = rng.normal(mean, spread, (tries, 2))
        scores = [score(stepper, Threshold, as_options(logarithms)) for logarithms in tried]
        best = tried[np.argsort(scores)[-kept:]]
        mean = best.mean(axis=0)
        spread = best.std(axis=0) + 0.1
    return as_options(mean)


def as_options(logarithms):
    return dict(zip(("drop_db", "age_ms"), np.exp(logarithms).round(1).tolist(), strict=True))


def main():
    with risemu.Stepper(risemu.Scenario().changed(SCENARIO)) as stepper:
        learnt = learn_threshold(stepper)
        intervals = [{"frames": frames} for frames in (1, 2, 3, 5, 8, 12, 25)]
        fixed = max(intervals, key=lambda options: score(stepper, Interval, options))
        policies = {
            "risemu's own": (None, {}),
            f"fixed {fixed}": (Interval, fixed),
            f"learnt {learnt}": (Threshold, learnt),
        }
        ours = None
        for name, (kind, options) in policies.items():
            rates = np.array([delivered(stepper, seed, kind, **options) for seed in TEST_SEEDS])
            ours = rates if ours is None else ours
            error = np.std(rates - ours, ddof=1) / len(rates) ** 0.5
            print(f"{name:48}{rates.mean():.2f} bit/s/Hz, {np.mean(rates - ours):+.2f} ± {error:.2f} against our own")


if __name__ == "__main__":
    main()
