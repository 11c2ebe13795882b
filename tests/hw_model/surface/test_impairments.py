import numpy as np
import pytest

from hw_model.board import Board
from hw_model.channel.stored import StoredMedium
from hw_model.noise import gaussian
from hw_model.settings import ImpairmentSettings, RadioSettings, SurfaceSettings
from hw_model.surface.design import Surface
from hw_model.surface.impairments import Impairments

ALL = {"element_phase_deg": 20, "element_gain_db": 1, "chain_phase_deg": 180, "wavenumber_error": 0.01}
ALL |= {"dead_share": 0.25, "coupling_db": -16, "reflection_phase_deg": 15}


def drawn(design, radio=None, seed=0, **errors):
    surface = Surface.build(design, radio=radio)
    return surface, Impairments(ImpairmentSettings(**errors), design, surface, 120e3, seed)


def test_each_error_has_its_stated_size_and_leaves_the_others_draws_alone():
    design = SurfaceSettings(shape=(64, 64), rf_chains=1024)
    errors = drawn(design, **ALL | {"wavenumber_error": 0, "chain_phase_deg": 25})[1]
    alive = errors.receive != 0
    assert alive.mean() == 0.75 and np.array_equal(alive, errors.reflection != 0)
    assert np.angle(errors.receive[alive], deg=True).std() == pytest.approx(20, rel=0.05)
    assert (20 * np.log10(abs(errors.receive[alive]))).std() == pytest.approx(1, rel=0.05)
    assert np.angle(errors.reflection[alive], deg=True).std() == pytest.approx(15, rel=0.05)
    assert np.angle(errors.chain_gains(0), deg=True).std() == pytest.approx(25, rel=0.1)
    assert abs(drawn(design, chain_phase_deg=180)[1].chain_gains(0).mean()) < 0.1
    assert np.array_equal(drawn(design, dead_share=0.25)[1].receive != 0, alive)


def test_drift_is_a_random_walk_of_the_time_alone():
    errors = drawn(SurfaceSettings(shape=(32, 32), rf_chains=1024), chain_drift_deg=10)[1]
    after = {seconds: np.angle(errors.chain_gains(120_000 * seconds), deg=True) for seconds in (4, 1, 3)}
    assert [after[1].std(), after[4].std(), (after[4] - after[3]).std()] == pytest.approx([10, 20, 10], rel=0.08)
    assert np.array_equal(np.angle(errors.chain_gains(120_000), deg=True), after[1])


@pytest.mark.parametrize("subcarriers", [1, 3])
def test_the_board_follows_the_dense_equations(rng, subcarriers):
    design = SurfaceSettings(shape=(3, 4), rf_chains=2, adc_bits=24)
    radio = RadioSettings(subcarriers=subcarriers, bandwidth_hz=3e9)
    surface, errors = drawn(design, radio, **ALL)
    h1, h2, hd = (gaussian(rng, subcarriers, *shape) for shape in ((12, 2), (12, 1), (1, 2)))
    stored = StoredMedium(*(h.reshape(1, *surface.band, *h.shape[1:]) for h in (h1, h2, hd)))
    board = Board(surface, stored, 1e-18, 0, False, errors)
    states, selection = rng.integers(4, size=(2, 5, 6)), np.arange(5)[:, None] + [0, 5]
    pilots = gaussian(rng, 5, subcarriers, 3)
    board.draw((1, 2), (2, 1), 0, 0, 0)
    board.absorb(states, selection, 0, 5)
    board.radiate(0, 0, pilots[..., :2].reshape(5, -1))
    board.radiate(1, 0, pilots[..., 2:].reshape(5, -1))
    heard = board.read_adc()[0].linearized(24)[0].reshape(5, subcarriers, 2)
    board.reflect(held := rng.integers(4, size=12))
    delivered = board.deliver(0, pilots[..., :2].reshape(5, -1)).reshape(5, subcarriers) * 1e-9

    places, c = np.indices((3, 4)).reshape(2, -1).T, 1j * 10 ** (-16 / 20)
    coupling = (np.eye(12) + c * (abs(places[:, None] - places).sum(axis=2) == 1)) / (1 + 4 * abs(c) ** 2) ** 0.5
    own = drawn(design, **ALL | {"wavenumber_error": 0})[1].receive
    for k, offset_hz in enumerate(radio.subcarrier_hz or [0]):
        guide = np.exp(-0.01 * (np.arange(12) % 6) * (0.6 + 827.67j * 1.01 * (1 + offset_hz / 15e9)))
        arriving = ((guide.conj() * own)[:, None] * coupling @ np.hstack([h1[k], h2[k]]) @ pilots[:, k].T).reshape(
            2, 6, 5
        )
        expected = np.einsum("rtg,rgt->tr", surface.absorption.coefficients(states), arriving) * errors.chain_gains(0)
        np.testing.assert_allclose(heard[:, k], expected, atol=1e-4)
        reflection = np.diag(surface.reflection.coefficients(held) * errors.reflection)
        link = hd[k] + h2[k].T @ coupling.T @ reflection @ coupling @ h1[k]
        np.testing.assert_allclose(delivered[:, k], link[0] @ pilots[:, k, :2].T, atol=1e-6)
