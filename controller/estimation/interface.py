"""What an estimator is given and what it returns."""

import pkgutil
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from controller.estimation.observation import Observation
from controller.estimation.settings import EstimatorSettings
from controller.plan import TrainingPlan
from controller.plugins import resolve
from hw_model.geometry import ramp, steering

BUILT_IN = {
    "refined": "controller.estimation.refined:Refined",
    "admm": "controller.estimation.linear.admm:Admm",
    "ls": "controller.estimation.linear.least_squares:LeastSquares",
}


@dataclass(frozen=True, eq=False)
class Paths:
    """One terminal's paths. At an offset f from the carrier, H = Σ gain · exp(−j2π·f·delay) · steering · ramp(ud)ᴴ."""

    cosines: np.ndarray
    """Direction cosines uy, uz at the surface and ud at the terminal: (paths, 3)."""
    gains: np.ndarray
    inverse_ranges: np.ndarray | None = None
    """1 / range in wavelengths, from the surface's centre; None where the waves were taken to be plane."""
    delays_s: np.ndarray | None = None
    """At the surface's centre, in a wideband estimate."""
    covariances: np.ndarray | None = None
    """Of the errors in (uy, uz, inverse range): (paths, 3, 3). Zero for a range that was not fitted."""

    def channel(
        self,
        ris_shape: tuple[int, int],
        antennas: int,
        spacing_wavelengths: float = 0.5,
        carrier_hz: float | None = None,
        subcarrier_hz: np.ndarray | None = None,
    ) -> np.ndarray:
        """H: (elements, antennas), or (K, elements, antennas) for K subcarriers."""
        if not len(self.gains):
            band = () if subcarrier_hz is None else subcarrier_hz.shape
            return np.zeros((*band, ris_shape[0] * ris_shape[1], antennas), complex)
        (uy, uz, ud), gains = self.cosines.T, self.gains
        ratio = 1.0 if subcarrier_hz is None or carrier_hz is None else 1 + subcarrier_hz / carrier_hz
        if subcarrier_hz is not None:
            delays_s = 0 if self.delays_s is None else self.delays_s
            gains = gains * np.exp(-2j * np.pi * subcarrier_hz[:, None, None] * delays_s)
        arrivals = steering(ris_shape, uy, uz, spacing_wavelengths, self.inverse_ranges, ratio)
        return (arrivals * gains) @ ramp(ud, antennas).conj().T


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    h1: np.ndarray
    """(elements, N1), complex; (K, elements, N1) for K subcarriers."""
    h2: np.ndarray
    """Likewise, with N2."""
    paths: tuple[Paths, Paths] | None = None
    nmse: tuple[float, float] | None = None
    """The estimator's own guess of ‖H − Ĥ‖² / ‖H‖² for each terminal."""
    residual: float | None = None
    """The power that the paths leave unexplained, over what noise alone would leave: near 1 while they hold."""
    iterations: int = 0

    def checked(self, plan: TrainingPlan) -> "ChannelEstimate":
        """Raises ValueError for an estimate that nothing can be built on; it may come from a user's estimator."""
        for h, antennas in zip((self.h1, self.h2), plan.ue_antennas, strict=True):
            if h.shape != (shape := (*plan.band, plan.elements, antennas)):
                raise ValueError(f"the estimator returned a channel shaped {h.shape}, not {shape}")
            if not np.vdot(h, h).real < np.inf:
                raise ValueError("the estimator returned NaN or infinity")
        for paths in self.paths or ():
            for name, shape in (("inverse_ranges", ()), ("delays_s", ()), ("covariances", (3, 3))):
                values, expected = getattr(paths, name), (len(paths.gains), *shape)
                if values is not None and (np.shape(values) != expected or not np.isfinite(values).all()):
                    raise ValueError(f"the estimator's {name} must be finite and shaped {expected}")
        return self

    def divided_by(self, amplitudes: tuple[float, float]) -> "ChannelEstimate":
        """Undo power control: a terminal that sent its pilots at amplitude a was estimated as a·H."""
        if amplitudes == (1, 1):
            return self
        a1, a2 = amplitudes
        paths = self.paths and (
            replace(self.paths[0], gains=self.paths[0].gains / a1),
            replace(self.paths[1], gains=self.paths[1].gains / a2),
        )
        return ChannelEstimate(self.h1 / a1, self.h2 / a2, paths, self.nmse, self.residual, self.iterations)


class Estimator(Protocol):
    """Built once per plan as `Class(plan, settings)`, which is the time for all work that needs no samples.

    A class that can take a plan with subcarriers says so with the attribute `wideband = True`.
    """

    def estimate(self, observation: Observation, prior: ChannelEstimate | None) -> ChannelEstimate:
        """`prior` is the last frame's estimate while tracking: its directions are a good start, its gains are not."""


def make_estimator(plan: TrainingPlan, settings: EstimatorSettings) -> Estimator:
    build = resolve(settings.name, BUILT_IN, "estimator")
    if plan.band and settings.name in ("admm", "ls"):
        return pkgutil.resolve_name("controller.estimation.linear.per_subcarrier:PerSubcarrier")(build, plan, settings)
    if plan.band and not getattr(build, "wideband", False):
        raise ValueError(
            f"the estimator '{settings.name}' is for one subcarrier, and this training has {plan.band[0]}; "
            "a class that handles the subcarrier axis says `wideband = True`"
        )
    return build(plan, settings)
