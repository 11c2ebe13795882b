"""Rician fading: H = √(K / (K + 1)) · a line of sight + √(1 / (K + 1)) · Rayleigh scattering."""

import math
from dataclasses import dataclass

import numpy as np

from hw_model.channel.fading.interface import PATHS_TO_TRAIN_IF_RICH, HopRequest
from hw_model.channel.fading.propagation import Propagation, Waves, cosines_of
from hw_model.channel.fading.rayleigh import Rayleigh
from hw_model.channel.hop import Hop


@dataclass(frozen=True)
class Rician:
    propagation: Propagation
    k_db: float

    has_line_of_sight = True
    paths_to_train = PATHS_TO_TRAIN_IF_RICH

    @property
    def longest_delay_s(self) -> float:
        return self.propagation.longest_delay_s

    def most_paths(self, antennas: int) -> int:
        return Rayleigh(self.propagation).paths(antennas) + 1

    def kept_paths(self, antennas: int) -> int:
        return self.most_paths(antennas)

    def describe(self) -> str:
        return f"Rician fading with K = {self.k_db:g} dB"

    def draw(self, rng: np.random.Generator, request: HopRequest) -> Hop:
        k = 10 ** (self.k_db / 10)
        line_of_sight = self._line_of_sight(rng, request._replace(power=request.power * k / (k + 1)))
        shape = math.prod(self.propagation.shape), request.antennas
        scattered = Rayleigh(self.propagation).draw(rng, shape, request.power / (k + 1), request.age, moving_ends=1)
        return line_of_sight.plus(scattered)

    def _line_of_sight(self, rng: np.random.Generator, request: HopRequest) -> Hop:
        propagation = self.propagation
        clear, detour = propagation.draw_angles(rng, 2, request.age)[:, None]
        amplitude = math.sqrt(request.power) * (propagation.blockage_amplitude if request.blocked else 1)
        waves = Waves(
            cosines=cosines_of(detour if request.blocked else clear),
            gains=amplitude * np.exp(2j * np.pi * rng.random(1)),
            doppler=propagation.draw_doppler(rng, 1),
            delays_s=np.zeros(1),
        )
        return propagation.hop_of(waves, request)
