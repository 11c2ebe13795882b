"""The stream's kernels against NumPy, and its taps against the delays that they stand for."""

import numpy as np
import pytest
from scipy import stats

from hw_model.noise import gaussian
from hw_model.stream.fir import Fir, Piece
from hw_model.stream.noise import ThermalNoise, box_muller, xoshiro
from hw_model.stream.taps import DelayProfile, design_taps
from tests.support import db


def test_box_muller_has_its_numpy_twin(rng):
    words = rng.integers(-(2**31), 2**31, (2, 10_000), np.int32)
    words[0, :3] = 0, 1, 2**31 - 1
    parts = np.empty(20_000, np.float32)
    box_muller(words.ravel(), np.float32(2), parts)
    uniform = ((words[0] & 0x7FFFFFFF) | 1).astype(np.float32).astype(float) / 2**31
    twin = 2 * np.sqrt(-np.log(uniform)) * np.where(words[0] < 0, -1, 1) * np.exp(1j * np.pi * (words[1] / 2**32))
    assert parts.view(np.complex64) == pytest.approx(twin, rel=2e-5, abs=1e-6)


def test_xoshiro_has_its_numpy_twin_and_its_known_answers(rng):
    states = rng.integers(2**32, size=(4, 100), dtype=np.uint32)
    states[:, 0] = 1, 2, 3, 4
    s0, s1, s2, s3 = states.copy()
    words = np.empty(100, np.int32)
    for known in (641, 1573767, 3222811527, 3517856514):
        xoshiro(*states, words)
        assert np.array_equal(words.view(np.uint32), ((s0 + s3) << 7 | (s0 + s3) >> 25) + s0)
        assert words.view(np.uint32)[0] == known
        shifted = s1 << 9
        s2 ^= s0
        s3 ^= s1
        s1 ^= s2
        s0 ^= s3
        s2 ^= shifted
        s3 = s3 << 11 | s3 >> 21


def test_the_noise_is_white_and_gaussian_in_any_portions():
    whole, in_parts = np.zeros((2, 2**18), np.complex64)
    ThermalNoise([1], rms=3).add_to(whole)
    noise = ThermalNoise([1], rms=3)
    for part in np.split(in_parts, [1, 70, 20_000, 20_001]):
        noise.add_to(part)
    assert np.array_equal(whole, in_parts)
    for part in (whole.real, whole.imag):
        assert stats.kstest(part, "norm", (0, 3 / 2**0.5)).pvalue > 0.01
    correlation = abs(np.fft.ifft(abs(np.fft.fft(whole)) ** 2))
    assert correlation[1:].max() < 0.01 * correlation[0] and abs(np.mean(whole**2)) < 0.01 * 9


@pytest.mark.parametrize(("knots", "step"), [(1, 1), (3, 900), (250, 7)])
def test_the_filter_has_its_numpy_twin(rng, knots, step):
    taps = gaussian(rng, knots, 2, 3, 12).astype(np.complex64)
    sent = gaussian(rng, 3, 11 + 1500).astype(np.complex64)
    heard = np.ones((2, 1500), np.complex64)
    fir = Fir(3, 12)
    for block in np.split(sent, [4, 11], axis=1):
        fir.feed(block)
    fir.add(Piece(1000, 3000, step, taps), clock=1100, part=range(5, 1400), heard=heard)
    ages = 100 + np.arange(1500)
    at_each = np.apply_along_axis(lambda tap: np.interp(ages, step * np.arange(knots), tap), 0, taps)
    newest_first = np.lib.stride_tricks.sliding_window_view(sent, 12, axis=1)[..., ::-1]
    twin = 1 + np.einsum("nrtl,tnl->rn", at_each, newest_first)
    assert heard[:, 5:1400] == pytest.approx(twin[:, 5:1400], abs=1e-4)
    assert (heard[:, :5] == 1).all() and (heard[:, 1400:] == 1).all()


def test_any_delay_of_the_profile_is_right_over_80_percent_of_the_band(rng):
    offsets = np.linspace(-0.5, 0.5, 14)
    matrix, latency = design_taps(offsets, DelayProfile(np.linspace(-2.3, 5.5, 56), np.ones(56)), sample_rate_hz=1)
    frequencies = np.linspace(-0.4, 0.4, 101)
    for delay in rng.uniform(-2.3, 5.5, 50):
        taps = np.exp(-2j * np.pi * offsets * delay) @ matrix
        response = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(taps)) - latency)) @ taps
        assert db(abs(response - np.exp(-2j * np.pi * frequencies * delay)).max() ** 2) < -40
