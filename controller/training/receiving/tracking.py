"""Deciding whether a pair's last paths still hold, so that short training is enough."""

from dataclasses import dataclass

import numpy as np

from controller.estimation.interface import ChannelEstimate
from controller.training.settings import TrackingSettings


@dataclass(frozen=True, eq=False)
class Track:
    """What a pair's next frame may start from."""

    estimate: ChannelEstimate
    states: np.ndarray
    trained_residual: float
    best_evm: float
    age: int


def follow(
    track: Track | None, estimate: ChannelEstimate, states: np.ndarray, evm: float, settings: TrackingSettings
) -> Track | None:
    """The track after a completed frame that started from `track`; None calls for full training."""
    if not settings.enabled or estimate.paths is None or estimate.residual is None:
        return None
    if track is None:
        return Track(estimate, states, trained_residual=max(estimate.residual, 1), best_evm=evm, age=0)
    holds = (
        estimate.residual <= settings.max_residual * track.trained_residual
        and evm <= track.best_evm * 10 ** (settings.max_evm_rise_db / 20)
        and track.age + 1 < settings.refresh_frames
    )
    if not holds:
        return None
    return Track(
        estimate, states, trained_residual=track.trained_residual, best_evm=min(evm, track.best_evm), age=track.age + 1
    )
