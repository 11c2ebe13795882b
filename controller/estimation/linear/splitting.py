"""The steps of ADMM that do not depend on the penalty, in Douglas–Rachford form.

The unknown H has copies: F = A·H for the data term, and Z = beamspace(H) for the penalties. Each copy takes its own
exact proximal step; the reflections of the results are then projected back to where all copies agree.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, dft

from controller.estimation.linalg.products import ZERO, Blocks, Separable, add_scaled, mix, multiply, transform
from controller.estimation.linalg.simd import planar
from controller.estimation.linear.sensing import Sensing, unit_rows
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
        along_y, along_z = (dft(side, scale="sqrtn") for side in plan.ris_shape)
        terminals = block_diag(*(dft(count, scale="sqrtn") for count in plan.ue_antennas))
        return cls(
            _projector(plan),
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

    def serving(self, plan: TrainingPlan, sensing: Sensing) -> Self:
        """For another subcarrier of the same training, with the same transforms and buffers."""
        return self._replace(projector=_projector(plan), misfit=sensing.per_measurement())


def _projector(plan: TrainingPlan) -> Blocks:
    blocks = unit_rows(plan)[0]
    return Blocks.pack(np.linalg.inv(blocks @ blocks.conj().mT + BALANCE * np.eye(blocks.shape[1])).mT)


@kernel
def agree(sensing: Sensing, split: Splitting, y: np.ndarray, rho: float, beams: np.ndarray) -> float:
    """Step F toward the measurements y, and project it together with `beams`, the penalties' reflected result.

    With p the channel that `beams` stands for and r the reflected F, H = p + Aᴴ (A Aᴴ + BALANCE · I)⁻¹ (r − A p).
    H is left in `split.channel` and its beamspace in `beams`. Returns the weighted energy of F's move.
    """
    fit, channel, spare, misfit = split.fit, split.channel, split.by_element, split.misfit
    (pull, gap, solved), rows = split.by_profile, fit.shape[1]
    _weigh_misfit(y, sensing.pilots, fit, sensing.weights, rho / BALANCE, misfit)
    _match_pilots(sensing.pilots, misfit, pull)

    mix(split.from_terminal_beams, beams, spare)
    transform(split.from_beams, spare, ZERO, beams)
    multiply(beams, rows, sensing.forward, solved)
    add_scaled(fit, -1.0, solved, gap)
    add_scaled(gap, 2.0, pull, solved)
    multiply(solved, rows, split.projector, gap)
    multiply(gap, rows, sensing.backward, spare)
    add_scaled(beams, 1.0, spare, channel)
    transform(split.to_beams, channel, ZERO, spare)
    mix(split.to_terminal_beams, spare, beams)

    add_scaled(pull, -BALANCE, gap, solved)
    return add_scaled(fit, RELAXATION, solved, fit) / BALANCE


@kernel
def _weigh_misfit(
    y: np.ndarray, pilots: np.ndarray, x: np.ndarray, weights: np.ndarray, rho: float, out: np.ndarray
) -> None:
    """out[j, p] = (y[j, p] − Σₖ pilots[k, j, p] · x[k, p]) / (weights[j, p] + ρ)."""
    _, modes, profiles = y.shape
    for j in range(modes):
        for p in range(profiles):
            out[0, j, p], out[1, j, p] = y[0, j, p], y[1, j, p]
        for k in range(x.shape[1]):
            real, imag = pilots[0, k, j * profiles :], pilots[1, k, j * profiles :]
            for p in range(profiles):
                xr, xi, qr, qi = x[0, k, p], x[1, k, p], real[p], imag[p]
                out[0, j, p] -= qr * xr - qi * xi
                out[1, j, p] -= qr * xi + qi * xr
        for p in range(profiles):
            share = np.float32(1) / (weights[j, p] + np.float32(rho))
            out[0, j, p] *= share
            out[1, j, p] *= share


@kernel
def _match_pilots(pilots: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """out[k, p] = Σⱼ conj(pilots[k, j, p]) · y[j, p]."""
    _, modes, profiles = y.shape
    for k in range(out.shape[1]):
        for p in range(profiles):
            out[0, k, p] = out[1, k, p] = 0
        for j in range(modes):
            real, imag = pilots[0, k, j * profiles :], pilots[1, k, j * profiles :]
            for p in range(profiles):
                yr, yi, qr, qi = y[0, j, p], y[1, j, p], real[p], imag[p]
                out[0, k, p] += qr * yr + qi * yi
                out[1, k, p] += qr * yi - qi * yr
