"""From one terminal's fitted paths to its channel, and to the conventions of `Paths`.

In the fit, phases refer to `phase_centre` and the middle of the UE and of the band, which makes a gain nearly
independent of its path's other parameters. `Paths` refers them to the first element, the first antenna and the carrier.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.products import product
from controller.estimation.linalg.simd import aligned, staggered
from controller.estimation.paths.band import Band, Nodes
from controller.estimation.paths.parameters import DELAY, GAIN_IMAG, GAIN_REAL, UD, UY, UZ, PathList, parameter_count
from controller.estimation.paths.phasors import phasor
from controller.estimation.paths.waves import Waves, fill_waves, phase_centre
from controller.estimation.plan import TrainingPlan
from hw_model.compiler.jit import ZERO, kernel

_UD_PERIOD = 2.0
"""The UE's antennas are half a wavelength apart."""


class Synthesis(NamedTuple):
    waves: Waves
    frequencies: np.ndarray
    """`Band.frequencies`."""
    weights: np.ndarray
    """`Nodes.weights`."""
    to_first: np.ndarray
    """The cycles that a unit of each parameter adds to a gain, on its way to `Paths`."""
    values: np.ndarray
    """The terminal's paths."""
    cosines: np.ndarray
    gains: np.ndarray
    """Both as in `Paths`."""
    mixing: np.ndarray
    """Planar: what each row of `waves` contributes to each antenna, on one subcarrier."""
    mixed: np.ndarray
    """Planar: the channel on that subcarrier, a row for each antenna."""

    @classmethod
    def build(cls, plan: TrainingPlan, band: Band | None, most_paths: int) -> Self:
        no_waveguide = np.ones((math.prod(plan.band), plan.elements))
        nodes = Nodes.choose(plan, no_waveguide)
        antennas = max(plan.terminal_antennas)
        parameters = parameter_count(plan)
        to_first = np.zeros(parameters)
        to_first[[UY, UZ]] = plan.spacings * (np.array(plan.ris_shape) - 1) / 2 + phase_centre(plan)
        if band:
            to_first[DELAY] = band.middle_hz / band.width_hz
        return cls(
            waves=Waves.build(plan, nodes, most_paths, derivatives=False),
            frequencies=band.frequencies if band else np.zeros(1),
            weights=nodes.weights,
            to_first=to_first,
            values=np.zeros((most_paths, parameters)),
            cosines=np.zeros((most_paths, 3)),
            gains=np.zeros(most_paths, complex),
            mixing=aligned(2, antennas, most_paths * len(nodes.ratios)),
            mixed=aligned(2, antennas, staggered(plan.elements)),
        )


@kernel
def synthesize(
    synthesis: Synthesis,
    paths: PathList,
    count: int,
    terminal: int,
    scale: float,
    periods: tuple[float, float],
    out: np.ndarray,
) -> tuple[int, float]:
    """out[f, n, k] = scale · Σ gain · exp(−j2π·f·delay) · wave[f, n] · exp(jπ·ud·k) over the terminal's paths.

    Leaves those paths in `values`, and their `cosines` and `gains` as `Paths` has them. Unless `periods` are 0, uy and
    uz lie within half of theirs from zero. Returns the number of paths, and ‖out‖² per subcarrier over scale².
    """
    subcarriers, elements, antennas = out.shape
    nodes = synthesis.weights.shape[1]
    values = synthesis.values
    mixing = synthesis.mixing
    mixed = synthesis.mixed

    own = ZERO
    for path in range(count):
        if paths.owners[path] == terminal:
            for parameter in range(values.shape[1]):
                values[own, parameter] = paths.values[path, parameter]
            own += 1

    fill_waves(synthesis.waves, values, own)
    energy = 0.0
    for f in range(subcarriers):
        for path in range(own):
            delay_cycles = synthesis.frequencies[f] * values[path, DELAY]  # without a band, the frequency is 0
            for k in range(antennas):
                departure_cycles = values[path, UD] * (k - (antennas - 1) / 2) / 2
                gain = _rotated_gain(values[path], departure_cycles - delay_cycles)
                for node in range(nodes):
                    entry = gain * synthesis.weights[f, node]
                    mixing[0, k, path * nodes + node] = entry.real
                    mixing[1, k, path * nodes + node] = entry.imag
        product(
            a=mixing,
            a_at=(ZERO, mixing.shape[2]),
            b=synthesis.waves.rows,
            b_at=(ZERO, synthesis.waves.rows.shape[2]),
            out=mixed,
            out_at=(ZERO, mixed.shape[2]),
            size=(antennas, own * nodes, elements),
        )
        for k in range(antennas):
            for n in range(elements):
                out[f, n, k] = complex(scale * mixed[0, k, n], scale * mixed[1, k, n])
                energy += mixed[0, k, n] * mixed[0, k, n] + mixed[1, k, n] * mixed[1, k, n]

    for path in range(own):
        cycles = -values[path, UD] * (antennas - 1) / 4
        for parameter in range(UY, values.shape[1]):
            cycles += values[path, parameter] * synthesis.to_first[parameter]
        synthesis.gains[path] = scale * _rotated_gain(values[path], cycles)
        synthesis.cosines[path, 0] = _wrapped(values[path, UY], periods[0])
        synthesis.cosines[path, 1] = _wrapped(values[path, UZ], periods[1])
        synthesis.cosines[path, 2] = _wrapped(values[path, UD], _UD_PERIOD)
    return own, energy / subcarriers


@kernel
def _wrapped(cosine: float, period: float) -> float:
    return cosine - period * np.floor(cosine / period + 0.5) if period else cosine


@kernel
def _rotated_gain(values: np.ndarray, cycles: float) -> complex:
    cosine, sine = phasor(cycles)
    return complex(values[GAIN_REAL], values[GAIN_IMAG]) * complex(np.float64(cosine), np.float64(sine))
