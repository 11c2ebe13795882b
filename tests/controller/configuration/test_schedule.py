import math

import numpy as np
import pytest

from controller.configuration.schedule import TrainingSchedule

FRAME = 500


def trainings(rate_at, cost, frames=2000, doppler_at=lambda frame: 0.0):
    """The frames that train, in a world where states of a given age deliver `rate_at(age, frame, trained_in)`."""
    policy, slot, chosen = TrainingSchedule(), 0, []
    for frame in range(frames):
        if policy.is_due(slot):
            policy.trained(slot, cost, doppler_at(frame))
            chosen.append(frame)
            slot += cost
            born = slot
        policy.hear(
            rate_at(slot - born, frame, chosen[-1]),
            FRAME,
            evm=0.1,
            doppler=doppler_at(frame),
            is_fresh=chosen[-1] == frame,
        )
        slot += FRAME
    return np.array(chosen)


@pytest.mark.parametrize(("cost", "decay"), [(40, 1e-6), (40, 2e-7), (1500, 1e-6)])
def test_under_a_steady_decay_the_interval_is_the_best_one(cost, decay):
    intervals = FRAME * np.diff(trainings(lambda age, *_: 1 - decay * age, cost)) + cost
    assert np.median(intervals) == pytest.approx(math.sqrt(2 * cost / decay), rel=0.2)


def test_a_still_noisy_link_spends_next_to_nothing_on_pilots():
    rng = np.random.default_rng(0)
    assert len(trainings(lambda *_: 1 + 0.01 * rng.standard_normal(), 40)) * 40 < 0.005 * 2000 * FRAME


def test_a_blockage_is_answered_in_the_next_frame_and_once():
    def rate(age, frame, trained_in):
        return 1 if frame < 1000 else 0.7 if trained_in >= 1000 else 0.3

    chosen = trainings(rate, 40)
    assert chosen[chosen >= 1000][0] == 1001
    assert np.diff(chosen[chosen >= 1000]).min() > 1


def test_a_dear_training_waits_until_the_loss_has_paid_for_it():
    chosen = trainings(lambda age, frame, trained_in: 0.5 if frame >= 1000 > trained_in else 1, 5000)
    assert chosen[chosen >= 1000][0] - 1000 == pytest.approx(5000 / (0.5 * FRAME), rel=0.3)


def test_new_motion_brings_the_next_training_forward():
    still = trainings(lambda *_: 1, 40)
    start = still[still > 1000][0] + 10
    moving = trainings(lambda *_: 1, 40, doppler_at=lambda frame: 0.001 * (frame >= start))
    assert moving[moving > start][0] == start + 1 < still[still > start][0]
