"""The waves that paths bring to the elements, and their derivatives: `hw_model.geometry.wavefront`, made fast.

A wave is aₙ = (r / rₙ) · exp(−j2π·ρ·ℓₙ), where ℓₙ = rₙ − r is in wavelengths and ρ is its frequency over the carrier.
Its derivative in a parameter θ is exp(−j2π·ρ·ℓₙ) · (αₙ + jρ·βₙ), with α = ∂(r / rₙ)/∂θ and β = −2π (r / rₙ) ∂ℓₙ/∂θ.
These *envelopes* α + jβ do not depend on the frequency.
"""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.simd import aligned, staggered
from controller.estimation.paths.band import Nodes
from controller.estimation.paths.parameters import INVERSE_RANGE, UY, UZ
from controller.estimation.paths.phasors import fraction, small_phasor
from controller.estimation.plan import TrainingPlan
from hw_model.compiler.jit import kernel
from hw_model.geometry import positions

_WAVE, _BY_UY, _BY_UZ, _BY_INVERSE_RANGE = range(4)
"""A path's envelopes: that of the wave itself, and those of its derivatives."""
_ALPHA, _BETA = range(2)
_LEAST_STRETCH = 1e-2
"""Keeps r / rₙ finite when a step of the fit puts a source on top of an element. No real source comes that near."""


def heard_moments(plan: TrainingPlan) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of the elements' y and z, each weighted by how well the waveguide passes it."""
    places = positions(plan.ris_shape, plan.spacing_wavelengths)
    weights = np.mean(abs(np.atleast_2d(plan.waveguide)) ** 2, axis=0) + 1e-300
    mean = np.average(places, axis=1, weights=weights)
    variance = np.average((places - mean[:, None]) ** 2, axis=1, weights=weights)
    return mean, variance


def phase_centre(plan: TrainingPlan) -> np.ndarray:
    """Where the fit's waves have no phase. A long waveguide hears only one end of the surface; about any other point,
    gain and direction would trade against each other along a curve that the fit's straight steps cannot follow.
    Ranges count from the surface's centre."""
    if plan.carrier_hz is not None:
        return np.zeros(2)
    mean, _ = heard_moments(plan)
    return mean


class Waves(NamedTuple):
    """Plane waves have the parameters (uy, uz). With a carrier they are spherical: (uy, uz, 1 / range)."""

    places: np.ndarray
    """The elements' y and z."""
    squares: np.ndarray | None
    """y² + z², for spherical waves."""
    lengths: np.ndarray
    """ℓ: (paths, elements)."""
    envelopes: np.ndarray
    """(paths, the wave and its derivatives, α and β, elements). Plane waves all share one path's."""
    ratios: np.ndarray
    factors: np.ndarray
    """Both as in `Nodes`."""
    phasors: np.ndarray
    """Planar room for one wave at one node."""
    per_path: int
    """The wave and its derivatives, or the wave alone."""
    rows: np.ndarray
    """Planar. Row (path, i, node) is the node's factors times the wave (i = 0), or its i-th derivative."""

    @classmethod
    def build(cls, plan: TrainingPlan, nodes: Nodes, most_paths: int, derivatives: bool) -> Self:
        spherical = plan.carrier_hz is not None
        places = positions(plan.ris_shape, plan.spacing_wavelengths) - phase_centre(plan)[:, None]
        kinds = 1 + (_BY_INVERSE_RANGE if spherical else _BY_UZ)
        envelopes = aligned(most_paths if spherical else 1, kinds, 2, plan.elements)
        envelopes[0, _WAVE, _ALPHA] = 1
        envelopes[0, [_BY_UY, _BY_UZ], _BETA] = -2 * np.pi * places
        per_path = kinds if derivatives else 1
        return cls(
            places=places,
            squares=np.sum(places**2, axis=0) if spherical else None,
            lengths=np.zeros((most_paths, plan.elements)),
            envelopes=envelopes,
            ratios=nodes.ratios,
            factors=nodes.factors,
            phasors=aligned(2, plan.elements),
            per_path=per_path,
            rows=aligned(2, most_paths * per_path * len(nodes.ratios), staggered(plan.elements)),
        )


@kernel
def fill_waves(waves: Waves, values: np.ndarray, count: int) -> None:
    """rows[(path, i, f), n] = factors[f, n] · exp(−j2π·ρ·ℓₙ) · (α + jρβ)[i, n] for ρ = ratios[f] and `count` paths."""
    places = waves.places
    factors = waves.factors
    phasors = waves.phasors
    out = waves.rows
    nodes = len(waves.ratios)
    elements = places.shape[1]
    for path in range(count):
        length = waves.lengths[path]
        envelope = waves.envelopes[path % len(waves.envelopes)]
        uy = values[path, UY]
        uz = values[path, UZ]
        for n in range(elements):
            length[n] = uy * places[0, n] + uz * places[1, n]
        _bend(waves.squares, places, values[path], length, envelope)
        for f in range(nodes):
            ratio = waves.ratios[f]
            # The cycles wait in the real parts' place. Apart, their double precision does not slow the next loop.
            for n in range(elements):
                phasors[0, n] = fraction(-ratio * length[n])
            for n in range(elements):
                cosine, sine = small_phasor(phasors[0, n])
                phasors[0, n] = cosine * factors[0, f, n] - sine * factors[1, f, n]
                phasors[1, n] = cosine * factors[1, f, n] + sine * factors[0, f, n]
            for i in range(waves.per_path):
                row = (path * waves.per_path + i) * nodes + f
                for n in range(elements):
                    alpha = envelope[i, _ALPHA, n]
                    beta = np.float32(ratio) * envelope[i, _BETA, n]
                    real, imag = phasors[0, n], phasors[1, n]
                    out[0, row, n] = real * alpha - imag * beta
                    out[1, row, n] = real * beta + imag * alpha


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
        q = squares[n]
        w = length[n]
        stretch = np.sqrt(max(1 + c * (c * q + 2 * w), _LEAST_STRETCH**2))
        bent = (c * q + 2 * w) / (1 + stretch)
        amplitude = np.float32(1) / np.float32(stretch)
        length[n] = bent
        envelope[_WAVE, _ALPHA, n] = amplitude
        envelope[_BY_INVERSE_RANGE, _ALPHA, n] = -(c * q + w) * amplitude * amplitude * amplitude
        envelope[_BY_INVERSE_RANGE, _BETA, n] = -np.pi * (q - bent * bent) * amplitude * amplitude
    for axis in range(2):
        for n in range(len(length)):
            amplitude = envelope[_WAVE, _ALPHA, n]
            slope = np.float32(places[axis, n]) * amplitude * amplitude
            envelope[_BY_UY + axis, _ALPHA, n] = np.float32(-c) * slope * amplitude
            envelope[_BY_UY + axis, _BETA, n] = np.float32(-2 * np.pi) * slope
