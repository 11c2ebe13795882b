import numpy as np
import pytest

from hw_model.channel.geometric import GeometricMedium
from hw_model.channel.hop import Hop
from hw_model.noise import NoiseStream, gaussian
from hw_model.settings import ChannelSettings, RadioSettings
from hw_model.surface.coupling import couple
from hw_model.surface.reflected import Reflected

ELEMENTS = 13


def random_hop(rng, band, size, paths, antennas, speed):
    return Hop(gaussian(rng, *band, size, paths), speed * rng.standard_normal(paths), gaussian(rng, paths, antennas))


def by_definition(hop, slot):
    return hop.arrival @ np.diag(np.exp(1j * hop.doppler * slot)) @ hop.departure


@pytest.mark.parametrize("speed", [0, 0.1])
@pytest.mark.parametrize(("band", "response_band"), [((), ()), ((5,), ()), ((5,), (5,))])
def test_the_reflected_link_is_the_product_of_its_hops(rng, band, response_band, speed):
    incoming = random_hop(rng, band, ELEMENTS, paths=3, antennas=2, speed=speed)
    outgoing = random_hop(rng, band, ELEMENTS, paths=4, antennas=3, speed=speed)
    direct = random_hop(rng, band, 3, paths=2, antennas=2, speed=speed)
    hops = incoming, outgoing, direct
    responses = gaussian(rng, 2, *response_band, ELEMENTS)

    def expected(own, slot):
        weighted = by_definition(outgoing, slot) * own[..., None]
        return by_definition(direct, slot) + weighted.mT @ by_definition(incoming, slot)

    assert np.allclose(Reflected.build_each(hops, responses).at(7), [expected(own, 7) for own in responses])
    reflected = Reflected.build(hops, responses[1])
    channels = np.array([expected(responses[1], slot) for slot in range(4, 10)])
    assert np.allclose(reflected.at_each(np.arange(4, 10)), channels)
    sent = gaussian(rng, *band, 6, 2)
    assert np.allclose(reflected.carry(sent, 4), np.einsum("t...ik,...tk->...ti", channels, sent))


@pytest.mark.parametrize("shape", [(1, 4), (3, 1), (3, 5)])
def test_coupling_is_its_banded_matrix(rng, shape):
    beside, above = (np.eye(side, k=1) + np.eye(side, k=-1) for side in shape)
    matrix = 0.9 * np.eye(shape[0] * shape[1])
    matrix = matrix + 0.2j * np.kron(beside, np.eye(shape[1])) + (0.1 - 0.3j) * np.kron(np.eye(shape[0]), above)
    waves = gaussian(rng, 2, len(matrix), 3)
    assert np.allclose(couple(waves, shape, 0.9, along_y=0.2j, along_z=0.1 - 0.3j), matrix @ waves)


def test_noise_does_not_depend_on_when_it_is_drawn():
    stream = NoiseStream([1, 2])
    parts = [stream.take(2, 3)]
    stream.draw_ahead(10)
    parts += [stream.take(1, 3), stream.take(4, 3)]
    assert np.array_equal(np.concatenate(parts), gaussian(np.random.default_rng([1, 2]), 7, 3))


def test_a_still_channel_is_drawn_anew_for_a_blockage_and_for_another_pair():
    source = GeometricMedium(ChannelSettings(evolution="continuous", blockage_frame=2), RadioSettings(), (4, 4), 1)
    first = source.draw((1, 2), (2, 2), index=0, slot=0)
    assert source.draw((1, 2), (2, 2), index=1, slot=500) is first
    for ues, index in (((1, 2), 2), ((3, 4), 1)):
        assert not np.allclose(source.draw(ues, (2, 2), index, 900).hops[0].at(0), first.hops[0].at(0))
