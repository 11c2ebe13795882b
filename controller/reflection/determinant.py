"""The small matrices behind the rate log det(I + G Gᴴ). The signal-to-noise ratio is part of G."""

import numpy as np

from controller.reflection.interface import Link
from hw_model.jit import kernel


def scaled(link: Link) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """u, v and D such that G = D + Σₙ φₙ · u[n] v[n]ᵀ gives the link's rate and has no more rows than columns."""
    root = link.snr**0.5
    u, v, direct = link.outgoing, root * link.incoming, root * link.direct
    if u.shape[1] > v.shape[1]:
        u, v, direct = v, u, direct.T
    return np.ascontiguousarray(u, complex), np.ascontiguousarray(v, complex), np.ascontiguousarray(direct, complex)


@kernel
def assemble(u: np.ndarray, v: np.ndarray, direct: np.ndarray, coefficients: np.ndarray, g: np.ndarray) -> None:
    for i in range(g.shape[0]):
        for k in range(g.shape[1]):
            total = direct[i, k]
            for n in range(len(u)):
                total += coefficients[n] * u[n, i] * v[n, k]
            g[i, k] = total


@kernel
def whiten(g: np.ndarray, t: np.ndarray, x: np.ndarray) -> float:
    """Find the lower triangular t with tᴴt = (I + g gᴴ)⁻¹, and x = t g. Returns the rate in nats.

    This is Gram–Schmidt on the rows of [I g], which stays accurate at ratios where I + g gᴴ would lose its I.
    """
    rows, columns = g.shape
    nats = 0.0
    for i in range(rows):
        for j in range(rows):
            t[i, j] = 1.0 if i == j else 0.0
        for k in range(columns):
            x[i, k] = g[i, k]
        for earlier in range(i):
            overlap = 0j
            for j in range(earlier + 1):
                overlap += t[i, j] * t[earlier, j].conjugate()
            for k in range(columns):
                overlap += x[i, k] * x[earlier, k].conjugate()
            for j in range(earlier + 1):
                t[i, j] -= overlap * t[earlier, j]
            for k in range(columns):
                x[i, k] -= overlap * x[earlier, k]
        energy = 0.0
        for j in range(i + 1):
            energy += t[i, j].real ** 2 + t[i, j].imag ** 2
        for k in range(columns):
            energy += x[i, k].real ** 2 + x[i, k].imag ** 2
        nats, shrink = nats + np.log(energy), 1 / np.sqrt(energy)
        for j in range(i + 1):
            t[i, j] *= shrink
        for k in range(columns):
            x[i, k] *= shrink
    return nats


@kernel
def slope(t: np.ndarray, x: np.ndarray, i: int, k: int) -> complex:
    """After `whiten`: a change d in g[i, k] raises the rate by 2 Re(slope · d) nats, to first order."""
    total = 0j
    for j in range(i, len(t)):
        total += t[j, i] * x[j, k].conjugate()
    return total
