import numpy as np
import pytest

from controller.training.receiving.clock_offsets import Clock, Offsets, fit_probe
from hw_model.noise import gaussian
from protocol.sequences import probe


def heard_probe(rng, late, shift, amplitude):
    sent = probe(32, 3, 7)
    neighbour = np.pad(sent, ((1, 1), (0, 0)))[slice(0, -2) if late > 0 else slice(2, None)]
    blurred = ((1 - abs(late)) * sent + abs(late) * neighbour) * np.exp(2j * np.pi * shift * np.arange(32))[:, None]
    return amplitude * blurred @ gaussian(rng, 3, 4) + gaussian(rng, 32, 4), sent


@pytest.mark.parametrize("truth", [(0, 0), (0.4, 0.025), (-0.4, -0.025), (0.1, 0.001)])
def test_offsets_are_measured_with_honest_variances(rng, truth):
    found = [fit_probe(*heard_probe(rng, *truth, 10)).offsets for _ in range(100)]
    errors = np.array([offsets.values - truth for offsets in found])
    assert (np.sqrt(np.mean(errors**2, axis=0)) < (0.015, 2e-4)).all()
    scaled = np.mean(errors**2 / [offsets.variances for offsets in found], axis=0)
    assert (scaled < 1.6).all() and scaled[1] > 0.6


def test_noise_is_no_measurement_and_a_good_clock_is_left_alone(rng):
    assert [fit_probe(*heard_probe(rng, 0, 0, 0)).offsets for _ in range(30)] == [None] * 30
    clock = Clock()
    for _ in range(20):
        clock = clock.told(fit_probe(*heard_probe(rng, 0, 0, 10)).offsets)
        assert clock.correction == (0, 0)


def test_a_clock_that_jumps_is_followed_at_once():
    clock = Clock()
    for truth in [(0.1, 0.01)] * 5 + [(-0.2, 0.02)]:
        clock = clock.told(Offsets(np.subtract(truth, clock.correction), np.array([1e-5, 1e-9])))
        assert clock.correction == pytest.approx(truth)
