"""The samples of one training phase, and the statistics that grow as they arrive."""

import math
from typing import NamedTuple

import numpy as np

from controller.estimation.plan import TrainingPlan
from controller.processor.deadline import NEVER, Deadline
from hw_model import checks
from hw_model.compiler.jit import kernel
from hw_model.errors import InputError


class ModelError(NamedTuple):
    """How far samples are from any that the plan could give, beyond the noise. In shares of the signal's energy."""

    spread: float = 0.0
    """All of it."""
    focused: float = 0.0
    """With subcarriers, the part that has the delay and the departure of one path."""


NO_ERROR = ModelError()


class Observation:
    """What an estimator gets of one training phase. It is reused for every frame, so copy what you keep."""

    def __init__(self, plan: TrainingPlan) -> None:
        self.plan: TrainingPlan = checks.instance("plan", plan, TrainingPlan)
        """The profiles and the pilots, which are at full power here."""
        # The kernel believes these indices, so it gets a copy that nobody else can change.
        count = plan.profiles.shape[0] * plan.profiles.shape[1]
        shape = plan.pilots.shape[1], "chains"
        self._selection = checks.indices("the plan's selection", plan.selection, shape, count).copy()
        self.samples: np.ndarray = np.zeros((plan.slots, *plan.band, plan.selection.shape[1]), complex)
        """Complex, with the chains' calibrated gains taken off: (slots, chains), or (slots, K, chains) for K
        subcarriers. A UE whose pilots power control has lowered to the amplitude a appears as a·H; estimate that."""
        self.matched: np.ndarray = np.zeros((*plan.band, count, len(plan.pilots)), complex)
        """Per profile, Σ sample · conj(pilot) over its slots: (profiles, N1 + N2), or (K, profiles, N1 + N2)."""
        self.energy: float = 0.0
        """Σ |sample|²."""
        self.noise_var: float = 1.0
        """Per sample, the converters' distortion included."""
        self.distortion_var: float = 0.0
        """That distortion alone, where it is known. It follows the signal, so long training does not average it out."""
        self.model_error: ModelError = NO_ERROR
        """As the firmware has learnt it from earlier frames. An estimator should not fit that much."""
        self.usual_spread: float = 0.0
        """The share of the signal that fits have lately left, be it the model's error or scattering."""
        self.deadline: Deadline = NEVER
        """When the estimate is wanted. `deadline.left_ns` tells how long there is."""
        self.filled: int = 0
        """The slots that have arrived: all of them, by the time that an estimator is called."""
        self._pilots = np.ascontiguousarray(np.atleast_3d(plan.pilots).transpose(1, 2, 0).conj(), complex)
        self._slot_shape = self.samples.shape[1:]
        slots, subcarriers, width = self._pilots.shape
        self._samples_by_subcarrier = self.samples.reshape(slots, subcarriers, -1)
        self._matched_by_subcarrier = self.matched.reshape(subcarriers, -1, width)

    def reset(self) -> None:
        self.matched.fill(0)
        self.energy = 0.0
        self.filled = 0

    def add(self, samples: np.ndarray) -> None:
        """Take the next slots: shaped like `self.samples` but for their number."""
        first = self.filled
        try:
            block = np.ascontiguousarray(samples, complex)
        except (TypeError, ValueError):
            raise InputError("samples must be an array of numbers") from None
        if block.shape[1:] != self._slot_shape or not 0 <= first <= len(self.samples) - len(block):
            raise InputError(f"samples shaped {block.shape} do not fit {self.samples[first:].shape}, the rest")
        self.energy += _accumulate(
            block, first, self._selection, self._pilots, self._samples_by_subcarrier, self._matched_by_subcarrier
        )
        self.filled += len(block)
        if not math.isfinite(self.energy):
            self.reset()
            raise InputError("samples holds NaN or infinity; the observation was reset")


@kernel
def _accumulate(
    block: np.ndarray, first: int, selection: np.ndarray, pilots: np.ndarray, samples: np.ndarray, matched: np.ndarray
) -> float:
    """Put `block` into `samples` from slot `first` on, and add samples[t, f, r] · pilots[t, f] to
    matched[f, selection[t, r]]. Returns the block's energy."""
    energy = 0.0
    taken = 0
    for t in range(first, first + len(block)):
        for f in range(samples.shape[1]):
            for chain in range(samples.shape[2]):
                sample = block.flat[taken]
                samples[t, f, chain] = sample
                taken += 1
                energy += sample.real**2 + sample.imag**2
                for k in range(pilots.shape[2]):
                    matched[f, selection[t, chain], k] += sample * pilots[t, f, k]
    return energy
