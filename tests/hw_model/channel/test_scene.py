"""Against the closed forms of Tang et al., IEEE Trans. Wireless Commun. 20(1), 2021, and against plain geometry."""

import numpy as np
import pytest

from hw_model.channel.scene import SceneMedium
from hw_model.settings import RadioSettings, SceneSettings, SurfaceSettings
from risemu import InputError
from tests.support import db, scenario

RADIO = RadioSettings(carrier_hz=28e9)
WAVELENGTH_M = 299_792_458 / 28e9


def scene(first, second, side=16, spacing=0.5, radio=RADIO, **keys):
    surface = SurfaceSettings(shape=(side, side), spacing_wavelengths=spacing)
    return SceneMedium(SceneSettings(ue_positions_m=(tuple(first), tuple(second)), **keys), surface, radio)


def cascade(source):
    first, second = (hop.at(0)[:, 0] for hop in source.draw((1, 2), (1, 1), 0, 0).hops)
    return first * second


def toward(range_m, degrees):
    return range_m * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])


@pytest.mark.parametrize("spacing", [0.25, 0.5, 1])
def test_far_field_beamforming_falls_with_the_product_of_the_distances(spacing):
    power = abs(cascade(scene(toward(40, 30), toward(70, -50), 16, spacing, ue_gain_db=6))).sum() ** 2
    cell, patterns = (spacing * WAVELENGTH_M) ** 2, np.cos(np.radians(30)) * np.cos(np.radians(50))
    element_gain = 4 * np.pi * cell / WAVELENGTH_M**2
    expected = 10**1.2 * element_gain * 256**2 * cell * WAVELENGTH_M**2 * patterns / (64 * np.pi**3 * 40**2 * 70**2)
    assert power == pytest.approx(expected, rel=1e-3)


def test_a_large_surface_in_the_near_field_is_a_mirror():
    distances = [(0.3, 0.4), (0.35, 0.3), (0.25, 0.5), (0.4, 0.2), (0.3, 0.25), (0.45, 0.33)]
    # The edges ripple the field around that of an endless mirror.
    ratios = [
        abs(cascade(scene(toward(a, 20), toward(b, -20), 128)).sum()) ** 2 / (WAVELENGTH_M / (4 * np.pi * (a + b))) ** 2
        for a, b in distances
    ]
    assert abs(db(ratios)) < 0.7 and abs(10 * np.log10(ratios)).max() < 2


def test_each_path_has_the_length_that_geometry_gives_it_on_every_subcarrier():
    radio = RadioSettings(carrier_hz=28e9, bandwidth_hz=1e9, subcarriers=4, cyclic_prefix=1)
    ue, scatterer = np.array([0.5, 0.2, -0.1]), np.array([0.3, -0.4, 0.2])
    hop = scene(ue, (1, 0, 0), 8, radio=radio, scatterers_m=[tuple(scatterer)]).draw((1, 2), (1, 1), 0, 0).hops[0]
    elements = np.column_stack([np.zeros(64), (np.indices((8, 8)).reshape(2, -1).T - 3.5) * WAVELENGTH_M / 2])
    for k, offset_hz in enumerate(radio.subcarrier_hz):
        expected = 0
        for source, before_m, amplitude in (
            (ue, 0, 1),
            (scatterer, d := np.linalg.norm(ue - scatterer), (4 * np.pi) ** -0.5 / d),
        ):
            last_m, facing = np.linalg.norm(source - elements, axis=1), source[0] / np.linalg.norm(source)
            cycles = ((28e9 + offset_hz) * (before_m + last_m) - offset_hz * np.linalg.norm(ue)) / 299_792_458
            expected += (
                amplitude * WAVELENGTH_M / 2 * (facing / 4 / np.pi) ** 0.5 / last_m * np.exp(-2j * np.pi * cycles)
            )
        np.testing.assert_allclose(hop.at(0)[k, :, 0], expected, rtol=1e-6)


def test_the_direct_link_follows_friis_and_doppler_follows_the_walk():
    source = scene((3, -2, 0), (3, 2, 1), ue_velocities_m_s=((1, 1, 0), (0, -1, 0.5)), direct_blocked=False)
    now, later = (source.draw((1, 2), (2, 2), 0, slot) for slot in (0, 200))
    np.testing.assert_allclose(abs(now.direct.at(0)), WAVELENGTH_M / (4 * np.pi * 17**0.5))
    for before, after in zip((*now.hops, now.direct), (*later.hops, later.direct), strict=True):
        np.testing.assert_allclose(before.at(200), after.at(0), rtol=0.03)


def test_a_walker_turns_back_and_never_reaches_the_surface():
    source = scene((1, 0, 0), (2, 0, 0), ue_velocities_m_s=((-1, 0, 0), (0, 2, 0)), walk_m=3)
    places = np.array([[source.place(ue, time_s).position_m for time_s in np.arange(0, 20, 0.1)] for ue in (1, 2)])
    assert (places[0, :, 0].min(), places[1, :, 1].max(), places[1, :, 1].min()) == pytest.approx((0.1, 3, 0))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"scene__ue_positions_m": [[1, 0, 0], [-1, 0, 0]]}, "UE 2 .* behind the surface"),
        ({"scene__ue_positions_m": [[0, 0.01, 0], [1, 0, 0]]}, "UE 1 .* inside the surface"),
        ({"scene__ue_positions_m": [[1, 0, 0]]}, "1 positions for 2 UEs"),
        ({"scene__scatterers_m": [[-2, 0, 0]]}, "scatterer 1 .* behind"),
        ({"scene__scatterers_m": [[1, 0, 0]]}, "UE 1 is within a wavelength of scatterer 1"),
        ({"scene__ue_velocities_m_s": [[1, 0, 0]]}, "each of the 2 UEs"),
        ({"channel__speed_m_s": 1}, "the scene decides"),
        ({"scene__scatterers_m": [[40, 0, 0]], "radio": {"subcarriers": 64, "bandwidth_hz": 1e8}}, "cyclic prefix"),
    ],
)
def test_a_scene_that_cannot_be_is_refused_by_name(keys, cause):
    with pytest.raises(InputError, match=cause):
        scenario(**{"scene__ue_positions_m": [[1, 0, 0], [1, 1, 0]]} | keys)
