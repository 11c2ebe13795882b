"""A board that converts the pilots only once they are read.

Of a frame's steps only the computation may wait, so that is when an outside firmware is asked for its profiles. Air
time is counted in slots, and the codes are the same as if it had been asked before the first pilot.
"""

import numpy as np

from controller.hardware import Air, ReceivingHardware
from hw_model.front_end.adc import AdcBurst


class DeferredBoard:
    """Both `ReceivingHardware` and `Air`."""

    def __init__(self, hardware: ReceivingHardware, air: Air) -> None:
        self._hardware = hardware
        self._air = air
        self.surface = hardware.surface
        self.noise_var = hardware.noise_var
        self.reflect = hardware.reflect
        self.absorb = hardware.absorb
        self.advance = air.advance
        self.deliver = air.deliver
        self._held: list[tuple[int, int, np.ndarray]] = []
        self.last_read: list[AdcBurst] = []

    def draw(self, ues: tuple[int, ...], antennas: tuple[int, ...], sender: int, index: int, slot: int) -> None:
        self._held = []
        self._air.draw(ues, antennas, sender, index, slot)

    def radiate(self, side: int, slot: int, samples: np.ndarray) -> None:
        self._held.append((side, slot, samples))

    def read_adc(self) -> list[AdcBurst]:
        held = self._held
        self._held = []
        for block in held:
            self._air.radiate(*block)
        self.last_read = self._hardware.read_adc()
        return self.last_read
