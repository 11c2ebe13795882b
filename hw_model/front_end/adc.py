"""What the converters' codes mean."""

from typing import NamedTuple

import numpy as np

from hw_model.compiler.jit import kernel_that_allocates
from hw_model.front_end.quantizer import loading


class AdcBurst(NamedTuple):
    """Consecutive slots, converted at one setting of the gain control."""

    codes: np.ndarray
    """(slots, chains, 2): I and Q, each an int32 in [−2^(bits−1), 2^(bits−1))."""
    step: float
    """The input amplitude of one code, as read from the gain control."""

    def linearized(self, bits: int) -> tuple[np.ndarray, float]:
        """Samples (slots, chains) = input + distortion, and the distortion's variance.

        A mid-rise code c stands for (c + ½)·step. For a Gaussian input x that is (1 − ε)·x plus an uncorrelated rest
        (Bussgang), where ε is the relative squared error; so divide by 1 − ε.
        """
        unit_step, error = loading(bits)
        input_power = 2 * (self.step / unit_step) ** 2
        distortion_var = input_power * error / (1 - error)
        return _levels(self.codes, self.step / (1 - error)), distortion_var


@kernel_that_allocates
def _levels(codes: np.ndarray, step: float) -> np.ndarray:
    samples = np.empty(codes.shape[:2], np.complex128)
    for t in range(codes.shape[0]):
        for chain in range(codes.shape[1]):
            samples[t, chain] = complex(step * (codes[t, chain, 0] + 0.5), step * (codes[t, chain, 1] + 0.5))
    return samples
