"""Finding good starts for the ascent, by moving all elements at once.

Each step of Frank and Wolfe's method gives every element the state that the rate's slope favours, and moves G part of
the way there. It vectorizes over the elements, so that a start costs less than one sweep of the exact ascent.
"""

import numpy as np

from controller.reflection.determinant import slope, whiten
from hw_model.jit import kernel

Small = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Room for `whiten`: g, t and x."""


@kernel
def tabulate(u: np.ndarray, v: np.ndarray, terms: np.ndarray) -> float:
    """terms[:, i, k, n] = u[n, i] · v[n, k], as real and imaginary parts, in the unit that is returned."""
    largest_u = largest_v = 1e-100
    for n in range(len(u)):
        for i in range(u.shape[1]):
            largest_u = max(largest_u, abs(u[n, i].real) + abs(u[n, i].imag))
        for k in range(v.shape[1]):
            largest_v = max(largest_v, abs(v[n, k].real) + abs(v[n, k].imag))
    scale = 1 / (largest_u * largest_v)
    for i in range(u.shape[1]):
        for k in range(v.shape[1]):
            for n in range(len(u)):
                term = u[n, i] * v[n, k]
                terms[0, i, k, n], terms[1, i, k, n] = scale * term.real, scale * term.imag
    return 1 / scale


@kernel
def improve(
    link: tuple[np.ndarray, float, np.ndarray],
    corners: np.ndarray,
    coefficients: np.ndarray,
    first_step: int,
    last_step: int,
    small: Small,
    work: np.ndarray,
) -> float:
    """Move `coefficients` (2, elements) within the polygon of `corners` (states, 2), and return their rate in nats.

    `link` is the terms, their unit and the direct link; `work` is (5, elements).
    """
    (terms, unit, direct), (g, t, x), elements = link, small, coefficients.shape[1]
    real, imag, best, chosen_real, chosen_imag = work[0], work[1], work[2], work[3], work[4]
    for step in range(first_step, last_step + 1):
        for i in range(g.shape[0]):
            for k in range(g.shape[1]):
                total_real = total_imag = np.float32(0)
                for n in range(elements):
                    total_real += terms[0, i, k, n] * coefficients[0, n] - terms[1, i, k, n] * coefficients[1, n]
                    total_imag += terms[0, i, k, n] * coefficients[1, n] + terms[1, i, k, n] * coefficients[0, n]
                g[i, k] = direct[i, k] + complex(unit * total_real, unit * total_imag)
        nats = whiten(g, t, x)
        if step == last_step:
            break
        largest = 1e-300
        for i in range(g.shape[0]):
            for k in range(g.shape[1]):
                g[i, k] = slope(t, x, i, k)
                largest = max(largest, abs(g[i, k].real) + abs(g[i, k].imag))
        for n in range(elements):
            real[n] = imag[n] = 0
        for i in range(g.shape[0]):
            for k in range(g.shape[1]):
                a, b = np.float32(g[i, k].real / largest), np.float32(g[i, k].imag / largest)
                for n in range(elements):
                    real[n] += a * terms[0, i, k, n] - b * terms[1, i, k, n]
                    imag[n] += a * terms[1, i, k, n] + b * terms[0, i, k, n]
        a, b = corners[0, 0], corners[0, 1]
        for n in range(elements):
            best[n], chosen_real[n], chosen_imag[n] = a * real[n] - b * imag[n], a, b
        for corner in range(1, len(corners)):
            a, b = corners[corner, 0], corners[corner, 1]
            for n in range(elements):
                merit = a * real[n] - b * imag[n]
                # Arithmetic in place of a branch, which would become slow masked stores.
                better = np.float32(merit > best[n])
                best[n] += better * (merit - best[n])
                chosen_real[n] += better * (a - chosen_real[n])
                chosen_imag[n] += better * (b - chosen_imag[n])
        share = np.float32(3 / (step + 4))
        for n in range(elements):
            coefficients[0, n] += share * (chosen_real[n] - coefficients[0, n])
            coefficients[1, n] += share * (chosen_imag[n] - coefficients[1, n])
    return nats
