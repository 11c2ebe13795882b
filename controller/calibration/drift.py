"""Following the chains' phases from ordinary pilots, with a Kalman filter.

The path fit takes up part of any drift: phases that rise from chain to chain look almost like another direction. So
the drift is measured only on what no change of the paths could explain, and weighted by how much that is.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.estimation.interface import Paths
from controller.estimation.plan import TrainingPlan
from hw_model.geometry import positions, ramp, steering

# The first three were set by trial on emulated drifts. Expecting more drift follows it sooner, and more noisily.
_FIRST_GUESS = np.radians(20) ** 2
_LEAST_DRIFT = np.radians(1) ** 2
"""Variances, per second."""
_LEARNING = 0.1
"""The weight of the latest step in the learnt drift."""
_LARGEST_INNOVATION = 30
"""So that one wild frame raises the learnt drift at most fourfold."""
_MOST_PATHS = 6
"""Of each UE. Weaker ones count as noise; each costs time, and takes some evidence with it."""
_MOST_SUBCARRIERS = 8
"""The update's time grows with them. More only average the noise, while the board's error is the same on all."""


class DriftTracker:
    def __init__(self, chains: int) -> None:
        self.phases = np.zeros(chains)
        """In radians, since the calibration. Their mean cannot be told from the channels' phase, and stays zero."""
        self._covariance = np.zeros((chains, chains))
        self._drift = _FIRST_GUESS
        self._time_s = 0.0

    def learn(
        self, plan: TrainingPlan, samples: np.ndarray, paths: tuple[Paths, ...], noise_var: float, time_s: float
    ) -> None:
        """`samples` have had `phases` taken off, and gave `paths`, whose gains include the power control."""
        chains = len(self.phases)
        if chains == 1 or not any(len(own.gains) for own in paths):
            return
        information, pull = _evidence(plan, samples, paths, noise_var)
        elapsed_s = max(time_s - self._time_s, 1e-9)
        walk = np.eye(chains) - 1 / chains
        prior = self._covariance + self._drift * elapsed_s * walk
        self._covariance = np.linalg.solve(np.eye(chains) + prior @ information, prior)
        step = self._covariance @ pull
        self.phases = self.phases + step
        self._time_s = time_s
        # A filter that is right about the drift takes steps as large as the uncertainty that they remove.
        innovation = min(step @ step / max(np.trace(prior - self._covariance), 1e-30), _LARGEST_INNOVATION)
        self._drift = max(self._drift * (1 + _LEARNING * (innovation - 1)), _LEAST_DRIFT)


class _Heard(NamedTuple):
    """Samples are shaped (subcarriers, slots, chains)."""

    samples: np.ndarray
    slopes: np.ndarray
    """How they change with each path's gain, directions, range and delay, along a first axis."""


def _evidence(
    plan: TrainingPlan, samples: np.ndarray, paths: tuple[Paths, ...], noise_var: float
) -> tuple[np.ndarray, np.ndarray]:
    """The Fisher matrix and the log-likelihood's gradient for the chains' phases, with the paths left free."""
    subcarriers = math.prod(plan.band)
    chains = samples.shape[-1]
    kept = np.unique(np.linspace(0, subcarriers - 1, min(subcarriers, _MOST_SUBCARRIERS)).round().astype(int))
    heard = [_heard(plan, own, ue, kept) for ue, own in enumerate(paths) if len(own.gains)]
    model = sum(own.samples for own in heard)
    residual = samples.reshape(plan.slots, subcarriers, chains)[:, kept].swapaxes(0, 1) - model
    by_phase = 1j * model * np.eye(chains)[:, None, None]

    slopes = _real_rows(np.concatenate([own.slopes for own in heard]))
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
    rows = _real_rows(np.concatenate([by_phase, residual[None]]))
    explained = np.linalg.solve(slopes @ slopes.T + 1e-9 * np.eye(len(slopes)), slopes @ rows.T)
    rows -= explained.T @ slopes

    products = rows @ rows.T
    information = products[:-1, :-1]
    pull = products[:-1, -1]
    left = products[-1, -1] - pull @ np.linalg.pinv(information, 1e-9, hermitian=True) @ pull
    per_part = max(noise_var / 2, left / max(rows.shape[1] - len(slopes) - chains, 1))
    return information / per_part, pull / per_part


def _real_rows(x: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(x.reshape(len(x), -1)).view(float)


def _heard(plan: TrainingPlan, paths: Paths, ue: int, kept: np.ndarray) -> _Heard:
    """Of one UE's strongest paths, on the subcarriers that are `kept`."""
    strongest = np.argsort(-abs(paths.gains))[:_MOST_PATHS]
    uy, uz, ud = paths.cosines[strongest].T
    inverse_ranges = None if paths.inverse_ranges is None else paths.inverse_ranges[strongest]
    offsets_hz = np.zeros(1) if plan.subcarrier_hz is None else plan.subcarrier_hz[kept]
    ratios = 1 + offsets_hz / plan.carrier_hz if plan.carrier_hz else np.ones(len(kept))
    waves = steering(plan.ris_shape, uy, uz, plan.spacing_wavelengths, inverse_ranges, ratios)
    guided = np.atleast_2d(plan.waveguide)[kept, :, None].conj() * waves

    # A change of uy, uz or the range shifts each element's phase in proportion to one of these.
    y, z = positions(plan.ris_shape, plan.spacing_wavelengths)[..., None]
    weights = [np.ones_like(y), y, z]
    if inverse_ranges is not None:
        weights.append(y**2 + z**2 - (y * uy + z * uz) ** 2)
    arrival, *arrival_slopes = (_through_profiles(plan, weight * guided) for weight in weights)

    antennas = plan.terminal_antennas[ue]
    pilots = np.atleast_3d(plan.pilots)[plan.terminal_rows[ue]][..., kept].T
    delays_s = np.zeros(len(strongest)) if paths.delays_s is None else paths.delays_s[strongest]
    gains = paths.gains[strongest] * np.exp(-2j * np.pi * offsets_hz[:, None, None] * delays_s)
    leaving = ramp(ud, antennas).conj()
    departure = (gains * (pilots @ leaving))[:, :, None]
    departure_slope = (gains * ((pilots * np.arange(antennas)) @ leaving))[:, :, None]

    alone = arrival * departure
    phase_slopes = [alone, arrival * departure_slope, *(slope * departure for slope in arrival_slopes)]
    if plan.band:
        phase_slopes.append(alone * offsets_hz[:, None, None, None])
    slopes = np.concatenate([alone, 1j * np.concatenate(phase_slopes, axis=-1)], axis=-1)
    return _Heard(samples=alone.sum(axis=-1), slopes=np.moveaxis(slopes, -1, 0))


def _through_profiles(plan: TrainingPlan, waves: np.ndarray) -> np.ndarray:
    """From (subcarriers, elements, paths) to (subcarriers, slots, chains, paths)."""
    subcarriers, _, paths = waves.shape
    blocks, _, group = plan.profiles.shape
    by_guide = waves.transpose(2, 0, 1).reshape(-1, blocks, group).swapaxes(0, 1)
    by_profile = (plan.profiles @ by_guide.mT).reshape(-1, paths, subcarriers)
    return by_profile.transpose(2, 0, 1)[:, plan.selection]
