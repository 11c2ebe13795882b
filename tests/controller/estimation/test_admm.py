import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag, dft

from controller.estimation.linear.admm import Admm
from controller.estimation.linear.least_squares import LeastSquares
from hw_model.noise import gaussian
from risemu import EstimatorSettings
from tests.support import dense, observe, plan_for

PLANS = {
    "partial": {"slots": 12, "shape": (2, 4), "rf_chains": 2, "antennas": (2, 2)},
    "full": {"slots": 7, "shape": (3, 2), "rf_chains": 2, "connection": "full", "antennas": (3, 1)},
    "digital": {"slots": 9, "shape": (1, 5), "rf_chains": 5, "antennas": (1, 2), "kind": "designed"},
    "long": {"slots": 90, "shape": (2, 3), "rf_chains": 1, "antennas": (2, 2)},
}


def sample(rng, settings, noise_var=0.2):
    plan = plan_for(**settings)
    channel = gaussian(rng, plan.elements, 1) @ gaussian(rng, 1, len(plan.pilots))
    return plan, observe(plan, channel, noise_var, rng)


@pytest.mark.parametrize("name", PLANS)
def test_admm_reaches_the_optimum_of_op2_that_cvxpy_finds(rng, name):
    plan, observation = sample(rng, PLANS[name])
    admm = Admm(plan, EstimatorSettings(tolerance=1e-6, max_iterations=5000))
    tau_y, tau_z = admm.weights(observation.noise_var)
    surface = np.kron(*(dft(side, scale="sqrtn") for side in plan.ris_shape))
    terminals = block_diag(*(dft(count, scale="sqrtn") for count in plan.ue_antennas))
    h = cp.Variable((plan.elements, len(plan.pilots)), complex=True)
    misfit = dense(plan) @ cp.vec(h, order="C") - observation.samples.ravel()
    objective = (
        tau_y * cp.normNuc(h) + tau_z * cp.sum(cp.abs(surface.conj().T @ h @ terminals)) + cp.sum_squares(misfit) / 2
    )
    optimum = cp.Problem(cp.Minimize(objective)).solve(solver=cp.SCS, eps=1e-7)

    estimate = admm.estimate(observation)
    h.value = np.hstack([estimate.h1, estimate.h2])
    assert objective.value == pytest.approx(optimum, rel=1e-4)


def test_the_stopping_rule_ends_early_and_close_to_the_limit(rng):
    plan, observation = sample(rng, {"slots": 200})
    quick = Admm(plan, EstimatorSettings()).estimate(observation)
    full = Admm(plan, EstimatorSettings(tolerance=0, max_iterations=400)).estimate(observation)
    assert quick.iterations < 200 and full.iterations == 400
    assert np.linalg.norm(quick.h1 - full.h1) < 0.15 * np.linalg.norm(full.h1)


@pytest.mark.parametrize("name", PLANS)
def test_least_squares_is_the_pseudo_inverse(rng, name):
    plan, observation = sample(rng, PLANS[name])
    estimate = LeastSquares(plan, EstimatorSettings()).estimate(observation)
    expected = np.linalg.lstsq(dense(plan), observation.samples.ravel(), rcond=1e-9)[0]
    np.testing.assert_allclose(np.hstack([estimate.h1, estimate.h2]).ravel(), expected, atol=1e-4)
