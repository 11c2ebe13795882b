import numpy as np
import pytest
from scipy.special import j0

from hw_model.channel.geometric import GeometricMedium
from hw_model.settings import ChannelSettings, RadioSettings


def scenes(count, shape=(2, 2), **settings):
    source = GeometricMedium(ChannelSettings(**settings), RadioSettings(), shape, 3)
    return [source.draw((1, 2), (2, 3), index, 0) for index in range(count)]


def test_mean_power_follows_path_loss_and_the_direct_gain():
    drawn = scenes(1500, distance_m=(5, 20), direct_gain_db=-30)
    powers = [
        np.mean([abs(hop.at(0)) ** 2 for hop in hops])
        for hops in zip(*((*s.hops, s.direct) for s in drawn), strict=True)
    ]
    assert powers == pytest.approx([5**-2.2, 20**-2.2, 1e-3], rel=0.07)


def test_a_channel_has_the_rank_of_its_paths_and_angles_off_the_grid():
    hop = scenes(1, (8, 8), paths=2)[0].hops[1]
    assert np.linalg.matrix_rank(hop.at(0)) == 2
    assert abs(hop.cosines[:, 1]).max() <= 0.5**0.5
    assert (abs(4 * hop.cosines[:, :2] % 1) > 1e-6).all()


def test_the_time_correlation_follows_the_bessel_function():
    hops = [scene.hops[0] for scene in scenes(1500, speed_m_s=10, paths=8)]
    doppler_hz, now = 10 * 15e9 / 299_792_458, np.array([hop.at(0) for hop in hops])
    for slots in (20, 60, 92, 150):
        correlation = np.vdot(now, [hop.at(slots) for hop in hops]) / np.vdot(now, now)
        assert correlation == pytest.approx(j0(2 * np.pi * doppler_hz * slots / 120e3), abs=0.03)


def test_continuous_paths_go_on_where_the_last_frame_left_them():
    settings = ChannelSettings(evolution="continuous", speed_m_s=3, scatterer_distance_m=1e6)
    source = GeometricMedium(settings, RadioSettings(), (4, 4), 0)
    earlier, later = source.draw((1, 2), (2, 2), 0, 0), source.draw((1, 2), (2, 2), 1, 700)
    np.testing.assert_allclose(earlier.hops[0].at(700), later.hops[0].at(0), atol=1e-5)


def test_the_link_budget_is_thermal_noise_against_the_transmit_power():
    radio = RadioSettings(snr_db="link_budget", tx_power_dbm=20, bandwidth_hz=1e6, noise_figure_db=3)
    assert radio.noise_var == pytest.approx(1.380649e-23 * 290 * 1e6 * 10**0.3 / 0.1, rel=1e-3)
