"""What an estimator is given and what it returns."""

import math
import pkgutil
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.estimation.observation import ModelError, Observation
from controller.estimation.plan import TrainingPlan
from controller.estimation.settings import BUILT_IN, EstimatorSettings
from controller.plugins import resolve
from hw_model import checks
from hw_model.errors import InputError
from hw_model.geometry import Spacing, ramp, spans, steering

_OPTIONAL_PER_PATH = {"inverse_ranges": (), "delays_s": (), "covariances": (3, 3)}


@dataclass(frozen=True, eq=False)
class Paths(checks.Checked):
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

    def __post_init__(self) -> None:
        given = self.cosines if np.size(self.cosines) else np.zeros((0, 3))
        cosines = checks.real_array("cosines", given, ("paths", 3))
        self._keep(cosines=cosines, gains=checks.array("gains", self.gains, (len(cosines),)))
        for name, shape in _OPTIONAL_PER_PATH.items():
            if (values := getattr(self, name)) is not None:
                self._keep(**{name: checks.real_array(name, values, (len(cosines), *shape))})

    def divided_by(self, amplitude: float) -> "Paths":
        return Paths.unchecked(**vars(self) | {"gains": self.gains / amplitude})

    def channel(
        self,
        ris_shape: tuple[int, int],
        antennas: int,
        spacing_wavelengths: Spacing = 0.5,
        carrier_hz: float | None = None,
        subcarrier_hz: np.ndarray | None = None,
    ) -> np.ndarray:
        """H: (elements, antennas), or (K, elements, antennas) for K subcarriers."""
        if not len(self.gains):
            band = () if subcarrier_hz is None else subcarrier_hz.shape
            return np.zeros((*band, ris_shape[0] * ris_shape[1], antennas), complex)
        uy, uz, ud = self.cosines.T
        gains = self.gains
        ratio = 1.0 if subcarrier_hz is None or carrier_hz is None else 1 + subcarrier_hz / carrier_hz
        if subcarrier_hz is not None:
            delays_s = 0 if self.delays_s is None else self.delays_s
            gains = gains * np.exp(-2j * np.pi * subcarrier_hz[:, None, None] * delays_s)
        arrivals = steering(ris_shape, uy, uz, spacing_wavelengths, self.inverse_ranges, ratio)
        return (arrivals * gains) @ ramp(ud, antennas).conj().T


@dataclass(frozen=True, eq=False)
class ChannelEstimate(checks.Checked):
    h1: np.ndarray
    """(elements, N1), complex; (K, elements, N1) for K subcarriers."""
    h2: np.ndarray
    """Likewise, with N2. Where several users are trained at once, their antennas stand side by side."""
    paths: tuple[Paths, ...] | None = None
    nmse: tuple[float, ...] | None = None
    """The estimator's own guess of ‖H − Ĥ‖² / ‖H‖² for each terminal."""
    residual: float | None = None
    """The power that the paths leave unexplained, over what noise alone would leave: near 1 while they hold."""
    iterations: int = 0
    model_error: ModelError | None = None
    """What the paths leave beyond the noise, for the firmware to learn from."""

    def __post_init__(self) -> None:
        front = checks.array("h1", self.h1).shape[:-1]
        if len(front) not in (1, 2):
            raise InputError(f"h1 is shaped {np.shape(self.h1)}, not (elements, N1) or (subcarriers, elements, N1)")
        self._keep(h1=np.asarray(self.h1), h2=checks.array("h2", self.h2, (*front, "N2")))
        if self.paths is not None:
            if not isinstance(self.paths, tuple | list) or len(self.paths) < 2:
                raise InputError("paths must be a pair, or more with several users: the Paths of each UE")
            self._keep(paths=tuple(checks.instance("each of paths", own, Paths) for own in self.paths))
        if self.nmse is not None:
            if np.ndim(self.nmse) != 1 or len(self.nmse) < 2:
                raise InputError("nmse must be a pair, or more with several users: a guess for each UE")
            self._keep(nmse=tuple(checks.number("each of nmse", own, most=math.inf) for own in self.nmse))
        if self.residual is not None:
            checks.number("residual", self.residual, most=math.inf)
        checks.count("iterations", self.iterations, least=0)
        if self.model_error is not None:
            for share in checks.instance("model_error", self.model_error, ModelError):
                checks.number("each of model_error", share, most=math.inf)

    def checked(self, plan: TrainingPlan) -> "ChannelEstimate":
        """Raises ValueError for an estimate that nothing can be built on; it may come from a user's estimator."""
        for h, antennas in zip((self.h1, self.h2), plan.ue_antennas, strict=True):
            shape = (*plan.band, plan.elements, antennas)
            if h.shape != shape:
                raise ValueError(f"the estimator returned a channel shaped {h.shape}, not {shape}")
            if not np.vdot(h, h).real < np.inf:
                raise ValueError("the estimator returned NaN or infinity")
        for paths in self.paths or ():
            for name, shape in _OPTIONAL_PER_PATH.items():
                values = getattr(paths, name)
                expected = (len(paths.gains), *shape)
                if values is not None and (np.shape(values) != expected or not np.isfinite(values).all()):
                    raise ValueError(f"the estimator's {name} must be finite and shaped {expected}")
        return self._for_terminals(len(plan.terminal_antennas))

    def _for_terminals(self, count: int) -> "ChannelEstimate":
        """An estimator may take all users for one array. Its guess of the error then serves each; its paths none."""
        lengths = {len(given) for given in (self.paths, self.nmse) if given}
        if lengths <= {count}:
            return self
        if not lengths <= {2, count}:
            raise ValueError(f"the estimator's paths and nmse must be for the {count} UEs that were trained")
        paths = self.paths if self.paths and len(self.paths) == count else None
        nmse = self.nmse and self.nmse + self.nmse[-1:] * (count - len(self.nmse))
        return ChannelEstimate.unchecked(**vars(self) | {"paths": paths, "nmse": nmse})

    def of_pair(self, place: int, user_antennas: tuple[int, ...]) -> "ChannelEstimate":
        """Of the first UE and one of the users that were trained with it."""
        if len(user_antennas) < 2:
            return self
        own = {
            "h2": self.h2[..., spans(user_antennas)[place]],
            "paths": self.paths and (self.paths[0], self.paths[1 + place]),
            "nmse": self.nmse and (self.nmse[0], self.nmse[1 + place]),
        }
        return ChannelEstimate.unchecked(**vars(self) | own)

    def divided_by(self, amplitudes: tuple[float, ...], user_antennas: tuple[int, ...] = ()) -> "ChannelEstimate":
        """Undo power control: a terminal that sent its pilots at amplitude a was estimated as a·H."""
        if set(amplitudes) == {1}:
            return self
        first = amplitudes[0]
        second = np.repeat(amplitudes[1:], user_antennas) if user_antennas else amplitudes[1]
        paths = self.paths and tuple(map(Paths.divided_by, self.paths, amplitudes))
        return ChannelEstimate.unchecked(**vars(self) | {"h1": self.h1 / first, "h2": self.h2 / second, "paths": paths})


class Estimator(Protocol):
    """Built once per plan as `Class(plan, settings)`, which is the time for all work that needs no samples.

    A class that can take a plan with subcarriers says so with the attribute `wideband = True`.
    """

    def estimate(self, observation: Observation, prior: ChannelEstimate | None) -> ChannelEstimate:
        """`prior` is None unless the frame is tracked. Then it is the `ChannelEstimate` of this pair's last training,
        with power control undone: its directions are a good start, its gains are not."""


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
