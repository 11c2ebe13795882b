"""The estimators' kernels beside their equations in plain NumPy."""

import numpy as np
import pytest
from scipy.linalg import block_diag, dft

from controller.estimation.fit.normal_equations import Equations, damped_step, drop_weakest
from controller.estimation.fit.path_fit import Noise
from controller.estimation.fit.pursuit import Pursuit
from controller.estimation.linalg.simd import aligned, joined, planar
from controller.estimation.linear.admm import _shrink_entries, _shrink_singular_values
from controller.estimation.linear.sensing import Sensing, dispersion, normalize, unit_rows
from controller.estimation.linear.spectrum import Spectrum
from controller.estimation.linear.splitting import BALANCE, RELAXATION, Splitting, agree
from controller.estimation.paths.band import Nodes
from controller.estimation.paths.parameters import PathList
from controller.estimation.search.grid import Grid
from controller.estimation.search.peaks import NO_PEAKS, PEAK
from controller.estimation.search.scan import scan
from controller.processor.deadline import NEVER
from hw_model.geometry import positions, ramp, wavefront
from hw_model.noise import gaussian
from tests.controller.estimation.scenes import band_of, observe, plan_with
from tests.support import dense, plan_for

SURFACE = {"shape": (4, 6), "rf_chains": 2, "antennas": (2, 3), "kind": "random"}


def channel_of(plan, values, owners):
    """A row is (gain, ud, uy, uz, inverse range, delay), with phases referred to the middle of everything; for
    plane waves, to that of the power heard."""
    channel = np.zeros((*plan.band, plan.elements, len(plan.pilots)), complex)
    for (real, imag, ud, uy, uz, *rest), owner in zip(values, owners, strict=True):
        ratio, rotation = 1, 1
        if plan.band:
            offsets, step = plan.subcarrier_hz, np.diff(plan.subcarrier_hz)[0]
            ratio = 1 + offsets / plan.carrier_hz
            rotation = np.exp(-2j * np.pi * (offsets - offsets.mean()) * rest[1] / step / len(offsets))[:, None, None]
        wave = wavefront(plan.ris_shape, uy, uz, plan.spacing_wavelengths, rest[0] if rest else None, ratio)
        if not rest:
            centre = np.average(positions(plan.ris_shape), axis=1, weights=abs(plan.waveguide) ** 2)
            wave = wave * np.exp(2j * np.pi * centre @ (uy, uz))
        first, count = owner * plan.ue_antennas[0], plan.ue_antennas[owner]
        leaving = np.exp(1j * np.pi * ud * (np.arange(count) - (count - 1) / 2))
        channel[..., first : first + count] += complex(real, imag) * rotation * wave * leaving
    return channel


@pytest.mark.parametrize("axes", ["plane", "range", "range and delay"])
def test_the_normal_equations_are_those_of_finite_differences(rng, axes):
    band = band_of(24, 3e9) if "delay" in axes else None
    plan = plan_for(20, **SURFACE) if axes == "plane" else plan_with(rng, 20, band, 0.6, **SURFACE)
    sensing, observation = Sensing.build(plan), observe(plan, gaussian(rng, *plan.band, 24, 5), 1, rng)
    fit, measured = Pursuit(plan, sensing, 3, 0).fit, sensing.per_measurement()
    scale, _, outside = normalize(sensing, observation, measured)
    (values, owners), model = fit.model.paths, fit.model
    model.observe(measured)
    values[:], owners[:], model.count = rng.uniform(0.02, 0.3, values.shape), [0, 1, 0], 3
    fit.start(Noise.white(1.0), curved=[True, True], steps=0, deadline=NEVER)
    fit.improve(NO_PEAKS, least=0.0)

    def heard(values):
        return plan.receive(channel_of(plan, values, owners)).ravel() / sensing.gain

    nudges = 1e-6 * np.eye(values.size).reshape(-1, *values.shape)
    residual = observation.samples.ravel() / (scale * sensing.gain) - heard(values)
    rows = np.array([residual, *((heard(values + nudge) - heard(values - nudge)) / 2e-6 for nudge in nudges)])
    expected = (rows.conj() @ rows.T).real
    expected[0, 0] -= outside
    sizes = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    found = fit.equations.normal[: len(rows), : len(rows)]
    np.testing.assert_allclose(np.tril(found / sizes), np.tril(expected / sizes), atol=1e-4)


def linear_problem(rng, paths):
    rows, equations = rng.standard_normal((1 + 5 * paths, 60)), Equations.build(paths, 5)
    equations.normal[: len(rows), : len(rows)] = rows @ rows.T
    return rows[0], rows[1:], equations


def test_a_damped_step_solves_its_equations_and_leaves_fixed_parameters_alone(rng):
    residual, jacobian, equations = linear_problem(rng, 3)
    equations.ridge[:], owners = [[1, 2, 3, 4, 5], [6, 7, 8, 9, np.inf]], np.array([1, 0, 1])
    promised, free = damped_step(equations, owners, 3, 0.1), np.isfinite(ridge := equations.ridge[owners].ravel())
    fisher, gradient = jacobian[free] @ jacobian[free].T, jacobian[free] @ residual
    step = np.linalg.solve(fisher + np.diag(0.1 * fisher.diagonal() + ridge[free]), gradient)
    np.testing.assert_allclose(equations.step[free], step, atol=1e-5)
    assert not equations.step[~free].any() and promised == pytest.approx(gradient @ step, rel=1e-4)


def test_the_path_dropped_is_the_one_that_least_squares_misses_least(rng):
    _, jacobian, equations = linear_problem(rng, 4)
    atoms = jacobian.reshape(4, 5, -1)[:, :2]
    atoms[:, 1] = np.roll(atoms[:, 0], 30, axis=1) * np.repeat([-1, 1], 30)  # j times the first
    equations.normal[1:21, 1:21] = jacobian @ jacobian.T
    values, owners = rng.standard_normal((4, 5)), np.arange(4)
    signal = np.tensordot(values[:, :2], atoms)
    fits = [np.linalg.lstsq(np.delete(atoms, path, axis=0).reshape(6, -1).T, signal) for path in range(4)]
    weakest = np.argmin([fit[1] for fit in fits])
    (gains, (loss,), *_), others = fits[weakest], np.delete(jacobian.reshape(4, 5, -1), weakest, axis=0).reshape(15, -1)
    assert not drop_weakest(equations, PathList(values, owners), 4, 0.99 * loss)
    assert drop_weakest(equations, PathList(values, owners), 4, 1.01 * loss)
    assert list(owners[:3]) == list(np.delete(range(4), weakest))
    np.testing.assert_allclose(values[:3, :2].ravel(), gains, atol=1e-4)
    np.testing.assert_allclose(np.tril(equations.normal[1:16, 1:16]), np.tril(others @ others.T), atol=1e-4)


def test_a_scan_finds_the_best_normalized_correlation_of_the_grid(rng):
    plan = plan_for(20, **SURFACE)
    sensing, residual, peaks = Sensing.build(plan), gaussian(rng, 40), np.zeros(1, PEAK)
    phi, by_element = dense(plan) / sensing.gain, sensing.per_element()
    by_element[..., :24] = planar((phi.conj().T @ residual).reshape(24, 5).T)
    cosines = [np.arange(-count, count) / count for count in (4, 6, 3)]
    atoms = np.kron(np.kron(ramp(cosines[0], 4), ramp(cosines[1], 6)), np.eye(5)[:, 2:] @ ramp(cosines[2], 3).conj())
    scores = abs(residual.conj() @ phi @ atoms) ** 2 / (np.sum(abs(phi @ atoms) ** 2, axis=0) + 0.24)
    assert scan(Grid(plan, sensing, 1).rings[0][1], by_element, 0.0, 0.0, peaks, 0) == 1
    assert peaks["score"][0] == pytest.approx(scores.max(), rel=1e-4)
    for axis, cell, found in zip(
        cosines, np.unravel_index(scores.argmax(), (8, 12, 6)), peaks[["uy", "uz", "ud"]].item(0), strict=True
    ):
        assert abs(found - axis[cell]) <= 1 / len(axis)


def test_a_few_nodes_stand_for_a_smooth_band_and_all_for_a_rough_one(rng):
    plan = plan_with(rng, 4, band_of(64))
    for factors, most in ((dispersion(plan), 8), (gaussian(rng, 64, 256), 64)):
        nodes = Nodes.choose(plan, factors)
        exact = factors * wavefront((16, 16), 0.7, -0.7, 0.5, 0.03, 1 + plan.subcarrier_hz / plan.carrier_hz)[..., 0]
        at_nodes = joined(nodes.factors) * wavefront((16, 16), 0.7, -0.7, 0.5, 0.03, nodes.ratios)[..., 0]
        assert len(nodes.ratios) <= most
        np.testing.assert_allclose(nodes.weights @ at_nodes, exact, atol=2e-5)


def test_agreeing_is_a_proximal_step_and_a_projection(rng):
    plan, rho = plan_for(60, **SURFACE | {"kind": "designed"}), 0.7
    sensing, observation = Sensing.build(plan), observe(plan, gaussian(rng, 24, 5), 1, rng)
    split, y, beams = Splitting.build(plan, sensing), sensing.per_measurement(), sensing.per_element()
    unit = normalize(sensing, observation, y)[0] * sensing.gain
    rows, row_norm = unit_rows(plan)
    state, target, a, pilot_scale = (
        gaussian(rng, 24, 5),
        gaussian(rng, 24, 5),
        block_diag(*rows),
        row_norm / sensing.gain,
    )
    split.fit[..., :24], beams[..., :24] = planar(state.T), planar(target.T)
    agree(sensing, split, y, rho, beams)

    pulled = pilot_scale * observation.matched / unit + rho / BALANCE * state
    fit = np.linalg.solve(pilot_scale**2 * plan.pilot_gram + rho / BALANCE * np.eye(5), pulled[..., None])[..., 0]
    surface, terminals = np.kron(dft(4, "sqrtn"), dft(6, "sqrtn")), block_diag(dft(2, "sqrtn"), dft(3, "sqrtn"))
    wanted = a.conj().T @ (2 * fit - state) + BALANCE * surface @ target @ terminals.conj()
    channel = np.linalg.solve(a.conj().T @ a + BALANCE * np.eye(24), wanted)
    np.testing.assert_allclose(joined(split.channel)[:, :24].T, channel, atol=1e-4)
    np.testing.assert_allclose(joined(beams)[:, :24].T, surface.conj() @ channel @ terminals, atol=1e-4)
    np.testing.assert_allclose(joined(split.fit)[:, :24].T, state + RELAXATION * (a @ channel - fit), atol=1e-4)


@pytest.mark.parametrize("slots", [40, 400])
def test_state_evolution_gives_the_error_of_the_best_linear_estimate(rng, slots):
    plan, variances = plan_for(slots, shape=(8, 8)), rng.exponential(size=(64, 6)) ** 2
    sensing = Sensing.build(plan)
    beamspace = np.kron(np.kron(dft(8, "sqrtn"), dft(8, "sqrtn")), block_diag(*[dft(3, "sqrtn")] * 2))
    phi = dense(plan) @ beamspace / sensing.gain
    exact = np.trace(np.linalg.inv(phi.conj().T @ phi / 0.1 + np.diag(1 / variances.ravel()))).real
    found = Spectrum(plan, sensing).errors(np.ascontiguousarray(variances.T, np.float32), 0.1)
    assert sum(found) == pytest.approx(exact, rel=0.2)


def test_the_two_penalties_shrink_entries_and_singular_values(rng):
    x, out = gaussian(rng, 3, 16), aligned(2, 3, 16)
    _shrink_entries(planar(x), 0.8, out)
    np.testing.assert_allclose(joined(out), x * np.maximum(1 - 0.8 / abs(x), 0), atol=1e-5)
    left, values, right = np.linalg.svd(x, full_matrices=False)
    _shrink_singular_values(planar(x), values[1] - 0.1, aligned(2, 3, 3), out)
    np.testing.assert_allclose(joined(out), left * np.maximum(values - values[1] + 0.1, 0) @ right, atol=1e-5)
