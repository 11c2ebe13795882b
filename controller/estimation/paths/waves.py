"""The waves that paths bring to the elements, and their derivatives: `hw_model.geometry.wavefront`, made fast.

A wave is aₙ = (r / rₙ) · exp(−j2π·ρ·ℓₙ), where ℓₙ = rₙ − r is in wavelengths and ρ is its frequency over the carrier.
Its derivative in a parameter θ is exp(−j2π·ρ·ℓₙ) · (αₙ + jρ·βₙ), with α = ∂(r / rₙ)/∂θ and β = −2π (r / rₙ) ∂ℓₙ/∂θ.
These *envelopes* α + jβ do not depend on the frequency.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.simd import aligned, staggered
from controller.estimation.paths.band import Nodes
from controller.estimation.paths.parameters import INVERSE_RANGE, UY, UZ
from controller.plan import TrainingPlan
from hw_model.geometry import positions
from hw_model.jit import kernel

_SINE = tuple(np.float32((-1) ** (n // 2) * math.pi**n / math.factorial(n)) for n in range(1, 13, 2))
_COSINE = tuple(np.float32((-1) ** (n // 2) * math.pi**n / math.factorial(n)) for n in range(0, 14, 2))
_LEAST_STRETCH = 1e-2
"""A step of the fit may put a source on top of an element."""


def heard_moments(plan: TrainingPlan) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of the elements' y and z, each weighted by how well the waveguide passes it."""
    places = positions(plan.ris_shape, plan.spacing_wavelengths)
    weights = np.mean(abs(np.atleast_2d(plan.waveguide)) ** 2, axis=0) + 1e-300
    mean = np.average(places, axis=1, weights=weights)
    return mean, np.average((places - mean[:, None]) ** 2, axis=1, weights=weights)


def phase_centre(plan: TrainingPlan) -> np.ndarray:
    """Where the fit's waves have no phase. A long waveguide hears only one end of the surface; about any other point,
    gain and direction would trade against each other along a curve that the fit's straight steps cannot follow.
    Ranges count from the surface's centre."""
    return heard_moments(plan)[0] if plan.carrier_hz is None else np.zeros(2)


class Waves(NamedTuple):
    """Plane waves have the parameters (uy, uz). With a carrier they are spherical: (uy, uz, 1 / range)."""

    places: np.ndarray
    """The elements' y and z."""
    squares: np.ndarray | None
    """y² + z², for spherical waves."""
    lengths: np.ndarray
    envelopes: np.ndarray
    """(paths, the wave and its derivatives, α and β, elements). Plane waves all share one path's."""
    ratios: np.ndarray
    factors: np.ndarray
    phasors: np.ndarray
    per_path: int
    rows: np.ndarray
    """Planar. Row (path, i, node) is the node's factors times the wave (i = 0), or its i-th derivative."""

    @classmethod
    def build(cls, plan: TrainingPlan, nodes: Nodes, most_paths: int, derivatives: bool) -> Self:
        places, spherical = positions(plan.ris_shape, plan.spacing_wavelengths), plan.carrier_hz is not None
        places -= phase_centre(plan)[:, None]
        envelopes = aligned(most_paths if spherical else 1, 3 + spherical, 2, plan.elements)
        envelopes[0, 0, 0], envelopes[0, 1:3, 1] = 1, -2 * np.pi * places
        per_path = envelopes.shape[1] if derivatives else 1
        return cls(
            places,
            np.sum(places**2, axis=0) if spherical else None,
            np.zeros((most_paths, plan.elements)),
            envelopes,
            nodes.ratios,
            nodes.factors,
            aligned(2, plan.elements),
            per_path,
            aligned(2, most_paths * per_path * len(nodes.ratios), staggered(plan.elements)),
        )


@kernel
def fill_waves(waves: Waves, values: np.ndarray, count: int) -> None:
    """rows[(path, i, f), n] = factors[f, n] · exp(−j2π·ρ·ℓₙ) · (α + jρβ)[i, n] for ρ = ratios[f] and `count` paths."""
    places, squares, lengths, envelopes, ratios, factors, phasors, per_path, out = waves
    for path in range(count):
        length, envelope, uy, uz = lengths[path], envelopes[path % len(envelopes)], values[path, UY], values[path, UZ]
        for n in range(len(length)):
            length[n] = uy * places[0, n] + uz * places[1, n]
        _bend(squares, places, values[path], length, envelope)
        for f in range(len(ratios)):
            ratio = ratios[f]
            for n in range(len(length)):  # apart, so that double precision does not narrow the next loop's vectors
                phasors[0, n] = _fraction(-ratio * length[n])
            for n in range(len(length)):
                real, imag = _turn(phasors[0, n])
                phasors[0, n] = real * factors[0, f, n] - imag * factors[1, f, n]
                phasors[1, n] = real * factors[1, f, n] + imag * factors[0, f, n]
            for i in range(per_path):
                row = (path * per_path + i) * len(ratios) + f
                for n in range(len(length)):
                    alpha, beta = envelope[i, 0, n], np.float32(ratio) * envelope[i, 1, n]
                    real, imag = phasors[0, n], phasors[1, n]
                    out[0, row, n], out[1, row, n] = real * alpha - imag * beta, real * beta + imag * alpha


@kernel
def _bend(
    squares: np.ndarray | None, places: np.ndarray, values: np.ndarray, length: np.ndarray, envelope: np.ndarray
) -> None:
    """Turn a plane wave's lengths w = uy·y + uz·z into those of a spherical wave, and set its envelopes.

    With c = 1 / r and q = y² + z², the stretch rₙ / r is s = √(1 + c²q + 2cw), and ℓ = (cq + 2w) / (1 + s).
    So ∂ℓ/∂uy = y / s, ∂ℓ/∂c = (q − ℓ²) / 2s, ∂s/∂uy = cy / s and ∂s/∂c = (cq + w) / s.
    """
    if squares is None:
        return
    c = values[INVERSE_RANGE]
    for n in range(len(length)):
        q, w = squares[n], length[n]
        stretch = np.sqrt(max(1 + c * (c * q + 2 * w), _LEAST_STRETCH**2))
        bent = length[n] = (c * q + 2 * w) / (1 + stretch)
        a = envelope[0, 0, n] = np.float32(1) / np.float32(stretch)
        envelope[3, 0, n], envelope[3, 1, n] = -(c * q + w) * a * a * a, -np.pi * (q - bent * bent) * a * a
    for axis in range(2):
        for n in range(len(length)):
            amplitude = envelope[0, 0, n]
            slope = np.float32(places[axis, n]) * amplitude * amplitude
            envelope[1 + axis, 0, n] = np.float32(-c) * slope * amplitude
            envelope[1 + axis, 1, n] = np.float32(-2 * np.pi) * slope


@kernel
def phasor(cycles: float) -> tuple[np.float32, np.float32]:
    """exp(j2π·cycles)."""
    return _turn(_fraction(cycles))


@kernel
def _fraction(cycles: float) -> np.float32:
    return np.float32(cycles - np.floor(cycles + 0.5))


@kernel
def _turn(x: np.float32) -> tuple[np.float32, np.float32]:
    """exp(j2π·x) for |x| ≤ ½, by the Taylor series of half the angle, as calls to sin and cos would not vectorize."""
    t, s, c = x * x, _SINE, _COSINE
    sine = x * (s[0] + t * (s[1] + t * (s[2] + t * (s[3] + t * (s[4] + t * s[5])))))
    cosine = c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * (c[5] + t * c[6])))))
    return cosine * cosine - sine * sine, (sine + sine) * cosine
