"""Rich scattering: H(t, f) = Σ_q G_q · exp(j·ω_q·t − j2π·f·τ_q), where each G_q has independent Gaussian entries.

So at any instant and on any subcarrier the entries are exactly independent and Rayleigh, for arrays of any size.
"""

from dataclasses import dataclass

import numpy as np

from hw_model.channel.fading.propagation import Propagation
from hw_model.channel.hop import Hop, delayed
from hw_model.noise import gaussian

_TERMS = 16
"""As is usual for Jakes' sum of sinusoids. More would make a single draw's correlation smoother, and cost time."""


@dataclass(frozen=True)
class Rayleigh:
    propagation: Propagation

    def paths(self, antennas: int) -> int:
        """Each term that moves is a path for each sending antenna."""
        return antennas * (_TERMS if self.propagation.greatest_doppler else 1)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int], power: float, age: int, moving_ends: int) -> Hop:
        """`shape` is the matrix's: (receiving, sending)."""
        propagation = self.propagation
        radio = propagation.radio
        if not propagation.greatest_doppler and radio.subcarriers == 1:
            return Hop.fixed(gaussian(rng, *shape, variance=power))
        receiving, sending = shape
        terms = gaussian(rng, receiving, _TERMS, sending, variance=power / _TERMS)
        delays_s = propagation.draw_delays(rng, _TERMS)
        if not propagation.greatest_doppler:
            phasors = delayed(np.ones((1, _TERMS)), delays_s, radio)[:, 0]
            return Hop.fixed(np.tensordot(phasors, terms, axes=(1, 1)))
        doppler = np.sum([self._draw_doppler(rng) for _ in range(moving_ends)], axis=0)
        terms *= np.exp(1j * doppler * age)[:, None]
        return Hop.of_terms(delayed(terms.reshape(receiving, -1), delays_s.repeat(sending), radio), doppler)

    def _draw_doppler(self, rng: np.random.Generator) -> np.ndarray:
        """One angle from each equal sector, so that every draw covers Jakes' spectrum."""
        angles = np.pi * (rng.permutation(_TERMS) + rng.random(_TERMS)) / _TERMS
        return self.propagation.greatest_doppler * np.cos(angles)
