"""States that change with frequency, in the optimizers and in the board."""

import itertools

import numpy as np
import pytest

import risemu
from hw_model.noise import gaussian
from risemu.assembly.controller import EmulatedController
from risemu.formats.readers.tables import number
from tests.support import ROOT, cli, mean, scenario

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


def wideband(**changes):
    keys = {"radio__carrier_hz": 10e9, "radio__bandwidth_hz": 1.6e9, "radio__subcarriers": 8, "radio__snr_db": 20}
    keys |= {"surface__reflection_table": CELL, "surface__shape": (6, 6), "ue__antennas": (1, 1)}
    return scenario(**keys | changes)


def test_the_board_reflects_each_subcarrier_with_its_own_states(rng):
    station = EmulatedController(wideband(radio__snr_db=150))
    board = station._board
    board.draw((1, 2), (1, 1), 0, 0, 0)
    states = rng.integers(4, size=36)
    board.reflect(states)
    h1, h2 = (hop.at(0)[..., 0] for hop in board.on_air.channels.hops)
    heard = board.deliver(0, np.ones((1, 8))) * board.noise_var**0.5
    np.testing.assert_allclose(heard[0], (h1 * h2 * TRUE[:, states]).sum(axis=1), atol=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"tracking__hold": True, "channel__evolution": "continuous"},
        {"surface__rf_chains": 0, "passive__method": "cascaded"},
    ],
    ids=["receiving", "holding", "passive"],
)
def test_a_run_is_scored_and_served_on_the_true_states(changes):
    frames = list(EmulatedController(wideband(**changes)).emulate(3))
    row, detail = frames[0]
    link = detail.link
    assert row.rate_achieved == pytest.approx(rates(link.incoming, link.outgoing, TRUE[:, detail.states], link.snr))
    rows = [row for row, _ in frames]
    assert mean(rows, "rate_achieved") > 0.98 * mean(rows, "rate_perfect_csi") and row.nmse < 0.01
    assert mean(rows, "bit_errors") < 0.02 * mean(rows, "bits")


def test_a_prediction_is_the_mean_over_its_subcarriers_and_a_band_outside_is_refused():
    room = wideband(scene__ue_positions_m=[[1, -0.3, 0], [1, 0.8, 0]])
    found = risemu.predict(room)
    by_tone = 10 ** (found.over_frequency(10e9 + OFFSETS_HZ).path_gain_db / 10)
    assert found.path_gain_db == pytest.approx(10 * np.log10(by_tone.mean()))
    with pytest.raises(risemu.InputError, match=r"known at 9 to 11 GHz, but are needed at 8 to 11\.5 GHz"):
        risemu.predict(room.changed({"radio.bandwidth_hz": 4e9}))


def test_a_frequency_may_have_its_thousands_marked():
    texts = ["9,000,000,000", "9.000.000.000,0", "9\xa0000\xa0000\xa0000", "9'000'000'000.0", "9,000", "9,000,000,5"]
    assert list(map(number, texts)) == [9e9, 9e9, 9e9, 9e9, 9, None]
