"""The small matrices behind the rate log det(I + G Gᴴ). The signal-to-noise ratio is part of G."""

from typing import NamedTuple

import numpy as np

from controller.reflection.interface import Link
from hw_model.compiler.jit import kernel


class Terms(NamedTuple):
    """On subcarrier f, G = direct[f] + Σₙ φₙ · u[f, n] v[f, n]ᵀ."""

    u: np.ndarray
    v: np.ndarray
    direct: np.ndarray


class Whitened(NamedTuple):
    """The arguments of `whiten`, for each subcarrier."""

    g: np.ndarray
    t: np.ndarray
    x: np.ndarray
    weights: np.ndarray
    """Of each one's rate; their mean is 1."""


def scaled(link: Link) -> Terms:
    """Terms that give the link's rate, and a G that has no more rows than columns."""
    root = link.snr**0.5
    u, incoming, direct = link.by_subcarrier()
    v = root * incoming
    direct = root * direct
    if u.shape[2] > v.shape[2]:
        u, v = v, u
        direct = direct.mT
    return Terms(*(np.ascontiguousarray(part, complex) for part in (u, v, direct)))


def room_for(terms: Terms, weights: np.ndarray | None = None) -> Whitened:
    subcarriers, rows, _ = terms.direct.shape
    t = np.empty((subcarriers, rows, rows), complex)
    weights = np.ones(subcarriers) if weights is None else weights
    return Whitened(g=np.empty_like(terms.direct), t=t, x=np.empty_like(terms.direct), weights=weights)


@kernel
def assemble(u: np.ndarray, v: np.ndarray, direct: np.ndarray, coefficients: np.ndarray, g: np.ndarray) -> None:
    """g = G, as in `Terms`."""
    for f in range(len(g)):
        for i in range(g.shape[1]):
            for k in range(g.shape[2]):
                total = direct[f, i, k]
                for n in range(len(coefficients)):
                    total += coefficients[n] * u[f, n, i] * v[f, n, k]
                g[f, i, k] = total


@kernel
def whiten_all(small: Whitened) -> float:
    """`whiten` each subcarrier, and return the weighted mean rate in nats."""
    nats = 0.0
    for f in range(len(small.g)):
        nats += small.weights[f] * whiten(small.g[f], small.t[f], small.x[f])
    return nats / len(small.g)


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
        nats += np.log(energy)
        shrink = 1 / np.sqrt(energy)
        for j in range(i + 1):
            t[i, j] *= shrink
        for k in range(columns):
            x[i, k] *= shrink
    return nats


@kernel
def differentiate(small: Whitened) -> None:
    """After `whiten_all`, replace g by the slopes S = tᵀ conj(x): to first order, a change d in g[f, i, k] raises that
    subcarrier's weighted rate by 2 Re(S[f, i, k] · d) nats."""
    g, t, x, weights = small
    for f in range(len(g)):
        for i in range(g.shape[1]):
            for k in range(g.shape[2]):
                total = 0j
                for j in range(i, g.shape[1]):
                    total += t[f, j, i] * x[f, j, k].conjugate()
                g[f, i, k] = weights[f] * total
