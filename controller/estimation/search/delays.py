"""Finding the delays at which a wideband residual is worth a search over directions.

A grid over delay and direction together would have millions of cells. The power delay profile, summed over the
profiles, needs no direction, and only its peaks are then searched coherently.
"""

import numpy as np
from scipy import fft

from controller.estimation.linalg.simd import joined
from controller.estimation.linear.sensing import dispersion, unit_rows
from controller.estimation.paths.band import Band, Nodes
from controller.estimation.plan import TrainingPlan

_DELAYS_PER_SEARCH = 3
"""Each costs a scan, and may save a round of the pursuit. As many as the default channel has paths."""
_CHUNK_ENTRIES = 2**20
"""Bounds the memory of a backprojection."""


class DelaySearch:
    """`matched` is one terminal's residual, matched to its pilots: (antennas, K, profiles)."""

    def __init__(self, plan: TrainingPlan, band: Band, nodes: Nodes) -> None:
        self._band = band
        self._to_nodes = nodes.weights.conj().T
        rows, _ = unit_rows(plan)
        self._blocks = rows.conj().astype(np.complex64)
        count = len(nodes.ratios)
        self._factors = joined(nodes.factors).conj().reshape(count, len(rows), -1).swapaxes(0, 1)
        """(blocks, nodes, elements of a block)."""

        steps = band.frequencies * band.width_hz / band.step_hz
        self._lattice = np.round(steps - steps.min()).astype(int)
        self.cells = fft.next_fast_len(2 * int(self._lattice.max()) + 2)
        """Of the twice oversampled delay axis."""
        self._neighbours = np.arange(self.cells) + np.array([[-1], [1]])
        self._delay_per_cell = band.width_hz / band.step_hz / self.cells

        # The waveguides delay each element differently, which smears a path over the profile in a known way.
        smear = np.sum(abs(self._to_delays(dispersion(plan)[None])[0]) ** 2, axis=1) + 1e-30
        self._matched_filter = fft.rfft(smear).conj()
        width = np.count_nonzero(smear > smear.max() / 4)
        self.window = np.arange(-(width // 4), width // 4 + 1) if width > 4 else np.zeros(1)
        """The cells around a peak that are searched: the middle half of the smear's width at −6 dB."""
        self.most = _DELAYS_PER_SEARCH * len(self.window)
        """The delays that one search may give."""

    def delays(self, matched: np.ndarray, departures: np.ndarray) -> np.ndarray:
        """The profile's highest peaks, each with as many neighbours as the smear makes likely."""
        by_delay = self._to_delays(matched).reshape(len(matched), -1)
        beams = departures @ by_delay
        parts = beams.view(np.float32).reshape(len(beams), self.cells, -1)
        power = np.vecdot(parts, parts)
        if len(self.window) > 1:
            power = fft.irfft(fft.rfft(power) * self._matched_filter, self.cells)
        power = power.max(axis=0)
        rise, fall = power - power.take(self._neighbours, mode="wrap")
        peaks = np.flatnonzero((rise >= 0) & (fall >= 0))
        peaks = peaks[np.argsort(-power[peaks])[:_DELAYS_PER_SEARCH]]
        summits = peaks + 0.5 * (rise[peaks] - fall[peaks]) / (rise[peaks] + fall[peaks] + 1e-30)
        return self._delay_per_cell * (summits[:, None] + self.window).ravel()

    def backproject(self, matched: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Σ exp(j2π·f·delay) · A[f]ᴴ · matched[f] over the subcarriers: (delays, antennas, elements)."""
        antennas, subcarriers, _ = matched.shape
        blocks, profiles, group = self._blocks.shape
        rows = len(delays) * antennas
        phasors = self._band.phasors(-delays)[:, None]
        by_subcarrier = matched.swapaxes(0, 1).reshape(subcarriers, -1)
        total = np.zeros((blocks, rows, group), np.complex64)
        chunk = max(_CHUNK_ENTRIES // total.size, 1)
        for first in range(0, len(self._to_nodes), chunk):
            nodes = slice(first, first + chunk)
            at_nodes = (phasors * self._to_nodes[nodes]).reshape(-1, subcarriers) @ by_subcarrier
            at_nodes = at_nodes.reshape(len(delays), -1, antennas, blocks, profiles)
            at_nodes = at_nodes.transpose(3, 0, 2, 1, 4)  # blocks, delays, antennas, nodes, profiles
            at_elements = (at_nodes.reshape(blocks, -1, profiles) @ self._blocks).reshape(blocks, rows, -1, group)
            at_elements *= self._factors[:, None, nodes]
            total += at_elements.sum(axis=2)
        return total.swapaxes(0, 1).reshape(len(delays), antennas, -1)

    def _to_delays(self, x: np.ndarray) -> np.ndarray:
        """From subcarriers to delay cells, along the middle axis."""
        on_lattice = np.zeros((len(x), self.cells, x.shape[2]), np.complex64)
        on_lattice[:, self._lattice] = x
        return fft.ifft(on_lattice, axis=1, norm="forward", overwrite_x=True)
