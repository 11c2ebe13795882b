from itertools import product

import numpy as np
import pytest

import risemu
from controller.reflection.choice import make_optimizer
from controller.reflection.interface import Link
from controller.reflection.settings import OptimizerSettings
from hw_model.noise import gaussian
from hw_model.surface.codebook import Codebook
from tests.support import cli, db, emulated, mean, scenario


def best(link, bits, name="discrete"):
    book = Codebook.from_bits(bits, "ideal")
    return book.coefficients(make_optimizer(book, OptimizerSettings(name=name)).optimize(link, None).states)


def test_b_bits_are_evenly_spaced_phases():
    np.testing.assert_array_equal(Codebook.from_bits(1, "ideal").values, [1, -1])
    np.testing.assert_array_equal(Codebook.from_bits(2, "ideal").values, [1, 1j, -1, -1j])
    continuous = Codebook.from_bits("continuous", "ideal")
    np.testing.assert_allclose(continuous.nearest(3 * continuous.coefficients(np.array([0.3, -2]))), [0.3, -2])


@pytest.mark.parametrize("bits", [1, 2, 3, "continuous"])
def test_the_gain_is_n_squared_less_the_loss_of_b_bits(rng, bits):
    link = Link(np.exp(2j * np.pi * rng.random((1024, 1))), np.ones((1024, 1)), np.zeros((1, 1)), snr=1e-3)
    loss = 1 if bits == "continuous" else np.sinc(2.0**-bits) ** 2
    assert db(abs(link.end_to_end(best(link, bits))) ** 2) == pytest.approx(db(1024**2 * loss), abs=0.25)


@pytest.mark.parametrize("name", ["discrete", "gradient"])
def test_continuous_phases_line_up_with_the_direct_link(rng, name):
    link = Link(gaussian(rng, 16, 1), gaussian(rng, 16, 1), 4 * gaussian(rng, 1, 1), snr=1)
    amplitude = abs(link.direct).sum() + abs(link.incoming * link.outgoing).sum()
    assert link.rate(best(link, "continuous", name)) == pytest.approx(np.log2(1 + amplitude**2), rel=1e-3)


@pytest.mark.parametrize(("bits", "elements"), [(1, 8), (2, 4)])
def test_the_states_are_those_of_brute_force(rng, bits, elements):
    for _ in range(5):
        link = Link(gaussian(rng, elements, 2), gaussian(rng, elements, 2), gaussian(rng, 2, 2), snr=1)
        every = product(np.exp(2j * np.pi * np.arange(2**bits) / 2**bits), repeat=elements)
        assert link.rate(best(link, bits)) == pytest.approx(max(link.rate(np.array(each)) for each in every))


def test_optimize_takes_the_element(tmp_path):
    np.savez(tmp_path / "h.npz", H1=np.resize([1j, -1j], (16, 1)), H2=np.ones((16, 1)), ris_shape=(4, 4))
    done = cli("optimize", tmp_path / "h.npz", "--element=ideal", "--bits=1", "--snr-db=0", "--json")
    found = risemu.optimize(risemu.read_channels(tmp_path / "h.npz"), 0, 1, element="ideal")
    np.testing.assert_allclose([done.json["mean_rate_bps_hz"], found.rates[0]], np.log2(1 + 16**2))


def test_a_prediction_is_6_db_above_the_lorentzian_circles():
    keys = {"scene__ue_positions_m": [(5, 1, 0), (4, 3, 1)], "ue__antennas": (1, 1)}
    ideal, lorentzian = (
        risemu.predict(scenario(**keys, surface={"element": element, "reflection_bits": "continuous"})).path_gain_db
        for element in ("ideal", "lorentzian")
    )
    assert ideal - lorentzian == pytest.approx(6.02, abs=0.3)


@pytest.mark.parametrize("bits", [1, "continuous"])
@pytest.mark.parametrize(("chains", "method"), [(4, "cascaded"), (0, "cascaded"), (0, "sweep")])
def test_each_kind_of_training_serves_ideal_elements(bits, chains, method):
    surface = {"element": "ideal", "reflection_bits": bits, "shape": (8, 8), "rf_chains": chains}
    rows = emulated(4, surface=surface, passive__method=method, channel__paths=1, ue__antennas=(1, 1))
    assert mean(rows, "rate_achieved") > mean(rows, "rate_perfect_csi") - (2 if method == "sweep" else 0.2)
