"""The steps of ADMM that do not depend on the penalty, in Douglas–Rachford form.

The unknown H has copies: F = A·H for the data term, and Z = beamspace(H) for the penalties. Each copy takes its own
exact proximal step; the reflections of the results are then projected back to where all copies agree.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, dft

from controller.estimation.products import Blocks, Separable, add_scaled, dot, mix, multiply, transform
from controller.estimation.sensing import Sensing, match_pilots, subtract_piloted, unit_rows
from controller.estimation.simd import planar
from controller.plan import TrainingPlan
from hw_model.jit import kernel

BALANCE = 0.36
"""The weight of the beamspace copies over that of F. Fixing it lets the projection be inverted once per plan."""
RELAXATION = 1.6
"""Over-relaxation, which about halves the iterations."""


class Splitting(NamedTuple):
    projector: Blocks
    """(A Aᴴ + BALANCE · I)⁻ᵀ."""
    to_beams: Separable
    from_beams: Separable
    to_terminal_beams: np.ndarray
    from_terminal_beams: np.ndarray
    fit: np.ndarray
    """The state of the copy F."""
    channel: np.ndarray
    by_profile: tuple[np.ndarray, np.ndarray, np.ndarray]
    by_element: np.ndarray
    misfit: np.ndarray

    @classmethod
    def build(cls, plan: TrainingPlan, sensing: Sensing) -> Self:
        blocks = unit_rows(plan)[0]
        inverse = np.linalg.inv(blocks @ blocks.conj().mT + BALANCE * np.eye(blocks.shape[1]))
        along_y, along_z = (dft(side, scale="sqrtn") for side in plan.ris_shape)
        terminals = block_diag(*(dft(count, scale="sqrtn") for count in plan.ue_antennas))
        return cls(
            Blocks.pack(inverse.mT),
            Separable.pack(along_y.conj(), along_z.conj()),
            Separable.pack(along_y, along_z),
            planar(terminals),
            planar(terminals.conj()),
            sensing.per_profile(),
            sensing.per_element(),
            (sensing.per_profile(), sensing.per_profile(), sensing.per_profile()),
            sensing.per_element(),
            sensing.per_measurement(),
        )


@kernel
def agree(sensing: Sensing, split: Splitting, y: np.ndarray, rho: float, beams: np.ndarray) -> float:
    """Step F toward the measurements y, and project it together with `beams`, the penalties' reflected result.

    With p the channel that `beams` stands for and r the reflected F, H = p + Aᴴ (A Aᴴ + BALANCE · I)⁻¹ (r − A p).
    H is left in `split.channel` and its beamspace in `beams`. Returns the weighted energy of F's move.
    """
    fit, channel, spare, misfit = split.fit, split.channel, split.by_element, split.misfit
    (pull, gap, solved), rows = split.by_profile, fit.shape[1]
    subtract_piloted(y, sensing.pilots, fit, misfit)
    weights, rho_fit = sensing.weights, np.float32(rho / BALANCE)
    for j in range(weights.shape[0]):
        for p in range(weights.shape[1]):
            share = np.float32(1) / (weights[j, p] + rho_fit)
            misfit[0, j, p] *= share
            misfit[1, j, p] *= share
    match_pilots(sensing.pilots, misfit, pull)

    mix(split.from_terminal_beams, beams, spare)
    transform(split.from_beams, spare, beams)
    multiply(beams, rows, sensing.forward, solved)
    add_scaled(fit, -1.0, solved, gap)
    add_scaled(gap, 2.0, pull, solved)
    multiply(solved, rows, split.projector, gap)
    multiply(gap, rows, sensing.backward, spare)
    add_scaled(beams, 1.0, spare, channel)
    transform(split.to_beams, channel, spare)
    mix(split.to_terminal_beams, spare, beams)

    add_scaled(pull, -BALANCE, gap, solved)
    add_scaled(fit, RELAXATION, solved, fit)
    return dot(solved, solved) / BALANCE
