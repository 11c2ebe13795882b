"""The arrays behind the row of a completed frame with pilots, for recordings, pictures and bounds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.calibration.beacon import Recording
from controller.calibration.factors import Calibration
from controller.estimation.interface import ChannelEstimate, Paths
from controller.estimation.plan import TrainingPlan
from controller.reflection.interface import Link
from hw_model.surface.codebook import Codebook
from protocol.timing import Span


class Calibrated(NamedTuple):
    """The receive path's factors at the time of a frame, (elements,), with each waveguide's chain in them."""

    true: np.ndarray
    believed: np.ndarray
    start: Calibration | None
    beacon: Recording | None


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameDetail:
    """Of any surface."""

    ris_shape: tuple[int, int]
    codebook: Codebook
    states: np.ndarray
    """As found from these pilots. A pair that holds may use them only in later frames."""
    coefficients: np.ndarray
    precoder: np.ndarray | None
    link: Link
    """The true link in the middle of the data phase."""
    turnaround_ns: tuple[int, int]
    spans: list[Span]


@dataclass(frozen=True, eq=False, kw_only=True)
class HeardDetail(FrameDetail):
    """Of a surface that listens."""

    plan: TrainingPlan
    samples: np.ndarray
    noise_var: float
    """As the estimator was told it, the converters' distortion included."""
    amplitudes: tuple[float, float]
    """At which power control had each UE send its pilots."""
    truth: tuple[np.ndarray, np.ndarray]
    """H1 and H2 in the middle of the pilots."""
    true_paths: tuple[Paths, Paths] | None
    """None for a channel file."""
    estimate: ChannelEstimate
    calibration: Calibrated | None
