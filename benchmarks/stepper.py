"""The processor time of a step that holds, beside a default frame of `emulate`, in turns; and that of a reset."""

import time
from statistics import median

from threadpoolctl import threadpool_limits

import risemu

ROUNDS = 7
FRAMES = 100


def ms_each(work, count):
    begun = time.process_time()
    for _ in range(count):
        work()
    return 1000 * (time.process_time() - begun) / count


def main():
    frames = risemu.emulate(frames=ROUNDS * FRAMES + 1)
    next(frames)
    for speed_m_s in (0, 1.4):
        scenario = risemu.Scenario().changed({"channel.evolution": "continuous", "channel.speed_m_s": speed_m_s})
        with risemu.Stepper(scenario) as stepper:
            stepper.step("train")
            rounds = [
                (ms_each(lambda: next(frames), FRAMES // 2), ms_each(lambda: stepper.step("hold"), FRAMES))
                for _ in range(ROUNDS)
            ]
            default_ms, held_ms = map(median, zip(*rounds, strict=True))
            share = median(held / default for default, held in rounds)
            print(
                f"{speed_m_s} m/s: a held step {held_ms:.2f} ms, a default frame {default_ms:.2f} ms, share {share:.2f}"
            )
            print(f"  a reset {ms_each(stepper.reset, 5):.0f} ms")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
