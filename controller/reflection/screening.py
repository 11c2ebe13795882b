"""Finding good starts for the ascent, by moving all elements at once.

Each step of Frank and Wolfe's method gives every element the state that the rate's slope favours, and moves G part of
the way there. It vectorizes over the elements, so that a start costs less than one sweep of the exact ascent.
Complex rows over the elements are held as real and imaginary parts, (2, elements), in single precision.
"""

from typing import NamedTuple

import numpy as np

from controller.reflection.determinant import Terms, Whitened, differentiate, whiten_all
from hw_model.compiler.jit import kernel, kernel_that_allocates
from hw_model.surface.codebook import Codebook


class Screen(NamedTuple):
    products: np.ndarray
    """[(f, i, k), :, n] = u[f, n, i] · v[f, n, k] / unit."""
    unit: float
    """Keeps any physical amplitude within single precision."""
    direct: np.ndarray
    corners: np.ndarray
    """The states that bound the codebook: (states, 2)."""
    slopes: np.ndarray
    """∂rate/∂φ, but for a positive factor."""
    favoured: np.ndarray
    """For each element, the corner c with the highest Re(c · slope)."""
    merits: np.ndarray
    """That Re(c · slope)."""


def corners_of(codebook: Codebook, directions: int) -> np.ndarray:
    """The codebook's farthest states in so many directions: (corners, 2)."""
    phasors = np.exp(2j * np.pi * (np.arange(directions) + 0.1) / directions)  # the 0.1 avoids ties
    values = codebook.circle.at(np.angle(phasors)) if codebook.values is None else codebook.values
    corners = values[np.unique((phasors[:, None] * values).real.argmax(axis=1))]
    return np.column_stack([corners.real, corners.imag]).astype(np.float32)


def random_starts(corners: np.ndarray, count: int, elements: int) -> np.ndarray:
    """The same for every link, so that equal links get equal states: (starts, 2, elements)."""
    picks = np.random.default_rng(0).integers(len(corners), size=(count, elements))
    return np.ascontiguousarray(corners[picks].mT)


@kernel
def rank(rates: np.ndarray, index: int) -> int:
    """How many rates are better; of equal ones, the earlier are."""
    better = 0
    for other in range(len(rates)):
        better += rates[other] > rates[index] or (rates[other] == rates[index] and other < index)
    return better


@kernel_that_allocates
def tabulate(terms: Terms, corners: np.ndarray) -> Screen:
    u, v, direct = terms
    subcarriers, elements, _ = u.shape
    unit = _largest(u) * _largest(v)
    scale = 1 / unit
    products = np.empty((direct.size, 2, elements), np.float32)
    entry = 0
    for f in range(subcarriers):
        for i in range(u.shape[2]):
            for k in range(v.shape[2]):
                for n in range(elements):
                    product = u[f, n, i] * v[f, n, k]
                    products[entry, 0, n] = scale * product.real
                    products[entry, 1, n] = scale * product.imag
                entry += 1
    slopes = np.empty((2, elements), np.float32)
    favoured = np.empty((2, elements), np.float32)
    merits = np.empty(elements, np.float32)
    return Screen(products, unit, direct, corners, slopes, favoured, merits)


@kernel
def _largest(values: np.ndarray) -> float:
    largest = 1e-100
    for value in values.flat:
        largest = max(largest, abs(value.real) + abs(value.imag))
    return largest


@kernel
def improve(screen: Screen, coefficients: np.ndarray, first_step: int, last_step: int, small: Whitened) -> float:
    """Move `coefficients` within the polygon of the corners, and return their mean rate in nats.

    Step s is φ ← φ + 3 / (s + 4) · (c − φ), where cₙ is the corner with the highest Re(cₙ · ∂rate/∂φₙ).
    """
    for step in range(first_step, last_step + 1):
        fill_channels(screen, coefficients, small.g)
        nats = whiten_all(small)
        if step == last_step:
            break
        differentiate(small)
        move(screen, small.g, 3 / (step + 4), coefficients)
    return nats


@kernel
def fill_channels(screen: Screen, coefficients: np.ndarray, g: np.ndarray) -> None:
    """g = G, as in `Terms`."""
    for entry in range(len(screen.products)):
        g.flat[entry] = screen.direct.flat[entry] + screen.unit * _weighted_sum(screen.products[entry], coefficients)


@kernel
def move(screen: Screen, slopes: np.ndarray, share: float, coefficients: np.ndarray) -> None:
    """This `share` of the way to the corners that the rate's `slopes` in the entries of G favour."""
    _element_slopes(screen.products, slopes, out=screen.slopes)
    _favour_corners(screen.corners, screen.slopes, merits=screen.merits, out=screen.favoured)
    for part in range(2):
        for n in range(coefficients.shape[1]):
            coefficients[part, n] += np.float32(share) * (screen.favoured[part, n] - coefficients[part, n])


@kernel
def _weighted_sum(product: np.ndarray, coefficients: np.ndarray) -> complex:
    """Σₙ product[n] · φₙ."""
    real = np.float32(0)
    imag = np.float32(0)
    for n in range(product.shape[1]):
        real += product[0, n] * coefficients[0, n] - product[1, n] * coefficients[1, n]
        imag += product[0, n] * coefficients[1, n] + product[1, n] * coefficients[0, n]
    return complex(np.float64(real), np.float64(imag))


@kernel
def _element_slopes(products: np.ndarray, entry_slopes: np.ndarray, out: np.ndarray) -> None:
    """out = Σₑ entry_slopes[e] · products[e], over the largest of the slopes."""
    largest = _largest(entry_slopes)
    for n in range(out.shape[1]):
        out[0, n] = 0
        out[1, n] = 0
    for entry in range(len(products)):
        slope = entry_slopes.flat[entry]
        real = np.float32(slope.real / largest)
        imag = np.float32(slope.imag / largest)
        for n in range(out.shape[1]):
            out[0, n] += real * products[entry, 0, n] - imag * products[entry, 1, n]
            out[1, n] += real * products[entry, 1, n] + imag * products[entry, 0, n]


@kernel
def _favour_corners(corners: np.ndarray, slopes: np.ndarray, merits: np.ndarray, out: np.ndarray) -> None:
    """out = for each element, the corner c with the highest Re(c · slope)."""
    slope_real, slope_imag = slopes[0], slopes[1]
    out_real, out_imag = out[0], out[1]
    real, imag = corners[0, 0], corners[0, 1]
    for n in range(len(merits)):
        merits[n] = real * slope_real[n] - imag * slope_imag[n]
        out_real[n] = real
        out_imag[n] = imag
    for corner in range(1, len(corners)):
        real, imag = corners[corner, 0], corners[corner, 1]
        for n in range(len(merits)):
            merit = real * slope_real[n] - imag * slope_imag[n]
            # Arithmetic in place of a branch, which would become slow masked stores.
            better = np.float32(merit > merits[n])
            merits[n] += better * (merit - merits[n])
            out_real[n] += better * (real - out_real[n])
            out_imag[n] += better * (imag - out_imag[n])
