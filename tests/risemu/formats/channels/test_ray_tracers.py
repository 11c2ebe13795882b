import numpy as np
import pytest

import risemu
from hw_model.noise import gaussian
from tests.support import ROOT

FILES = ROOT / "tests" / "inputs" / "ray_tracers"
CIR = np.load(FILES / "sionna_cir.npz")


def test_the_paths_of_cir_get_a_note(caplog):
    risemu.from_sionna(CIR["first"], CIR["second"], (4, 4))
    assert "cir()" in caplog.text


@pytest.mark.parametrize("tau_shape", [(1, 1, 3), (1, 16, 1, 1, 3)])
@pytest.mark.parametrize("form", [lambda a: a, lambda a: (a.real, a.imag), lambda a: [a.real, a.imag]])
def test_the_pair_of_cir_is_read_like_cfr(caplog, tau_shape, form):
    tau = np.broadcast_to([1e-8, 3e-8, 7e-8], tau_shape)
    channels = risemu.from_sionna((form(CIR["first"]), tau), (form(CIR["second"]), tau), (4, 4))
    right = risemu.from_sionna(CIR["first_cfr"], CIR["second_cfr"], (4, 4))
    np.testing.assert_allclose([channels.h1, channels.h2], [right.h1, right.h2])
    assert caplog.messages == []


def test_its_delays_rotate_each_subcarrier():
    tau = np.array([[[1e-8, 3e-8, 7e-8]]])
    hertz = [-1e6, 0, 1e6]
    pair = CIR["first"], tau
    channels = risemu.from_sionna(pair, pair, (4, 4), subcarrier_hz=hertz)
    for subcarrier, offset in enumerate(hertz):
        cfr = sum(CIR["first"][..., [path], :] * np.exp(-2j * np.pi * offset * tau[0, 0, path]) for path in range(3))
        np.testing.assert_allclose(channels.h1[:, subcarrier], risemu.from_sionna(cfr, cfr, (4, 4)).h1)
    with pytest.raises(risemu.InputError, match="do not match"):
        risemu.from_sionna((CIR["first"], tau[..., :2]), pair, (4, 4))


def test_one_station_serves_all_places():
    first, second = np.load(FILES / "deepmimo_one_to_many.npz").values()
    channels = risemu.from_deepmimo(first, second, (4, 4), total_subcarriers=1)
    for place in range(4):
        alone = risemu.from_deepmimo(first, second[[place]], (4, 4), total_subcarriers=1)
        np.testing.assert_array_equal(channels.h1[place], alone.h1[0])
        np.testing.assert_array_equal(channels.h2[place], alone.h2[0])
    with pytest.raises(risemu.InputError, match="2 and 4 draws"):
        risemu.from_deepmimo(first.repeat(2, axis=0), second, (4, 4), total_subcarriers=1)


def test_so_it_does_in_sionna_at_each_time_step_and_subcarrier(rng):
    first = gaussian(rng, 1, 4, 1, 2, 3, 2)
    second = gaussian(rng, 5, 1, 1, 4, 3, 2)
    direct = gaussian(rng, 5, 1, 1, 2, 1, 2)
    channels = risemu.from_sionna(first, second, (4, 1), direct=direct, subcarrier_hz=[0, 1e3])
    for place, time, subcarrier in np.ndindex(5, 3, 2):
        draw = 3 * place + time
        np.testing.assert_array_equal(channels.h1[draw, subcarrier], first[0, :, 0, :, time, subcarrier])
        np.testing.assert_array_equal(channels.h2[draw, subcarrier], second[place, :, 0, :, time, subcarrier].T)
        np.testing.assert_array_equal(channels.hd[draw, subcarrier], direct[place, :, 0, :, 0, subcarrier])


def test_the_cells_aperture_brings_isotropic_elements_to_the_scenes_power(tmp_path):
    first, second = np.load(FILES / "deepmimo_isotropic.npz").values()
    np.savez(tmp_path / "ideal.npz", gamma=np.exp(2j * np.pi * np.arange(256) / 256))
    scene = risemu.load_scenario(
        FILES / "deepmimo_isotropic.right.toml", f"surface.reflection_table={tmp_path}/ideal.npz"
    )
    channels = risemu.from_deepmimo(first, second, (8, 8), total_subcarriers=1, cell_aperture=True)
    gain_db = 20 * np.log10(abs(channels.h1 * channels.h2).sum())
    slant_db = 10 * np.log10(np.cos(np.radians(20)))
    assert gain_db + slant_db == pytest.approx(risemu.predict(scene).path_gain_db, abs=0.02)


def test_the_aperture_follows_the_spacing_and_spares_the_direct_link(rng):
    hop = gaussian(rng, 1, 4, 1, 1, 1, 1)
    direct = gaussian(rng, 1, 1, 1, 1, 1, 1)
    channels = risemu.from_sionna(hop, hop, (4, 1), direct=direct, spacing_wavelengths=(0.25, 0.5), cell_aperture=True)
    np.testing.assert_allclose(channels.h2.ravel(), np.sqrt(4 * np.pi / 8) * hop.ravel())
    np.testing.assert_array_equal(channels.hd.ravel(), direct.ravel())
