import numpy as np
import pytest

from controller.training.length import TrainingLength, ladder


def settled_length(error_of, sinr_of):
    policy, lengths = TrainingLength(ladder(18, 1200)), []
    for _ in range(80):
        lengths.append(slots := policy.choose(100, 0))
        policy.learn(slots, error_of(slots), sinr_of(slots), 670, 0)
    return lengths[-1]


@pytest.mark.parametrize(("odds", "sinr"), [(0.05, 1000), (10, 30), (100, 3), (800, 0.5)])
def test_the_training_length_settles_at_the_best_rate(odds, sinr):
    def error_of(slots):
        return odds / (odds + slots)

    def sinr_of(slots):
        return sinr * (1 - error_of(slots)) ** 2

    rates = {slots: np.log1p(sinr_of(slots)) / (slots + 670) for slots in ladder(18, 1200)}
    assert rates[settled_length(error_of, sinr_of)] > 0.99 * max(rates.values())


def test_training_that_does_not_help_is_given_up():
    assert settled_length(lambda _: 0.4, lambda _: 10) == 18
