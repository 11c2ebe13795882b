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
from controller.estimation.paths.waves import Waves, fill_waves, phasor
from hw_model.jit import kernel


class Delays(NamedTuple):
    frequencies: np.ndarray
    weights: np.ndarray
    """Planar `Nodes.weights`."""
    delayed: np.ndarray
    """The weights times one path's exp(−j2π·f·delay), and below them their derivative in the delay."""


class Arrivals(NamedTuple):
    waves: Waves
    forward: Blocks
    at_nodes: np.ndarray
    delays: Delays | None
    rows: np.ndarray
    """Planar: for each path, its arrival and then its derivative in each parameter from uy on."""

    @classmethod
    def build(cls, sensing: Sensing, waves: Waves, band: Band | None, nodes: Nodes) -> Self:
        profiles = sensing.forward.blocks * sensing.forward.width
        at_nodes = aligned(2, waves.rows.shape[1], profiles)
        if band is None:
            return cls(waves, sensing.forward, at_nodes, None, at_nodes)
        subcarriers, count = nodes.weights.shape
        delays = Delays(band.frequencies, planar(nodes.weights), aligned(2, 2 * subcarriers, count))
        rows = aligned(2, len(waves.lengths) * (waves.per_path + 1), subcarriers * profiles)
        return cls(waves, sensing.forward, at_nodes, delays, rows)


@kernel
def fill_arrivals(arrivals: Arrivals, values: np.ndarray, count: int) -> None:
    """For the first `count` rows of `values`."""
    waves = arrivals.waves
    fill_waves(waves, values, count)
    multiply(waves.rows, count * waves.per_path * len(waves.ratios), arrivals.forward, arrivals.at_nodes)
    _delay(arrivals.delays, values, count, waves.per_path, arrivals.at_nodes, arrivals.rows)


@kernel
def _delay(
    delays: Delays | None, values: np.ndarray, count: int, per_path: int, at_nodes: np.ndarray, out: np.ndarray
) -> None:
    """out[f, p] = exp(−j2π·f·delay) · Σ weights[f, node] · at_nodes[node, p], and a last row for the delay."""
    if delays is None:
        return
    frequencies, weights, delayed = delays
    (_, subcarriers, nodes), profiles = weights.shape, at_nodes.shape[2]
    for path in range(count):
        for f in range(subcarriers):
            cosine, sine = phasor(-frequencies[f] * values[path, DELAY])
            rate = np.float32(2 * np.pi * frequencies[f])
            for node in range(nodes):
                real = delayed[0, f, node] = cosine * weights[0, f, node] - sine * weights[1, f, node]
                imag = delayed[1, f, node] = cosine * weights[1, f, node] + sine * weights[0, f, node]
                delayed[0, subcarriers + f, node], delayed[1, subcarriers + f, node] = rate * imag, -rate * real
        for i in range(per_path + 1):
            matrix = (i // per_path * subcarriers * nodes, nodes)
            source = ((path * per_path + i % per_path) * nodes * profiles, profiles)
            target = ((path * (per_path + 1) + i) * out.shape[2], profiles)
            product(delayed, matrix, at_nodes, source, out, target, (subcarriers, nodes, profiles))
