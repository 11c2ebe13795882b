"""Time, error and peak memory of the estimators beside plain NumPy: python benchmarks/estimators.py"""

import dataclasses
import multiprocessing
import resource

from common import draws, header, row, timed  # isort: split

import numba
import numpy as np
from numpy_forms import DensePseudoInverse, NumpyAdmm

from controller.estimation.interface import make_estimator
from controller.estimation.linalg.products import multiply
from controller.estimation.linear.admm import Admm
from controller.estimation.linear.sensing import Sensing
from controller.estimation.pilot_design import design_pilots
from hw_model.noise import gaussian
from hw_model.settings import SurfaceSettings
from hw_model.surface.design import Surface
from risemu import EstimatorSettings, Observation, Paths

NOISE_VAR, CARRIER_HZ = 0.1, 28e9
CASES = [
    (8, 4, 500),
    *((16, 4, slots) for slots in (50, 500, 2000, 20000)),
    (32, 8, 500),
    (64, 16, 500),
    (64, 16, 20000),
]


def plan_of(side, chains, slots):
    return design_pilots(
        Surface.build(SurfaceSettings(shape=(side, side), rf_chains=chains)), "random", slots, (3, 3), 1
    ).plan


def observations(plan, count):
    rng, observation = np.random.default_rng(0), Observation(plan)
    for channel in map(np.hstack, draws(plan.ris_shape, count)):
        observation.reset()
        observation.add(
            np.ascontiguousarray(plan.receive(channel) + NOISE_VAR**0.5 * gaussian(rng, *plan.selection.shape))
        )
        observation.noise_var = NOISE_VAR
        yield channel, observation


def build(method, plan, weights):
    if not isinstance(method, str):
        return method(plan, weights)
    estimator = make_estimator(plan, EstimatorSettings(name=method))
    return lambda observation: np.hstack([(found := estimator.estimate(observation, None)).h1, found.h2])


def measure(method, case):
    """Runs in a process of its own, whose peak memory includes Python, NumPy and numba."""
    weights = None if isinstance(method, str) else Admm(plan_of(*case), EstimatorSettings()).weights(NOISE_VAR)
    if not weights:
        small = plan_of(2, 1, 4)
        build(method, small, None)(next(observations(small, 1))[1])  # loads the kernels
    plan = plan_of(*case)
    solve, setup_ms = timed(build, method, plan, weights)
    errors, times = [], []
    for channel, observation in observations(plan, 9):
        found, milliseconds = timed(solve, observation)
        errors += [
            np.sum(abs(e) ** 2) / np.sum(abs(h) ** 2)
            for e, h in zip(np.hsplit(channel - found, 2), np.hsplit(channel, 2), strict=True)
        ]
        times.append(milliseconds)
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{10 * np.log10(np.mean(errors)):.1f}", float(np.median(times)), setup_ms, round(peak_mib)


def iteration_costs():
    header("Slots", "One ADMM iteration, µs")
    solvers = {}
    for slots in (50, 500, 2000, 20000):
        plan = plan_of(16, 4, slots)
        solvers[slots] = Admm(plan, EstimatorSettings(tolerance=0, max_iterations=200)), next(observations(plan, 1))[1]
    rounds = [[timed(admm.estimate, observation)[1] / 0.2 for admm, observation in solvers.values()] for _ in range(15)]
    for slots, cost in zip(solvers, np.median(rounds, axis=0), strict=True):
        row(slots, round(cost))


def scene(side, chains, slots, noise_var=NOISE_VAR, metres=None, subcarriers=0, carrier_hz=CARRIER_HZ):
    """`refined`, and nine observations of three paths per terminal from around this distance."""
    rng, plan = np.random.default_rng(0), dataclasses.replace(plan_of(side, chains, slots), carrier_hz=carrier_hz)
    if subcarriers:
        offsets = np.linspace(-50e6, 50e6, subcarriers, endpoint=False)
        pilots = 1j ** rng.integers(4, size=(6, slots, subcarriers)) / 3**0.5
        waveguide = np.tile(plan.waveguide, (subcarriers, 1))
        plan = dataclasses.replace(plan, pilots=pilots, waveguide=waveguide, subcarrier_hz=offsets)

    def draw():
        inverse_ranges = metres and 3e8 / carrier_hz / (metres * rng.uniform(0.5, 1.5, 3))
        paths = Paths(
            rng.uniform(-0.7, 0.7, (3, 3)), gaussian(rng, 3) / 3**0.5, inverse_ranges, rng.uniform(0, 2e-7, 3)
        )
        return paths.channel(plan.ris_shape, 3, 0.5, carrier_hz, plan.subcarrier_hz)

    seen = [Observation(plan) for _ in range(9)]
    for observation in seen:
        samples = plan.receive(np.concatenate([draw(), draw()], axis=-1))
        observation.add(samples + noise_var**0.5 * gaussian(rng, *samples.shape))
        observation.noise_var = noise_var
    return make_estimator(plan, EstimatorSettings()), seen


def relative_costs():
    """Each pair is timed in turns, so that a busy machine slows both alike."""
    header("Case", "ms", "Beside", "ms", "Ratio")
    plane, narrow = {"carrier_hz": None}, ("one subcarrier, 54 slots", scene(16, 4, 54))
    wide = "64 subcarriers, 6 symbols", scene(16, 4, 6, 1, subcarriers=64)
    for pair in [
        (("4,096 elements", scene(64, 16, 500, **plane)), ("256 elements", scene(16, 4, 500, **plane))),
        (("32 × 32 at 1 m", scene(32, 4, 54, metres=1)), ("plane waves", scene(32, 4, 54))),
        (("64 × 64 at 2 m", scene(64, 4, 108, metres=2)), ("plane waves", scene(64, 4, 108))),
        (wide, narrow),
        (("256 subcarriers", scene(16, 4, 6, 1, subcarriers=256)), wide),
    ]:
        times = [[[timed(own.estimate, one)[1] for one in seen] for _, (own, seen) in pair] for _ in range(5)]
        first, second = np.median(np.min(times, axis=0), axis=1)
        row(pair[0][0], first, pair[1][0], second, first / second)


@numba.njit
def repeat_product(x, matrix, out, times):
    for _ in range(times):
        multiply(x, x.shape[1], matrix, out)


def kernel_share():
    sensing, square = Sensing.build(plan_of(16, 4, 500)), np.ones((1024, 1024), np.float32)
    arguments = sensing.per_element(), sensing.forward, sensing.per_profile(), 2000
    rounds = [(timed(repeat_product, *arguments)[1], timed(np.matmul, square, square)[1]) for _ in range(15)]
    ours, blas = np.array([2000 * 8 * 6 * 256 * 64, 2 * 1024**3]) / np.median(rounds, axis=0) / 1e6
    print(f"\nBlock product: {ours:.0f} GFLOP/s, {ours / blas:.0%} of single-core sgemm's {blas:.0f} GFLOP/s")


if __name__ == "__main__":
    header("Elements", "Chains", "Slots", "Method", "NMSE, dB", "Estimate, ms", "Set-up, ms", "Peak, MiB")
    methods = {
        "refined": "refined",
        "admm": "admm",
        "NumPy ADMM": NumpyAdmm,
        "dense pseudo-inverse": DensePseudoInverse,
    }
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        for case in CASES:
            for name, method in methods.items():
                if method is not DensePseudoInverse or (case[0] <= 16 and method.fits(plan_of(*case))):
                    row(case[0] ** 2, *case[1:], name, *pool.apply(measure, (method, case)))
    relative_costs()
    iteration_costs()
    kernel_share()
