"""From one terminal's fitted paths to its channel, and to the conventions of `Paths`.

In the fit, phases refer to `phase_centre` and the middle of the UE and of the band, which makes a gain nearly
independent of its path's other parameters. `Paths` refers them to the first element, the first antenna and the carrier.
"""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.products import ZERO, product
from controller.estimation.linalg.simd import aligned, staggered
from controller.estimation.paths.band import Band, Nodes
from controller.estimation.paths.parameters import DELAY, IMAG, REAL, UD, UY, UZ, PathList, parameter_count
from controller.estimation.paths.waves import Waves, fill_waves, phase_centre, phasor
from controller.plan import TrainingPlan
from hw_model.jit import kernel


class Synthesis(NamedTuple):
    waves: Waves
    frequencies: np.ndarray
    weights: np.ndarray
    to_first: np.ndarray
    """The cycles that a unit of each parameter adds to a gain, on its way to `Paths`."""
    values: np.ndarray
    """The terminal's paths."""
    cosines: np.ndarray
    gains: np.ndarray
    mixing: np.ndarray
    mixed: np.ndarray

    @classmethod
    def build(cls, plan: TrainingPlan, band: Band | None, most_paths: int) -> Self:
        nodes, antennas = Nodes.choose(plan, np.ones((*(plan.band or (1,)), plan.elements))), max(plan.ue_antennas)
        to_first = np.zeros(parameter_count(plan))
        to_first[UY : UZ + 1] = plan.spacing_wavelengths * (np.array(plan.ris_shape) - 1) / 2 + phase_centre(plan)
        if band:
            to_first[DELAY] = band.middle_hz / band.width_hz
        return cls(
            Waves.build(plan, nodes, most_paths, derivatives=False),
            band.frequencies if band else np.zeros(1),
            nodes.weights,
            to_first,
            np.zeros((most_paths, len(to_first))),
            np.zeros((most_paths, 3)),
            np.zeros(most_paths, complex),
            aligned(2, antennas, most_paths * len(nodes.ratios)),
            aligned(2, antennas, staggered(plan.elements)),
        )


@kernel
def synthesize(
    synthesis: Synthesis, paths: PathList, count: int, terminal: int, scale: float, period: float, out: np.ndarray
) -> tuple[int, float]:
    """out[f, n, k] = scale · Σ gain · exp(−j2π·f·delay) · wave[f, n] · exp(jπ·ud·k) over the terminal's paths.

    Leaves those paths in `values`, and their `cosines` and `gains` as `Paths` has them. Unless `period` is 0, uy and uz
    come to lie within half of it from zero. Returns the number of paths, and ‖out‖² per subcarrier over scale².
    """
    waves, frequencies, weights, to_first, values, cosines, gains, mixing, mixed = synthesis
    (_, elements, antennas), nodes, own = out.shape, weights.shape[1], ZERO
    energy = 0.0
    for path in range(count):
        if paths.owners[path] == terminal:
            for parameter in range(len(to_first)):
                values[own, parameter] = paths.values[path, parameter]
            own += 1
    fill_waves(waves, values, own)
    for f in range(len(frequencies)):
        for path in range(own):
            for k in range(antennas):
                cycles = values[path, UD] * (k - (antennas - 1) / 2) / 2 - frequencies[f] * values[path, DELAY]
                gain = _turned_gain(values[path], cycles)
                for node in range(nodes):
                    entry = gain * weights[f, node]
                    mixing[0, k, path * nodes + node], mixing[1, k, path * nodes + node] = entry.real, entry.imag
        left, right = (ZERO, mixing.shape[2]), (ZERO, mixed.shape[2])
        product(mixing, left, waves.rows, right, mixed, right, (antennas, own * nodes, elements))
        for k in range(antennas):
            for n in range(elements):
                out[f, n, k] = complex(scale * mixed[0, k, n], scale * mixed[1, k, n])
                energy += mixed[0, k, n] * mixed[0, k, n] + mixed[1, k, n] * mixed[1, k, n]
    for path in range(own):
        cycles = -values[path, UD] * (antennas - 1) / 4
        for parameter in range(UY, len(to_first)):
            cycles += values[path, parameter] * to_first[parameter]
        gains[path] = scale * _turned_gain(values[path], cycles)
        for axis in range(3):
            u, lap = (values[path, UY + axis], period) if axis < 2 else (values[path, UD], 2.0)
            cosines[path, axis] = u - lap * np.floor(u / lap + 0.5) if lap else u
    return own, energy / len(frequencies)


@kernel
def _turned_gain(values: np.ndarray, cycles: float) -> complex:
    cosine, sine = phasor(cycles)
    return complex(values[REAL], values[IMAG]) * complex(np.float64(cosine), np.float64(sine))
