import numpy as np
import pytest
from scipy import special, stats

from hw_model.channel.fading.cdl import clusters_of, draw_rays
from hw_model.channel.fading.condensing import condensed
from hw_model.channel.fading.interface import HopRequest
from hw_model.channel.geometric import GeometricMedium
from hw_model.settings import ChannelSettings, RadioSettings

NARROW = RadioSettings()
WIDE = RadioSettings(subcarriers=8, bandwidth_hz=1e6)
CDLS = [f"cdl-{letter}" for letter in "abcde"]


def medium(radio=NARROW, shape=(4, 4), station=False, **keys):
    return GeometricMedium(ChannelSettings(**keys), radio, shape, 1, station=station)


def first_hops(source, count, antennas=2):
    return [source.draw((1, 2), (antennas, 1), index, 0).hops[0] for index in range(count)]


def spread(values, powers):
    return np.sqrt(np.cov(values, aweights=powers, ddof=0))


def circular_spread_deg(angles, powers):
    """The report's equation A-1, for a total power of 1."""
    return np.degrees(np.sqrt(-2 * np.log(abs(np.exp(1j * angles) @ powers))))


@pytest.mark.parametrize("k_db", [-100, 0, 10])
@pytest.mark.parametrize("speed_m_s", [0, 3])
def test_rician_entries_follow_rices_distribution(k_db, speed_m_s):
    hops = first_hops(medium(model="rician", rician_k_db=k_db, speed_m_s=speed_m_s), 100)
    k = 10 ** (k_db / 10)
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(np.ravel([abs(hop.at(50)) for hop in hops]), rice.cdf).pvalue > 0.01


def test_rayleigh_has_full_rank_on_64_antennas():
    (hop,) = first_hops(medium(shape=(16, 16), model="rician", rician_k_db=-100, speed_m_s=3), 1, antennas=64)
    values = np.linalg.svd(hop.at(9), compute_uv=False)
    np.testing.assert_allclose(values[[0, -1]], [16 + 8, 16 - 8], rtol=0.07)  # Marchenko and Pastur's edges


def test_scattering_decorrelates_as_jakes_and_its_delays_say():
    hops = first_hops(medium(WIDE, model="rician", rician_k_db=-100, speed_m_s=10, max_delay_ns=1000), 100)
    now = np.array([hop.at(0) for hop in hops])
    for slots in (20, 77, 120):
        expected = special.j0(2 * np.pi * 10 / WIDE.wavelength_m * slots / WIDE.slot_rate_hz)
        assert np.mean(now.conj() * [hop.at(slots) for hop in hops]) == pytest.approx(expected, abs=0.04)
    assert abs(np.mean(now[:, 0].conj() * now[:, 4])) == pytest.approx(np.sinc(0.5e6 * 1e-6), abs=0.05)


@pytest.mark.parametrize("model", CDLS)
def test_a_cdl_has_the_delay_spread_and_the_power_that_were_asked_for(model, rng):
    fading = medium(WIDE, model=model, delay_spread_ns=40).fadings[0]
    waves = fading.draw_waves(rng, HopRequest(antennas=1, power=2, age=0, blocked=False))
    assert np.sum(abs(waves.gains) ** 2) == pytest.approx(2)
    assert spread(waves.delays_s, abs(waves.gains) ** 2) == pytest.approx(40e-9, rel=0.01)


@pytest.mark.parametrize(
    ("model", "clusters", "spreads_deg"),
    [
        ("cdl-a", 23, (5, 11, 3, 3)),
        ("cdl-b", 23, (10, 22, 3, 7)),
        ("cdl-c", 24, (2, 15, 3, 7)),
        ("cdl-d", 13, (5, 8, 3, 3)),
        ("cdl-e", 14, (5, 11, 3, 7)),
    ],
)
def test_a_cdls_rays_have_the_tables_angle_spreads(model, clusters, spreads_deg, rng):
    table = clusters_of(model)
    rays = draw_rays(rng, table)
    assert len(rays.gains) == 20 * clusters + (model in ("cdl-d", "cdl-e"))
    np.testing.assert_allclose(np.degrees(rays.angles[:, rays.cluster == 2].std(axis=1)), spreads_deg, rtol=1e-3)
    for of_rays, of_clusters, within_deg in zip(rays.angles, table.angles, spreads_deg, strict=True):
        narrowing = np.where(table.rays > 1, np.exp(-(np.radians(within_deg) ** 2) / 2), 1)
        expected = circular_spread_deg(of_clusters, narrowing * table.powers)
        assert circular_spread_deg(of_rays, abs(rays.gains) ** 2) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(("model", "k_db"), [("cdl-d", 13.3), ("cdl-e", 22)])
def test_the_first_cluster_has_the_reports_k_factor(model, k_db):
    line_of_sight, scattered = clusters_of(model).powers[:2]
    assert 10 * np.log10(line_of_sight / scattered) == pytest.approx(k_db)


def test_condensed_rays_stay_the_same_channel_for_over_a_wavelength(rng):
    fading = medium(WIDE, model="cdl-b", speed_m_s=10).fadings[0]
    request = HopRequest(antennas=3, power=1, age=0, blocked=False)
    rays = fading.propagation.hop_of(fading.draw_waves(rng, request), request)
    few = condensed(rays)
    assert len(few.doppler) == 48
    for slot in np.linspace(0, 1.3 * WIDE.wavelength_m / 10 * WIDE.slot_rate_hz, 4):
        assert np.linalg.norm(few.at(slot) - rays.at(slot)) < 1e-3 * np.linalg.norm(rays.at(slot))


@pytest.mark.parametrize("radio", [NARROW, WIDE])
@pytest.mark.parametrize("model", ["rician", "cdl-a", "cdl-d"])
def test_channels_live_on_and_users_share_the_stations_hop(model, radio):
    keys = {"evolution": "continuous", "speed_m_s": 3, "scatterer_distance_m": 1e6, "blockage_frame": 5}
    source = medium(radio, station=True, model=model, path_loss="umi", direct_distance_m=20, **keys)
    start, later, blocked = (source.draw((1, 2), (4, 2), index, slot) for index, slot in ((0, 0), (1, 400), (5, 400)))
    for before, after in zip((*start.hops, start.direct), (*later.hops, later.direct), strict=True):
        assert np.linalg.norm(before.at(400) - after.at(0)) < 1e-3 * np.linalg.norm(after.at(0))
        assert not np.allclose(before.at(0) / after.at(0), 1)
    other = source.draw((1, 3), (4, 2), 9, 400)
    np.testing.assert_array_equal(other.hops[0].at(0), later.hops[0].at(0))
    assert not np.allclose(other.hops[1].at(0) / later.hops[1].at(0), 1)
    assert not np.allclose(blocked.hops[1].at(0) / later.hops[1].at(0), 1)


def test_each_hop_has_its_own_model_and_exponent():
    source = medium(model=("rician", "paths"), rician_k_db=100, distance_m=(10, 10), path_loss_exponent=(2, 3))
    first, second = source.draw((1, 2), (2, 2), 0, 0).hops
    np.testing.assert_allclose(abs(first.at(0)), 0.1, rtol=1e-3)
    assert len(second.cosines) == 3 and source.hop_gains[1].median == pytest.approx(1e-3)
