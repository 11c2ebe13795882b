"""The error of `refined` beside the Cramér–Rao bound and a NumPy ADMM: python benchmarks/accuracy.py [plane] [28ghz]"""

import sys
from pathlib import Path
from typing import NamedTuple

from common import header, row, timed  # isort: split

import numpy as np
from numpy_forms import NumpyAdmm

from controller.estimation.interface import make_estimator
from controller.estimation.linear.admm import Admm
from controller.estimation.pilot_design import design_pilots
from hw_model.noise import gaussian
from hw_model.settings import SPEED_OF_LIGHT_M_S, RadioSettings, SurfaceSettings
from hw_model.surface.design import Surface
from risemu import EstimatorSettings, Observation, Paths
from risemu.offline.bound import cramer_rao

SEED = 2027
ANTENNAS = 3
PATHS = 3
CARRIER_HZ = 28e9
LONGEST_DELAY_S = 200e-9
HERE = Path(__file__).resolve().parent
FILES = {
    "cdl_c": HERE / "channels" / "cdl_c.npz",
    "cdl_d": HERE / "channels" / "cdl_d.npz",
    "street_canyon": HERE.parent / "examples" / "street_canyon.npz",
}


class Case(NamedTuple):
    slots: int = 54
    snr_db: float = 10
    side: int = 16
    chains: int = 4
    spacing: float = 0.5
    metres: float | None = None
    """Sources lie from half of this range to one and a half times it."""
    subcarriers: int = 1
    bandwidth_hz: float = 100e6
    file: str | None = None

    @property
    def noise_var(self):
        return 10 ** (-self.snr_db / 10)


PLANE = {
    **{f"T = {slots}": Case(slots) for slots in (50, 100, 500, 2000)},
    "T = 500, 30 dB": Case(500, snr_db=30),
    "T = 500, one chain": Case(500, chains=1),
    "T = 500, street canyon": Case(500, file="street_canyon"),
    "T = 500, CDL-D": Case(500, file="cdl_d"),
    "T = 500, CDL-C": Case(500, file="cdl_c"),
}
AT_28_GHZ = {
    "16×16 at 1 m": Case(metres=1),
    "32×32 at 1 m": Case(side=32, metres=1),
    "64×64 at 2 m, 108 slots": Case(108, side=64, metres=2),
    "Spacing 0.25": Case(spacing=0.25),
    "Spacing 0.58": Case(spacing=0.58),
    "64 subcarriers in 100 MHz, 6 symbols, 0 dB": Case(6, snr_db=0, subcarriers=64),
    "The same at 1 m": Case(6, snr_db=0, subcarriers=64, metres=1),
    "256 subcarriers in 2 GHz, 4 symbols, 0 dB": Case(4, snr_db=0, subcarriers=256, bandwidth_hz=2e9),
}


def plan_of(case, at_28_ghz=False):
    settings = SurfaceSettings(shape=(case.side, case.side), rf_chains=case.chains, spacing_wavelengths=case.spacing)
    radio = RadioSettings(carrier_hz=CARRIER_HZ, bandwidth_hz=case.bandwidth_hz, subcarriers=case.subcarriers)
    surface = Surface.build(settings, radio=radio if at_28_ghz else None)
    return design_pilots(surface, "random", case.slots, (ANTENNAS, ANTENNAS), SEED).plan


def random_paths(rng, case):
    azimuth = rng.uniform(-np.pi / 2, np.pi / 2, PATHS)
    polar = rng.uniform(np.pi / 4, 3 * np.pi / 4, PATHS)
    leaving = rng.uniform(0, np.pi, PATHS)
    cosines = np.column_stack([np.sin(azimuth) * np.sin(polar), np.cos(polar), np.cos(leaving)])
    ranges = case.metres and case.metres * rng.uniform(0.5, 1.5, PATHS) * CARRIER_HZ / SPEED_OF_LIGHT_M_S
    longest_s = min(LONGEST_DELAY_S, case.subcarriers / case.bandwidth_hz / 2)
    delays_s = rng.uniform(0, longest_s, PATHS) if case.subcarriers > 1 else None
    return Paths(cosines, gaussian(rng, PATHS, variance=1 / PATHS), None if ranges is None else 1 / ranges, delays_s)


def channels(rng, case, plan, count):
    """Pairs H1, H2, each with its paths if it is made of any. Those of a file are scaled to unit power."""
    if case.file:
        stored = np.load(FILES[case.file])
        for pair in zip(stored["H1"].astype(complex), stored["H2"].astype(complex), strict=True):
            yield [h / np.sqrt(np.mean(abs(h) ** 2)) for h in pair], None
        return
    for _ in range(count):
        paths = random_paths(rng, case), random_paths(rng, case)
        geometry = plan.ris_shape, ANTENNAS, case.spacing, plan.carrier_hz, plan.subcarrier_hz
        yield [own.channel(*geometry) for own in paths], paths


def observe(rng, case, plan, pair):
    samples = plan.receive(np.concatenate(pair, axis=-1))
    observation = Observation(plan)
    observation.add(np.ascontiguousarray(samples + gaussian(rng, *samples.shape, variance=case.noise_var)))
    observation.noise_var = case.noise_var
    return observation


def nmse(pair, found):
    return np.mean([np.sum(abs(h - own) ** 2) / np.sum(abs(h) ** 2) for h, own in zip(pair, found, strict=True)])


def decibels(ratio):
    return f"{10 * np.log10(ratio):.1f}".replace("-", "−")


def measure(case, count, at_28_ghz=False, with_admm=False):
    """For each figure, its value on every draw."""
    rng = np.random.default_rng(SEED)
    plan = plan_of(case, at_28_ghz)
    refined = make_estimator(plan, EstimatorSettings())
    figures = {name: [] for name in ("bound", "nmse", "ms", "admm_nmse", "admm_ms")}
    admm = with_admm and NumpyAdmm(plan, Admm(plan, EstimatorSettings()).weights(case.noise_var))
    for pair, paths in channels(rng, case, plan, count):
        observation = observe(rng, case, plan, pair)
        found = refined.estimate(observation, None)
        figures["nmse"].append(nmse(pair, (found.h1, found.h2)))
        figures["ms"].append(min(timed(refined.estimate, observation, None)[1] for _ in range(2)))
        if paths:
            figures["bound"].append(np.mean(cramer_rao(plan, paths, case.noise_var)))
        if admm:
            figures["admm_nmse"].append(nmse(pair, np.hsplit(admm(observation, iterations=100), 2)))
            figures["admm_ms"].append(min(timed(admm, observation)[1] for _ in range(2)))
    return figures


def plane():
    header("Case", "Bound, dB", "`refined`", "NumPy ADMM", "`refined`, ms", "Times as fast")
    for name, case in PLANE.items():
        own = measure(case, 40, with_admm=True)
        errors = (decibels(np.mean(own[figure])) if own[figure] else "" for figure in ("bound", "nmse", "admm_nmse"))
        row(name, *errors, f"{np.median(own['ms']):.1f}", f"{np.median(own['admm_ms']) / np.median(own['ms']):.1f}")


def at_28_ghz():
    header("Case", "Bound, dB", "Mean", "Median", "ms")
    for name, case in AT_28_GHZ.items():
        own = measure(case, 30, at_28_ghz=True)
        errors = map(decibels, (np.mean(own["bound"]), np.mean(own["nmse"]), np.median(own["nmse"])))
        row(name, *errors, f"{np.median(own['ms']):.1f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("plane", "28ghz"):
        {"plane": plane, "28ghz": at_28_ghz}[part]()
