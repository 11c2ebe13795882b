"""The chapter's model: a few plane waves from random directions, with gains g ~ CN(0, power / paths)."""

from dataclasses import dataclass

import numpy as np

from hw_model.channel.fading.interface import HopRequest
from hw_model.channel.fading.propagation import Propagation, Waves, cosines_of
from hw_model.channel.hop import Hop, delayed
from hw_model.geometry import ramp
from hw_model.noise import gaussian


@dataclass(frozen=True)
class FewPaths:
    propagation: Propagation
    paths: int

    has_line_of_sight = True

    @property
    def longest_delay_s(self) -> float:
        return self.propagation.longest_delay_s

    @property
    def paths_to_train(self) -> int:
        return self.paths

    def most_paths(self, antennas: int) -> int:
        return self.paths

    def kept_paths(self, antennas: int) -> int:
        return self.paths

    def describe(self) -> str:
        return f"{self.paths} paths"

    def draw(self, rng: np.random.Generator, request: HopRequest) -> Hop:
        propagation = self.propagation
        # One spare row, for the path that a blockage brings.
        angles = propagation.draw_angles(rng, self.paths + 1, request.age)
        gains = gaussian(rng, self.paths) * np.sqrt(request.power / self.paths)
        doppler = propagation.draw_doppler(rng, self.paths)
        if request.blocked:
            strongest = abs(gains).argmax()
            angles[strongest] = angles[-1]
            gains[strongest] *= propagation.blockage_amplitude
        waves = Waves(cosines_of(angles[:-1]), gains, doppler, propagation.draw_delays(rng, self.paths))
        return propagation.hop_of(waves, request)

    def draw_direct(self, rng: np.random.Generator, antennas: tuple[int, int], power: float, age: int) -> Hop:
        """Between two UEs, which both move."""
        propagation = self.propagation
        leaving, arriving = np.cos(rng.uniform(0, np.pi, (2, self.paths)))
        gains = gaussian(rng, self.paths) * np.sqrt(power / self.paths)
        doppler = propagation.draw_doppler(rng, self.paths) + propagation.draw_doppler(rng, self.paths)
        departure = (gains * np.exp(1j * doppler * age) * ramp(leaving, antennas[0]).conj()).T
        arrival = delayed(ramp(arriving, antennas[1]), propagation.draw_delays(rng, self.paths), propagation.radio)
        return Hop(arrival=arrival, doppler=doppler, departure=departure)
