"""The steps of ADMM that do not depend on the penalty, in Douglas–Rachford form.

The unknown H has copies: F = A·H for the data term, and Z = beamspace(H) for the penalties. Each copy takes its own
exact proximal step; the reflections of the results are then projected back to where all copies agree.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, dft

from controller.estimation.linalg.products import Blocks, Separable, add_scaled, mix, multiply, transform
from controller.estimation.linalg.simd import planar
from controller.estimation.linear.sensing import Sensing, unit_rows
from controller.estimation.plan import TrainingPlan
from hw_model.compiler.jit import ZERO, kernel

BALANCE = 0.36
"""The weight of the beamspace copies over that of F. Fixing it lets the projection be inverted once per plan. It
changes the number of iterations and not their limit, and was set by trial on emulated frames."""
RELAXATION = 1.6
"""Over-relaxation, which about halves the iterations. 1.5 to 1.8 is the usual choice; at 2 they no longer converge."""


class Splitting(NamedTuple):
    """The matrices and the buffers of `agree`, all planar."""

    projector: Blocks
    """(A Aᴴ + BALANCE · I)⁻ᵀ."""
    to_beams: Separable
    from_beams: Separable
    to_terminal_beams: np.ndarray
    from_terminal_beams: np.ndarray
    fit: np.ndarray
    """The state of the copy F."""
    channel: np.ndarray
    """H."""
    misfit: np.ndarray
    pull: np.ndarray
    """F's proximal step."""
    gap: np.ndarray
    """How far the copies disagree."""
    by_profile: np.ndarray
    by_element: np.ndarray
    """Room for results in between."""

    @classmethod
    def build(cls, plan: TrainingPlan, sensing: Sensing) -> Self:
        along_y, along_z = (dft(side, scale="sqrtn") for side in plan.ris_shape)
        terminals = block_diag(*(dft(count, scale="sqrtn") for count in plan.terminal_antennas))
        return cls(
            projector=_projector(plan),
            to_beams=Separable.pack(along_y.conj(), along_z.conj()),
            from_beams=Separable.pack(along_y, along_z),
            to_terminal_beams=planar(terminals),
            from_terminal_beams=planar(terminals.conj()),
            fit=sensing.per_profile(),
            channel=sensing.per_element(),
            misfit=sensing.per_measurement(),
            pull=sensing.per_profile(),
            gap=sensing.per_profile(),
            by_profile=sensing.per_profile(),
            by_element=sensing.per_element(),
        )

    def serving(self, plan: TrainingPlan, sensing: Sensing) -> Self:
        """For another subcarrier of the same training, with the same transforms and buffers."""
        return self._replace(projector=_projector(plan), misfit=sensing.per_measurement())


def _projector(plan: TrainingPlan) -> Blocks:
    blocks, _ = unit_rows(plan)
    gram = blocks @ blocks.conj().mT
    return Blocks.pack(np.linalg.inv(gram + BALANCE * np.eye(blocks.shape[1])).mT)


@kernel
def agree(sensing: Sensing, split: Splitting, y: np.ndarray, rho: float, beams: np.ndarray) -> float:
    """Step F toward the measurements y, and project it together with `beams`, the penalties' reflected result.

    With p the channel that `beams` stands for and r the reflected F, H = p + Aᴴ (A Aᴴ + BALANCE · I)⁻¹ (r − A p).
    H is left in `split.channel` and its beamspace in `beams`. Returns the weighted energy of F's move.
    """
    antennas = split.fit.shape[1]
    _weigh_misfit(y, sensing.pilots, x=split.fit, weights=sensing.weights, rho=rho / BALANCE, out=split.misfit)
    _match_pilots(sensing.pilots, split.misfit, out=split.pull)

    # beams ← p
    mix(split.from_terminal_beams, beams, out=split.by_element)
    transform(split.from_beams, split.by_element, ZERO, out=beams)

    # gap ← (A Aᴴ + BALANCE · I)⁻¹ (r − A p), where r = F + 2 · pull
    multiply(beams, antennas, sensing.forward, out=split.by_profile)
    add_scaled(split.fit, -1.0, split.by_profile, out=split.gap)
    add_scaled(split.gap, 2.0, split.pull, out=split.by_profile)
    multiply(split.by_profile, antennas, split.projector, out=split.gap)

    # H ← p + Aᴴ gap, and beams ← its beamspace
    multiply(split.gap, antennas, sensing.backward, out=split.by_element)
    add_scaled(beams, 1.0, split.by_element, out=split.channel)
    transform(split.to_beams, split.channel, ZERO, out=split.by_element)
    mix(split.to_terminal_beams, split.by_element, out=beams)

    # F moves by A H − (F + pull), which is pull − BALANCE · gap
    add_scaled(split.pull, -BALANCE, split.gap, out=split.by_profile)
    return add_scaled(split.fit, RELAXATION, split.by_profile, out=split.fit) / BALANCE


@kernel
def _weigh_misfit(
    y: np.ndarray, pilots: np.ndarray, x: np.ndarray, weights: np.ndarray, rho: float, out: np.ndarray
) -> None:
    """out[j, p] = (y[j, p] − Σₖ pilots[k, j, p] · x[k, p]) / (weights[j, p] + ρ)."""
    _, modes, profiles = y.shape
    for j in range(modes):
        for p in range(profiles):
            out[0, j, p] = y[0, j, p]
            out[1, j, p] = y[1, j, p]
        for k in range(x.shape[1]):
            real, imag = pilots[0, k, j * profiles :], pilots[1, k, j * profiles :]
            for p in range(profiles):
                xr, xi = x[0, k, p], x[1, k, p]
                qr, qi = real[p], imag[p]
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
            out[0, k, p] = 0
            out[1, k, p] = 0
        for j in range(modes):
            real, imag = pilots[0, k, j * profiles :], pilots[1, k, j * profiles :]
            for p in range(profiles):
                yr, yi = y[0, j, p], y[1, j, p]
                qr, qi = real[p], imag[p]
                out[0, k, p] += qr * yr + qi * yi
                out[1, k, p] += qr * yi - qi * yr
