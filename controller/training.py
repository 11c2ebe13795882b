"""Choosing the absorption profiles and pilots of a training phase."""

from dataclasses import dataclass

import numpy as np

from controller.plan import TrainingPlan
from hw_model.surface import Surface
from protocol import sequences


@dataclass(frozen=True, eq=False)
class Training:
    plan: TrainingPlan
    states: np.ndarray
    """The codebook states behind `plan.profiles`, for the hardware."""
    pilot_kind: sequences.PilotKind
    pilot_seed: int


def make_training(surface: Surface, kind: str, slots: int, antennas: tuple[int, int], seed: int) -> Training:
    rng = np.random.default_rng(seed)
    states = surface.absorption.random_states(rng, (surface.blocks, surface.group, surface.group))
    first = surface.group * (np.arange(surface.chains) % surface.blocks)
    selection = rng.integers(surface.group, size=(slots, surface.chains)) + first
    shares = zip((0, antennas[0]), antennas, strict=True)
    pilots = np.vstack([sequences.pilots("random", seed, slots, row, n, sum(antennas)).T for row, n in shares])
    profiles = surface.absorption.coefficients(states)
    return Training(
        TrainingPlan(profiles, selection, pilots, surface.waveguide, surface.shape, antennas), states, "random", seed
    )
