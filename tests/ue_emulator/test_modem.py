import numpy as np
import pytest
from scipy.special import erfc

from hw_model.noise import gaussian
from protocol.messages import Ready, pack_samples
from ue_emulator import modem


def ready(modulation, seed=0):
    layout = {"segments": 200, "segment_slots": 255, "reference_slots": 32, "precoder": pack_samples(np.ones(1))}
    return Ready(session=1, seq=1, frame=1, slot=0, modulation=modulation, seed=seed, **layout)


def textbook_ber(bits, snr):
    """Gray-coded square QAM in white noise, by nearest neighbours."""
    return 2 / bits * (1 - 2 ** (-bits / 2)) * erfc(np.sqrt(1.5 * snr / (2**bits - 1)))


@pytest.mark.parametrize(("bits", "snr_db"), [(2, 7), (4, 14), (6, 20), (8, 26)])
def test_ber_and_evm_match_theory_on_a_known_channel(rng, bits, snr_db):
    order, snr = ready((bits,)), 10 ** (snr_db / 10)
    sent = modem.transmit(order)
    reception = modem.receive(order, sent * snr**0.5 * np.exp(1j) + gaussian(rng, *sent.shape))
    # Interpolating between two estimates from 32 data pilots each adds, on average, 2/3 of 1/32 of the noise.
    effective = snr / (1 + 2 / 3 / 32)
    assert reception.bit_errors / reception.bits == pytest.approx(textbook_ber(bits, effective), rel=0.1)
    assert reception.evm == pytest.approx(effective**-0.5, rel=0.02)


def test_streams_of_different_modulation_are_told_apart_on_a_drifting_channel(rng):
    order = ready((6, 2))
    heard = 300 * modem.transmit(order) @ gaussian(rng, 2, 3) * np.exp(5e-4j * np.arange(order.slots))[:, None]
    reception = modem.receive(order, heard + gaussian(rng, *heard.shape))
    assert (reception.bits, reception.bit_errors) == (200 * 223 * 8, 0)


def test_another_payload_is_half_wrong():
    reception = modem.receive(ready((4,)), 100 * modem.transmit(ready((4,), seed=1)))
    assert reception.bit_errors / reception.bits == pytest.approx(0.5, abs=0.01)
