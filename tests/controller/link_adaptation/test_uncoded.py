import numpy as np
import pytest

from controller.link_adaptation.bit_loading import load_bits
from controller.link_adaptation.interface import EffectiveChannel
from controller.link_adaptation.settings import AdaptationSettings
from controller.link_adaptation.uncoded import UncodedAdaptation
from hw_model.noise import gaussian
from protocol.actions import Frame
from protocol.messages import Report
from protocol.settings import FrameSettings
from tests.ue_emulator.test_modem import textbook_ber


def test_the_outer_loop_learns_how_much_worse_the_receiver_does():
    adaptation = UncodedAdaptation(AdaptationSettings(enabled=True), FrameSettings())
    frame = Frame(0, (1, 2), (1, 1), sender=0, slot=0)
    report = Report(session=1, frame=1, bits=1000, bit_errors=0, evm=0.1)
    for _ in range(60):
        sent = adaptation.choose(adaptation.plan(frame), known_channel(np.ones((1, 1)), snr=1e4))
        adaptation.learn(frame, sent, report, is_fresh=True)
    assert adaptation.plan(frame).margins[0] == pytest.approx(1.25 * 100, rel=0.01)


def mmse_ratios(channel, snr):
    return 1 / np.linalg.inv(np.eye(channel.shape[1]) + snr * channel.conj().T @ channel).diagonal().real - 1


def known_channel(gains, snr):
    return EffectiveChannel(gains, snr, sender=0, sinr_backoff=1)


def test_clean_streams_are_loaded_as_far_as_theory_allows(rng):
    for snr in np.logspace(2, 5, 12):
        channel = gaussian(rng, 3, 3)
        precoder, modulation, evm = load_bits(known_channel(channel, snr), np.full(3, 2.0))
        ratios = mmse_ratios(channel @ precoder, 3 * snr) / 2
        assert evm == pytest.approx(np.mean(1 / ratios) ** 0.5)
        for bits, ratio in zip(modulation, ratios, strict=True):
            assert textbook_ber(bits, ratio) < 1.1e-3 and (bits == 8 or textbook_ber(bits + 2, ratio) > 1e-3)


@pytest.mark.parametrize("snr_db", [0, 7, 10, 14, 17, 21])
def test_a_weak_link_gets_the_modulation_that_delivers_most(snr_db):
    def delivered(bits):
        p = textbook_ber(bits, 10 ** (snr_db / 10))
        return bits * (1 + p * np.log2(p) + (1 - p) * np.log2(1 - p)) if 10 ** (snr_db / 10) > 2**bits / 10 else 0

    channel = known_channel(np.ones((1, 1), complex), 10 ** (snr_db / 10))
    _, (bits,), _ = load_bits(channel, np.ones(1), clean_bits=8)
    assert delivered(bits) > 0.95 * max(map(delivered, (2, 4, 6, 8)))
