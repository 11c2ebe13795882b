import numpy as np
import pytest
from scipy.linalg import block_diag

from hw_model.board import Board
from hw_model.channel.stored import StoredMedium
from hw_model.front_end import combining as front_end
from hw_model.front_end.adc import AdcBurst
from hw_model.front_end.quantizer import loading
from hw_model.noise import gaussian
from hw_model.settings import SurfaceSettings
from hw_model.surface.codebook import Codebook
from hw_model.surface.design import Surface


def board_with(rng, noise_var=1e-20, hermitian=False, sender=0, **settings):
    surface = Surface.build(SurfaceSettings(shape=(3, 4), **settings))
    channels = StoredMedium(gaussian(rng, 1, 12, 3), gaussian(rng, 1, 12, 2), gaussian(rng, 1, 2, 3))
    board = Board(surface, channels, noise_var, 0, hermitian)
    board.draw((1, 2), (3, 2), sender, 0, 0)
    return board, channels.h1[0], channels.h2[0], channels.hd[0]


@pytest.mark.parametrize(("connection", "chains"), [("partial", 1), ("partial", 4), ("partial", 12), ("full", 3)])
def test_the_chains_receive_the_chapters_equation(rng, connection, chains):
    board, h1, h2, _ = board_with(rng, connection=connection, rf_chains=chains, adc_bits=24)
    blocks = chains if connection == "partial" else 1
    group, slots = 12 // blocks, 30
    states = rng.integers(4, size=(blocks, group, group))
    selection = rng.integers(group, size=(slots, chains)) + group * (np.arange(chains) % blocks)
    pilots = gaussian(rng, 5, slots)
    board.absorb(states, selection, 100, 8)
    for first in (0, 13):  # blocks and bursts that do not line up
        board.radiate(1, 100 + first, pilots[3:, first : 13 if not first else None].T)
    board.radiate(0, 100, pilots[:3].T)
    received = np.vstack([burst.linearized(24)[0] for burst in board.read_adc()])

    w = block_diag(*(0.5 * (1j + np.exp(2j * np.pi * block.T / 4)) for block in states))
    p = np.diag(np.exp(-0.01 * (np.arange(12) % (12 // chains)) * (0.6 + 827.67j)))
    everything = w.T @ p.conj().T @ np.hstack([h1, h2]) @ pilots
    np.testing.assert_allclose(received, everything[selection, np.arange(slots)[:, None]], atol=1e-5)


@pytest.mark.parametrize(("hermitian", "sender"), [(False, 0), (True, 0), (False, 1)])
def test_the_receiver_hears_the_reflection_and_the_direct_link(rng, hermitian, sender):
    board, h1, h2, hd = board_with(rng, hermitian=hermitian, sender=sender)
    states = rng.integers(4, size=12)
    board.reflect(states)
    link = hd + (h2.conj().T if hermitian else h2.T) @ np.diag(0.5 * (1j + 1j**states)) @ h1
    link = link.T if sender else link
    sent = gaussian(rng, 6, link.shape[1])
    np.testing.assert_allclose(board.deliver(0, sent) * 1e-10, sent @ link.T, atol=1e-8)


def test_the_surface_absorbs_or_reflects_never_both(rng):
    board, _, _, hd = board_with(rng, rf_chains=1)
    board.reflect(np.zeros(12, int))
    board.absorb(np.zeros((1, 1, 12), int), np.zeros((2, 1), int), 0, 2)
    np.testing.assert_allclose(board.deliver(0, np.eye(3)) * 1e-10, hd.T, atol=1e-8)
    board.reflect(np.zeros(12, int))
    board.radiate(0, 0, np.ones((2, 3)))
    board.radiate(1, 0, np.ones((2, 2)))
    assert board.read_adc() == []


@pytest.mark.parametrize("states", [np.full(12, 4), np.full(12, -1), np.full(12, 0.5), np.zeros(11, int)])
def test_the_surface_takes_only_states_of_its_codebook(rng, states):
    with pytest.raises(ValueError, match="states"):
        board_with(rng)[0].reflect(states)


def test_a_partially_connected_chain_cannot_use_another_waveguide(rng):
    with pytest.raises(ValueError, match="own waveguide"):
        board_with(rng, rf_chains=2)[0].absorb(np.zeros((2, 6, 6), int), np.zeros((1, 2), int), 0, 1)


def test_the_noise_has_its_variance(rng):
    board = board_with(rng, noise_var=0.3, rf_chains=1)[0]
    board.absorb(np.zeros((1, 1, 12), int), np.zeros((20000, 1), int), 0, 20000)
    board.radiate(0, 0, np.zeros((20000, 3)))
    board.radiate(1, 0, np.zeros((20000, 2)))
    assert np.var(board.read_adc()[0].linearized(12)[0]) == pytest.approx(0.3, rel=0.03)


@pytest.mark.parametrize("bits", [1, 3, 6, 12])
@pytest.mark.parametrize("level", [1e-7, 1e3])
def test_the_converters_distort_as_they_say_at_any_level(rng, bits, level):
    signal = level * gaussian(rng, 50000, 2)
    burst = AdcBurst(*front_end.convert(signal, np.zeros_like(signal), bits, loading(bits)[0]))
    samples, distortion = burst.linearized(bits)
    assert burst.codes.dtype.kind == "i" and -(2 ** (bits - 1)) <= burst.codes.min() < burst.codes.max() < 2 ** (
        bits - 1
    )
    assert np.mean(abs(samples - signal) ** 2) == pytest.approx(distortion, rel=0.05)
    assert np.vdot(signal, samples).real == pytest.approx(np.vdot(signal, signal).real, rel=0.01)


def test_the_converters_clip(rng):
    signal = gaussian(rng, 1000, 1)
    signal[0] = 20 - 20j
    assert front_end.convert(signal, np.zeros_like(signal), 8, loading(8)[0])[0][0, 0].tolist() == [127, -128]


@pytest.mark.parametrize("bits", [2, 3, 7])
def test_a_codebook_has_distinct_states_on_the_lorentzian_circle(bits):
    values = Codebook.from_bits(bits).values
    assert len(set(values.round(9))) == len(values) == 2 ** (bits - 1)
    np.testing.assert_allclose(abs(values - 0.5j), 0.5)


def test_one_bit_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="single state"):
        Codebook.from_bits(1)
