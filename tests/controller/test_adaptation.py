"""The firmware's choices, without a board."""

import itertools

import numpy as np
import pytest

from controller.link_adaptation.bit_loading import adapt
from controller.link_adaptation.layout import choose_layout
from controller.link_adaptation.pair import PairPolicy
from controller.link_adaptation.settings import AdaptationSettings
from controller.reflection.interface import Link
from controller.training.length import TrainingLength, ladder
from controller.training.receiving.clock_offsets import Clock, Offsets, fit_probe
from hw_model.channel.propagation import gaussian
from protocol.messages import Ready, Report, pack_samples
from protocol.sequences import probe
from protocol.settings import FrameSettings
from tests.ue_emulator.test_modem import textbook_ber


def heard_probe(rng, late, shift, amplitude):
    sent = probe(32, 3, 7)
    neighbour = np.pad(sent, ((1, 1), (0, 0)))[slice(0, -2) if late > 0 else slice(2, None)]
    blurred = ((1 - abs(late)) * sent + abs(late) * neighbour) * np.exp(2j * np.pi * shift * np.arange(32))[:, None]
    return amplitude * blurred @ gaussian(rng, 3, 4) + gaussian(rng, 32, 4), sent


@pytest.mark.parametrize("truth", [(0, 0), (0.4, 0.025), (-0.4, -0.025), (0.1, 0.001)])
def test_offsets_are_measured_with_honest_variances(rng, truth):
    found = [fit_probe(*heard_probe(rng, *truth, 10)).offsets for _ in range(100)]
    errors = np.array([offsets.values - truth for offsets in found])
    assert (np.sqrt(np.mean(errors**2, axis=0)) < (0.015, 2e-4)).all()
    scaled = np.mean(errors**2 / [offsets.variances for offsets in found], axis=0)
    assert (scaled < 1.6).all() and scaled[1] > 0.6


def test_noise_is_no_measurement_and_a_good_clock_is_left_alone(rng):
    assert [fit_probe(*heard_probe(rng, 0, 0, 0)).offsets for _ in range(30)] == [None] * 30
    clock = Clock()
    for _ in range(20):
        clock = clock.told(fit_probe(*heard_probe(rng, 0, 0, 10)).offsets)
        assert clock.correction == (0, 0)


def test_a_clock_that_jumps_is_followed_at_once():
    clock = Clock()
    for truth in [(0.1, 0.01)] * 5 + [(-0.2, 0.02)]:
        clock = clock.told(Offsets(np.subtract(truth, clock.correction), np.array([1e-5, 1e-9])))
        assert clock.correction == pytest.approx(truth)


@pytest.mark.parametrize("fixed", [{}, {"segments": 3}, {"segment_slots": 20}, {"reference_slots": 12}])
def test_every_layout_is_valid_keeps_what_was_set_and_fits_520_slots(fixed):
    for streams, doppler, sinr in itertools.product((1, 2, 3, 6), (None, 0, 1e-3, 0.02, 0.5), (0.01, 1, 1e4)):
        layout = choose_layout(FrameSettings(**fixed), streams, doppler, sinr)._asdict()
        references = layout["reference_slots"] if doppler is None else 0
        own = {"modulation": (2,) * streams, "precoder": pack_samples(np.ones(1))}
        assert Ready(session=1, seq=1, frame=1, slot=0, seed=0, **own, **layout).slots <= 512 + max(8, references)
        assert layout | fixed == layout


def test_references_sample_the_doppler_spectrum():
    for doppler in (0.002, 0.01, 0.04):
        assert 0.25 < choose_layout(FrameSettings(), 2, doppler, 100).segment_slots * doppler < 0.5


def settled_length(error_of, sinr_of):
    policy, lengths = TrainingLength(ladder(18, 1200)), []
    for _ in range(80):
        lengths.append(slots := policy.choose(100, 0))
        policy.learn(slots, error_of(slots), sinr_of(slots), 670, 0)
    return lengths[-1]


@pytest.mark.parametrize(("odds", "sinr"), [(0.05, 1000), (10, 30), (100, 3), (800, 0.5)])
def test_the_training_length_settles_at_the_best_rate(odds, sinr):
    def error_of(slots):
        return odds / (odds + slots)

    def sinr_of(slots):
        return sinr * (1 - error_of(slots)) ** 2

    rates = {slots: np.log1p(sinr_of(slots)) / (slots + 670) for slots in ladder(18, 1200)}
    assert rates[settled_length(error_of, sinr_of)] > 0.99 * max(rates.values())


def test_training_that_does_not_help_is_given_up():
    assert settled_length(lambda _: 0.4, lambda _: 10) == 18


def test_the_outer_loop_learns_how_much_worse_the_receiver_does():
    policy = PairPolicy(AdaptationSettings(enabled=True), FrameSettings(), (18,))
    report = Report(session=1, frame=1, bits=1000, bit_errors=0, evm=0.1)
    for _ in range(60):
        policy.hear(report, 0.01 * policy.margin(2) ** 0.5)
    assert policy.margin(2) == pytest.approx(1.25 * 100, rel=0.01)


def mmse_ratios(channel, snr):
    return 1 / np.linalg.inv(np.eye(channel.shape[1]) + snr * channel.conj().T @ channel).diagonal().real - 1


def direct_link(channel, snr):
    return Link(np.zeros((1, channel.shape[1]), complex), np.zeros((1, len(channel)), complex), channel, snr)


def test_clean_streams_are_loaded_as_far_as_theory_allows(rng):
    for snr in np.logspace(2, 5, 12):
        channel = gaussian(rng, 3, 3)
        precoder, modulation, evm, *_ = adapt(direct_link(channel, snr), np.zeros(1, complex), None, np.full(3, 2.0))
        ratios = mmse_ratios(channel @ precoder, 3 * snr) / 2
        assert evm == pytest.approx(np.mean(1 / ratios) ** 0.5)
        for bits, ratio in zip(modulation, ratios, strict=True):
            assert textbook_ber(bits, ratio) < 1.1e-3 and (bits == 8 or textbook_ber(bits + 2, ratio) > 1e-3)


@pytest.mark.parametrize("snr_db", [0, 7, 10, 14, 17, 21])
def test_a_weak_link_gets_the_modulation_that_delivers_most(snr_db):
    def delivered(bits):
        p = textbook_ber(bits, 10 ** (snr_db / 10))
        return bits * (1 + p * np.log2(p) + (1 - p) * np.log2(1 - p)) if 10 ** (snr_db / 10) > 2**bits / 10 else 0

    link = direct_link(np.ones((1, 1), complex), 10 ** (snr_db / 10))
    (bits,) = adapt(link, np.zeros(1, complex), None, np.ones(1), clean_bits=8).modulation
    assert delivered(bits) > 0.95 * max(map(delivered, (2, 4, 6, 8)))
