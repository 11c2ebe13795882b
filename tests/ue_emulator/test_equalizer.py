import numpy as np
import pytest

from hw_model.noise import gaussian
from protocol.messages import Ready, pack_samples
from ue_emulator import modem
from ue_emulator.channel_tracker import track
from ue_emulator.equalizer import equalize


@pytest.mark.parametrize("doppler", [0, 2e-3], ids=["still", "moving"])
def test_the_symbols_are_those_of_an_unbiased_mmse_solved_for_each(rng, doppler):
    layout = {"segments": 6, "segment_slots": 40, "reference_slots": 4, "precoder": pack_samples(np.eye(2))}
    ready, subcarriers = Ready(session=1, seq=1, frame=1, slot=0, modulation=(4, 2), seed=5, **layout), 5
    sent = modem.transmit(ready, subcarriers).reshape(ready.slots, subcarriers, 2, 1)
    rotations = np.exp(2j * np.pi * doppler * np.outer(np.arange(ready.slots), [1, -1]))[:, None, None]
    heard = ((10 * gaussian(rng, subcarriers, 3, 2) * rotations) @ sent).reshape(ready.slots, -1)
    heard += gaussian(rng, *heard.shape)

    symbols, _, found_doppler = equalize(ready, heard, subcarriers)

    assert bool(found_doppler) == bool(doppler)
    channel = track(ready, heard).channel.reshape(6, -1, subcarriers, 3, 2)
    weights = np.linalg.solve(channel.conj().mT @ channel + np.eye(2), channel.conj().mT)
    payload = heard[:-4].reshape(6, 40, subcarriers, 3, 1)[:, 4:]
    expected = (weights @ payload)[..., 0] / (weights @ channel).diagonal(axis1=-2, axis2=-1)
    np.testing.assert_allclose(symbols, expected.reshape(-1, 2), atol=1e-9)
