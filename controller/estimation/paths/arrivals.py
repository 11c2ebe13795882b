"""What each profile hears of a path on each subcarrier, and the derivatives of that:

arrival[f, p] = exp(−j2π·f·delay) · Σₙ A[p, n] · dispersion[f, n] · wave[f, n]
"""

from typing import NamedTuple, Self

import numpy as np

from controller.estimation.linalg.products import Blocks, multiply, product
from controller.estimation.linalg.simd import aligned, planar
from controller.estimation.linear.sensing import Sensing
from controller.estimation.paths.band import Band, Nodes
from controller.estimation.paths.parameters import DELAY
from controller.estimation.paths.phasors import phasor
from controller.estimation.paths.waves import Waves, fill_waves
from hw_model.compiler.jit import kernel


class Delays(NamedTuple):
    frequencies: np.ndarray
    """`Band.frequencies`."""
    weights: np.ndarray
    """Planar `Nodes.weights`."""
    delayed: np.ndarray
    """The weights times one path's exp(−j2π·f·delay), and below them their derivative in the delay."""


class Arrivals(NamedTuple):
    waves: Waves
    forward: Blocks
    """`Sensing.forward`."""
    at_nodes: np.ndarray
    """Planar: `waves.rows`, as the profiles hear them."""
    delays: Delays | None
    rows: np.ndarray
    """Planar: for each path, its arrival and then its derivative in each parameter from uy on."""

    @classmethod
    def build(cls, sensing: Sensing, waves: Waves, band: Band | None, nodes: Nodes) -> Self:
        profiles = sensing.forward.blocks * sensing.forward.width
        at_nodes = aligned(2, waves.rows.shape[1], profiles)
        if band is None:
            return cls(waves=waves, forward=sensing.forward, at_nodes=at_nodes, delays=None, rows=at_nodes)
        subcarriers, count = nodes.weights.shape
        delays = Delays(band.frequencies, weights=planar(nodes.weights), delayed=aligned(2, 2 * subcarriers, count))
        most_paths = len(waves.lengths)
        rows = aligned(2, most_paths * (waves.per_path + 1), subcarriers * profiles)
        return cls(waves=waves, forward=sensing.forward, at_nodes=at_nodes, delays=delays, rows=rows)


@kernel
def fill_arrivals(arrivals: Arrivals, values: np.ndarray, count: int) -> None:
    """For the first `count` rows of `values`."""
    waves = arrivals.waves
    fill_waves(waves, values, count)
    rows = count * waves.per_path * len(waves.ratios)
    multiply(waves.rows, rows, arrivals.forward, out=arrivals.at_nodes)
    _delay(arrivals.delays, values, count, per_path=waves.per_path, at_nodes=arrivals.at_nodes, out=arrivals.rows)


@kernel
def _delay(
    delays: Delays | None, values: np.ndarray, count: int, per_path: int, at_nodes: np.ndarray, out: np.ndarray
) -> None:
    """out[f, p] = exp(−j2π·f·delay) · Σ weights[f, node] · at_nodes[node, p], and a last row for the delay."""
    if delays is None:
        return
    weights = delays.weights
    delayed = delays.delayed
    _, subcarriers, nodes = weights.shape
    profiles = at_nodes.shape[2]
    for path in range(count):
        for f in range(subcarriers):
            cosine, sine = phasor(-delays.frequencies[f] * values[path, DELAY])
            rate = np.float32(2 * np.pi * delays.frequencies[f])
            for node in range(nodes):
                real = cosine * weights[0, f, node] - sine * weights[1, f, node]
                imag = cosine * weights[1, f, node] + sine * weights[0, f, node]
                delayed[0, f, node] = real
                delayed[1, f, node] = imag
                delayed[0, subcarriers + f, node] = rate * imag
                delayed[1, subcarriers + f, node] = -rate * real
        for i in range(per_path + 1):
            # The derivative in the delay takes the wave itself, and the lower half of `delayed`.
            by_delay = i == per_path
            weights_row = subcarriers if by_delay else 0
            wave_row = path * per_path + (0 if by_delay else i)
            out_row = path * (per_path + 1) + i
            product(
                a=delayed,
                a_at=(weights_row * nodes, nodes),
                b=at_nodes,
                b_at=(wave_row * nodes * profiles, profiles),
                out=out,
                out_at=(out_row * out.shape[2], profiles),
                size=(subcarriers, nodes, profiles),
            )
