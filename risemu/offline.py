"""Estimation and optimization on stored data, without the protocol."""

import time
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from controller.estimation.interface import ChannelEstimate, Estimator, make_estimator
from controller.estimation.noise import estimate_noise
from controller.estimation.observation import Observation
from controller.estimation.settings import EstimatorSettings
from controller.plan import TrainingPlan
from controller.reflection.choice import make_optimizer
from controller.reflection.interface import Link
from controller.reflection.settings import OptimizerSettings
from hw_model.codebook import Codebook
from hw_model.jit import compiling
from risemu.errors import InputError, blamed_on_input
from risemu.formats import patterns
from risemu.formats.arrays import write_arrays
from risemu.formats.captures import Capture
from risemu.formats.channels import Channels

STATE_SUFFIXES = (".npz", ".mat", ".csv", ".hex")


@dataclass(frozen=True, eq=False)
class Replay:
    estimate: ChannelEstimate
    noise_var: float
    """The capture's, or else an estimate."""
    elapsed_us: float
    """One warm estimate: everything that depends on the samples."""
    setup_us: float
    """What depends on the training plan alone."""


class Replayer:
    """Consecutive captures with the same plan share its set-up."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._prepared: tuple[TrainingPlan, Estimator, float] | None = None

    def replay(self, capture: Capture) -> Replay:
        with compiling(), threadpool_limits(1), blamed_on_input(self._settings.name):
            plan, amplitudes = capture.to_plan()
            if self._prepared is None:
                # So that compiling is not timed. A plan caches its factors, so this needs one of its own.
                make_estimator(capture.to_plan()[0], self._settings)
            if self._prepared is None or not _same(self._prepared[0], plan):
                begun = time.perf_counter()
                self._prepared = plan, make_estimator(plan, self._settings), 1e6 * (time.perf_counter() - begun)
            plan, estimator, setup_us = self._prepared
            observation, samples = Observation(plan), np.ascontiguousarray(capture.samples, complex)
            observation.add(samples)
            observation.noise_var = estimate_noise(observation) if capture.noise_var is None else capture.noise_var
            for _ in ("cold", "warm"):
                begun = time.perf_counter()
                observation.reset()
                observation.add(samples)
                found = estimator.estimate(observation, None).divided_by(amplitudes)
            elapsed_us = 1e6 * (time.perf_counter() - begun)
            return Replay(found.checked(plan), observation.noise_var, elapsed_us, setup_us)


def _same(old: TrainingPlan, new: TrainingPlan) -> bool:
    """Undoing power control leaves rounding errors in the pilots."""
    names = ("ris_shape", "ue_antennas", "selection", "waveguide", "profiles")
    equal = all(np.array_equal(getattr(old, name), getattr(new, name)) for name in names)
    return equal and np.allclose(old.pilots, new.pilots, rtol=1e-12, atol=0)


def estimate(capture: Capture, estimator: str | EstimatorSettings = "refined") -> ChannelEstimate:
    """Raises InputError."""
    return (
        Replayer(EstimatorSettings(name=estimator) if isinstance(estimator, str) else estimator)
        .replay(capture)
        .estimate
    )


@dataclass(frozen=True, eq=False)
class Optimized:
    channels: Channels
    states: np.ndarray
    """(draws, elements), in our element order."""
    reflection: np.ndarray
    """Their complex responses."""
    rates: np.ndarray
    """OP1's objective for each draw, in bit/s/Hz."""
    precoders: np.ndarray | None
    """With water-filling: (draws, N1, N1), where unused streams are zero."""

    def write(self, path: Path, overwrite: bool = False) -> None:
        """Arrays keep the channel file's element order, so that they fit its matrices; .csv and .hex name places."""
        channels = self.channels
        if path.suffix.lower() == ".hex":
            patterns.write_hex(path, self.states, overwrite)
        elif path.suffix.lower() == ".csv":
            patterns.write_csv(path, self.states, self.reflection, channels.ris_shape, overwrite)
        else:
            arrays = {name: channels.in_file_order(getattr(self, name)) for name in ("reflection", "states")}
            others = {"rate_bps_hz": self.rates, "precoder": self.precoders, "ris_shape": channels.ris_shape}
            write_arrays(path, arrays | others, overwrite)


def optimize(
    channels: Channels,
    snr_db: float,
    codebook: int | str | Codebook = 3,
    optimizer: str | OptimizerSettings = "discrete",
    hermitian: bool = False,
) -> Optimized:
    """Solve OP1, log₂ det(I + SNR · G Gᴴ), for each draw. `codebook` may be b or "continuous". Raises InputError."""
    settings = OptimizerSettings(name=optimizer) if isinstance(optimizer, str) else optimizer
    if not -300 <= snr_db <= 300:
        raise InputError(f"an SNR of {snr_db} dB is not between -300 and 300")
    draws, _, antennas = channels.h1.shape
    states: list[np.ndarray] = []
    rates = []
    direct = np.zeros((draws, channels.h2.shape[2], antennas), complex) if channels.hd is None else channels.hd
    precoders = np.zeros((draws, antennas, antennas), complex)
    with threadpool_limits(1), blamed_on_input(settings.name):
        book = codebook if isinstance(codebook, Codebook) else Codebook.from_bits(codebook)
        solver = make_optimizer(book, settings)
        for h1, h2, hd, precoder in zip(channels.h1, channels.h2, direct, precoders, strict=True):
            link = Link(h1, h2.conj() if hermitian else h2, hd, 10 ** (snr_db / 10))
            # Only the first draw compiles, and other processes wait for this lock to start.
            with nullcontext() if states else compiling():
                found = solver.optimize(link, None)
            states.append(found.states)
            rates.append(link.rate(book.coefficients(found.states), found.precoder))
            if found.precoder is not None:
                precoder[:, : found.precoder.shape[1]] = found.precoder
    stacked = np.array(states)
    return Optimized(
        channels, stacked, book.coefficients(stacked), np.array(rates), precoders if precoders.any() else None
    )
