import numpy as np
import pytest

from hw_model.channel.path_loss import path_gain
from risemu.scenario.medium import medium_of
from tests.support import db, scenario


@pytest.mark.parametrize(
    ("law", "line_of_sight", "distance_m", "carrier_hz", "loss_db", "shadowing_db"),
    [
        ("free_space", True, 100, 28e9, 101.39, 0),
        ("umi", True, 100, 28e9, 32.4 + 42 + 28.94, 4),
        ("umi", False, 100, 28e9, 70.6 + 22.4 + 30.82, 7.82),
        ("umi", True, 1000, 3.5e9, 32.4 + 120 + 10.88 - 9.5 * np.log10(210.15**2 + 8.5**2), 4),
        ("uma", True, 100, 28e9, 28 + 44 + 28.94, 4),
        ("uma", False, 100, 28e9, 13.54 + 78.16 + 28.94, 6),
        ("uma", True, 1000, 3.5e9, 28 + 120 + 10.88 - 9 * np.log10(560.39**2 + 23.5**2), 4),
        ("indoor", True, 10, 28e9, 32.4 + 17.3 + 28.94, 3),
        ("indoor", False, 10, 28e9, 38.3 + 17.3 + 36.03, 8.03),
        ("indoor", False, 1, 28e9, 32.4 + 28.94, 8.03),
    ],
)
def test_losses_are_those_worked_by_hand(law, line_of_sight, distance_m, carrier_hz, loss_db, shadowing_db):
    gain = path_gain(law, distance_m, carrier_hz, 2.2, line_of_sight)
    assert -db(gain.median) == pytest.approx(loss_db, abs=0.01) and gain.shadowing_db == shadowing_db


def powers_db(given, index=0):
    channels = medium_of(given).draw((1, 2), (2, 2), index, 0)
    return np.array([db(abs(hop.at(0)) ** 2) for hop in (*channels.hops, channels.direct)])


@pytest.mark.parametrize("spacing", [0.5, (0.25, 0.4)])
def test_free_space_agrees_with_a_scene(spacing):
    shared = {"radio__carrier_hz": 28e9, "surface__spacing_wavelengths": spacing, "surface__shape": (4, 4)}
    places = [(40, 0, 0), (10, 0, 0)]
    scene = scenario(**shared, scene__ue_positions_m=places, scene__direct_blocked=False, scene__direct_loss_db=17)
    keys = {"path_loss": "free_space", "distance_m": (40, 10), "direct_distance_m": 30, "direct_gain_db": -17}
    model = scenario(**shared, channel=keys | {"model": "rician"})
    mean_db = 10 * np.log10(np.mean([10 ** (powers_db(model, index) / 10) for index in range(300)], axis=0))
    np.testing.assert_allclose(mean_db, powers_db(scene), atol=0.5)


@pytest.mark.parametrize(("model", "loss_db", "shadowing_db"), [("rician", 103.34, 4), ("cdl-a", 123.82, 7.82)])
def test_the_fading_model_decides_on_the_line_of_sight(model, loss_db, shadowing_db):
    keys = {"model": model, "path_loss": "umi", "distance_m": (100, 100), "direct_distance_m": 100}
    shadowed = scenario(channel=keys, radio__carrier_hz=28e9, surface__shape=(2, 2))
    plain = shadowed.changed({"channel.shadowing": False})
    assert db(plain.geometric_medium.hop_gains[0].median) == pytest.approx(db(np.pi) - loss_db, abs=0.01)
    shadows_db = np.array([powers_db(shadowed, index) - powers_db(plain, index) for index in range(150)])
    np.testing.assert_allclose(shadows_db.std(axis=0), [shadowing_db, shadowing_db, 7.82], rtol=0.15)
    assert abs(np.corrcoef(shadows_db.T) - np.eye(3)).max() < 0.25
