import numpy as np
import pytest

from hw_model.noise import gaussian
from protocol.messages import Ready
from ue_emulator import modem
from ue_emulator.carrier_search import likeliest_offset


@pytest.mark.parametrize("offset", [0, 0.0031, -0.012, 0.045])
def test_the_cfo_is_the_peak_of_the_data_pilots_periodogram(rng, offset):
    layout = {"segments": 12, "segment_slots": 24, "reference_slots": 8, "modulation": (4, 2)}
    ready = Ready(session=1, seq=1, frame=0, slot=0, precoder=np.ones(4, "<c8").tobytes(), seed=3, **layout)
    sent = modem.transmit(ready)
    slots = np.arange(len(sent))
    heard = 10 * sent @ gaussian(rng, 2, 3) * np.exp(2j * np.pi * offset * slots)[:, None] + gaussian(rng, len(sent), 3)

    matched = heard[:, :, None] * sent.conj()[:, None] * (slots % 24 < 8)[:, None, None]
    periodogram = np.sum(abs(np.fft.fft(matched, 16384, axis=0)) ** 2, axis=(1, 2))
    assert likeliest_offset(ready, heard) == pytest.approx(np.fft.fftfreq(16384)[periodogram.argmax()], abs=1e-4)
    assert likeliest_offset(ready, heard) == pytest.approx(offset, abs=1e-4)
