"""How a real board departs from its data sheet. Drawn once from the seed, and known to the board alone."""

import numpy as np

from hw_model.geometry import along_axes
from hw_model.settings import ImpairmentSettings, SurfaceSettings
from hw_model.surface.coupling import couple
from hw_model.surface.design import Surface, guide_positions_m

_DRIFT_STEP_S = 1e-3
"""About a frame. A finer walk would cost more draws, and the firmware could not tell it from this one."""
_STEPS_PER_DRAW = 1024
"""Part of what a seed means: another number gives another walk."""


class Impairments:
    def __init__(
        self, settings: ImpairmentSettings, design: SurfaceSettings, surface: Surface, slot_rate_hz: float, seed: int
    ) -> None:
        self._settings = settings
        self._surface = surface
        self._slot_rate_hz = slot_rate_hz
        self._seed = seed
        # Every error is drawn whether it is on or not, so that one key never changes another's draw.
        rng = np.random.default_rng([seed, 0, 0, 4])
        elements = surface.elements
        phase, gain, reflection = rng.standard_normal((3, elements))
        alive = rng.permutation(elements) >= round(settings.dead_share * elements)
        normal = rng.standard_normal(surface.chains)
        uniform = rng.uniform(-np.pi, np.pi, surface.chains)
        any_phase = settings.chain_phase_deg >= 180
        self._chain_phases = uniform if any_phase else np.radians(settings.chain_phase_deg) * normal
        run_m = np.multiply.outer(surface.frequency_ratio, guide_positions_m(design))
        detuning = settings.wavenumber_error * design.waveguide_wavenumber_rad_m * run_m
        amplitudes = alive * 10 ** (settings.element_gain_db * gain / 20)
        own = amplitudes * np.exp(1j * np.radians(settings.element_phase_deg) * phase)
        self.receive = own * np.exp(1j * detuning)
        """What multiplies each element's part of the sensing matrix, shaped like `Surface.waveguide`."""
        self.reflection = alive * np.exp(1j * np.radians(settings.reflection_phase_deg) * reflection)
        self._walk = np.zeros((1, surface.chains))
        self._draws = 0

    def chain_gains(self, slot: int) -> np.ndarray:
        """The walk depends on the time alone, not on when it was looked at."""
        phases = self._chain_phases
        if self._settings.chain_drift_deg:
            time_s = max(slot, 0) / self._slot_rate_hz
            per_step = np.radians(self._settings.chain_drift_deg) * _DRIFT_STEP_S**0.5
            phases = phases + per_step * self._walked(int(time_s / _DRIFT_STEP_S))
        return np.exp(1j * phases)

    def _walked(self, steps: int) -> np.ndarray:
        """Where each chain's walk of unit steps has got to. Only the latest draw of steps is kept."""
        draw, step = divmod(steps, _STEPS_PER_DRAW)
        if draw < self._draws - 1:  # back in time, so start anew
            self._walk = np.zeros_like(self._walk)
            self._draws = 0
        while self._draws <= draw:
            rng = np.random.default_rng([self._seed, 0, self._draws, 5])
            moves = rng.standard_normal((_STEPS_PER_DRAW, self._surface.chains))
            self._walk = self._walk[-1] + moves.cumsum(axis=0)
            self._draws += 1
        return self._walk[step]

    def couple(self, waves: np.ndarray) -> np.ndarray:
        """C · waves, for waves (…, elements, paths), with C = (I + c · neighbours) / √(1 + 4|c|²).

        C is the banded, block-Toeplitz coupling matrix of a uniform rectangular array. The phase of c is that of a
        dipole's radiated field one spacing away, along that axis.
        """
        if self._settings.coupling_db is None:
            return waves
        strength = 10 ** (self._settings.coupling_db / 20)
        cy, cz = -1j * strength * np.exp(-2j * np.pi * along_axes(self._surface.spacing_wavelengths))
        own = 1 / np.sqrt(1 + 4 * strength**2)
        return couple(waves, self._surface.shape, own, along_y=own * cy, along_z=own * cz)
