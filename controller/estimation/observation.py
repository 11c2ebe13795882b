"""The samples of one training phase, and the statistics that grow as they arrive."""

import numpy as np

from controller.plan import TrainingPlan
from hw_model.jit import kernel


class Observation:
    """Allocated once per plan and reused for every frame."""

    def __init__(self, plan: TrainingPlan) -> None:
        self.plan = plan
        self.samples = np.zeros(plan.selection.shape, complex)
        """(slots, chains)."""
        self.matched = np.zeros((plan.profiles.shape[0] * plan.profiles.shape[1], len(plan.pilots)), complex)
        """Per profile, Σ sample · conj(pilot) over the slots that used it: (profiles, N1 + N2)."""
        self.energy = 0.0
        """Σ |sample|²."""
        self.noise_var = 1.0
        """Per sample, the converters' distortion included."""
        self.filled = 0
        self._pilots = np.ascontiguousarray(plan.pilots.T.conj())

    def reset(self) -> None:
        self.matched.fill(0)
        self.energy, self.filled = 0.0, 0

    def add(self, samples: np.ndarray) -> None:
        """Take the next slots: (slots, chains), complex128 and C-contiguous."""
        self.energy += _accumulate(samples, self.filled, self.plan.selection, self._pilots, self.samples, self.matched)
        self.filled += len(samples)


@kernel
def _accumulate(
    block: np.ndarray, first: int, selection: np.ndarray, pilots: np.ndarray, samples: np.ndarray, matched: np.ndarray
) -> float:
    energy = 0.0
    for t in range(first, first + len(block)):
        for chain in range(block.shape[1]):
            sample = samples[t, chain] = block[t - first, chain]
            energy += sample.real**2 + sample.imag**2
            for k in range(pilots.shape[1]):
                matched[selection[t, chain], k] += sample * pilots[t, k]
    return energy
