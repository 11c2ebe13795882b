"""States that change with frequency, in the optimizers and in the board."""

import itertools

import numpy as np
import pytest

import risemu
from hw_model.propagation import gaussian
from risemu.formats.tables import number
from tests.support import ROOT, cli

CELL = ROOT / "tests" / "inputs" / "simulated_cell"
OFFSETS_HZ = 200e6 * np.arange(-4, 4)
# The cell's files have a row at each of these subcarriers, so nothing needs interpolating.
TRUE = np.array(
    [np.loadtxt(CELL / f"{bias}.s1p", comments=("!", "#"))[2:17:2, 1:] @ [1, 1j] for bias in (0, 2.5, 5, 10)]
).T


def rates(h1, h2, responses, snr):
    """`responses` are (…, subcarriers, elements)."""
    g = np.einsum("knr,...kn,knt->...krt", h2, responses, h1)
    return np.linalg.slogdet(np.eye(g.shape[-2]) + snr * g @ g.conj().mT)[1].mean(axis=-1) / np.log(2)


def test_optimize_comes_near_brute_force_and_beats_the_carriers_states(rng):
    h1, h2 = gaussian(rng, 2, 10, 8, 6, 2)
    channels = risemu.Channels(h1, h2, None, (3, 2), carrier_hz=10e9, subcarrier_hz=OFFSETS_HZ)
    found = risemu.optimize(channels, 0, risemu.read_codebook(CELL))
    flat = risemu.optimize(channels, 0, risemu.Codebook(TRUE[4]))
    every = TRUE[:, list(itertools.product(range(4), repeat=6))].swapaxes(0, 1)
    best = [rates(*draw, every, 1).max() for draw in zip(h1, h2, strict=True)]

    def true_rates(optimized):
        return [rates(one, other, TRUE[:, own], 1) for one, other, own in zip(h1, h2, optimized.states, strict=True)]

    np.testing.assert_allclose(found.rates, true_rates(found))
    assert found.rates.mean() > 0.99 * np.mean(best) > np.mean(true_rates(flat))


@pytest.mark.parametrize("options", [["--optimizer=gradient"], ["--water-filling"]])
def test_the_command_follows_the_band_and_refuses_one_outside(tmp_path, rng, options):
    h1, h2 = gaussian(rng, 2, 1, 8, 64, 1)
    for name, carrier_hz in (("in", 10e9), ("out", 10.8e9)):
        channels = risemu.Channels(h1, h2, None, (8, 8), carrier_hz=carrier_hz, subcarrier_hz=OFFSETS_HZ)
        risemu.write_channels(tmp_path / f"{name}.npz", channels)
    options = [*options, "--codebook", CELL, "--snr-db=0"]
    (rate,) = cli("optimize", tmp_path / "in.npz", *options, "--out", tmp_path / "s.npz", "--json").json["rates_bps_hz"]
    assert rate == pytest.approx(rates(h1[0], h2[0], TRUE[:, np.load(tmp_path / "s.npz")["states"][0]], 1))
    assert (
        "known at 9 to 11 GHz, but are needed at 10 to 11.4 GHz"
        in cli("optimize", tmp_path / "out.npz", *options).complaint
    )


def test_a_frequency_may_have_its_thousands_marked():
    texts = ["9,000,000,000", "9.000.000.000,0", "9\xa0000\xa0000\xa0000", "9'000'000'000.0", "9,000", "9,000,000,5"]
    assert list(map(number, texts)) == [9e9, 9e9, 9e9, 9e9, 9, None]
