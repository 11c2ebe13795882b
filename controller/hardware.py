"""All that the controller knows of the world beyond control messages."""

from typing import Protocol

import numpy as np

from hw_model.front_end.adc import AdcBurst
from hw_model.surface.design import Surface

BURST_SLOTS = 256
"""The converters' gain settles anew after this many."""


class Reflector(Protocol):
    """The firmware's side of any board."""

    surface: Surface

    def reflect(self, states: np.ndarray) -> None:
        """Returns once the elements hold the configuration. Raises OSError if the panel fails."""


class PassiveHardware(Reflector, Protocol):
    def step_through(self, states: np.ndarray, first_slot: int, pattern_slots: int, pause_slots: float) -> None:
        """From `first_slot` on, take each pattern of `states` (patterns, elements) in turn: settle, then hold it."""


class ReceivingHardware(Reflector, Protocol):
    """With RF chains. The surface does what it was last told: absorb or reflect, never both."""

    noise_var: float
    """Calibration: the chains' noise variance, relative to a UE's full transmit power."""

    def absorb(self, states: np.ndarray, selection: np.ndarray, first_slot: int, burst_slots: int) -> None:
        """From `first_slot` on, give each chain the profiles that `selection` (slots, chains) picks from `states`
        (waveguides, profiles, elements). The gain control settles anew every `burst_slots`."""

    def read_adc(self) -> list[AdcBurst]:
        """The bursts converted since the last call."""


class Air(Protocol):
    """The medium, which the frame loop feeds with the UEs' samples. The firmware has no access to it."""

    def draw(self, ues: tuple[int, ...], antennas: tuple[int, ...], sender: int, index: int, slot: int) -> None: ...
    def advance(self, slots: range) -> None: ...
    def radiate(self, side: int, slot: int, samples: np.ndarray) -> None: ...
    def deliver(self, slot: int, samples: np.ndarray, place: int = 0) -> np.ndarray: ...
