"""Shared states weigh a user alike, whichever way it last sent."""

import numpy as np

from controller.configuration.shared import _from_first
from controller.reflection.interface import Link
from controller.training.interface import Csi
from hw_model.noise import gaussian


def test_a_users_weight_does_not_change_with_its_direction(rng):
    station = gaussian(rng, 16, 4)
    user = gaussian(rng, 16, 1)
    direct = gaussian(rng, 1, 4)
    down = _from_first(Csi(Link(station, user, direct, snr=10 / 4), 0), sender=0)
    up = _from_first(Csi(Link(user, station, direct.T, snr=10), 0), sender=1)
    coefficients = gaussian(rng, 16)
    np.testing.assert_allclose(up.end_to_end(coefficients), down.end_to_end(coefficients))
