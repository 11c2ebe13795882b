"""The elements as they really are: the states that they hold over time, and what they do to a wave, errors included."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hw_model.channel.hop import Hop, LinkHops
from hw_model.channel.medium import PairChannels
from hw_model.surface.codebook import Codebook
from hw_model.surface.design import Surface
from hw_model.surface.impairments import Impairments
from hw_model.surface.reflected import Reflected
from hw_model.surface.stepping import PatternScan

Command = np.ndarray | PatternScan | None
"""States to reflect with, patterns to step through, or None to absorb."""


class Metasurface:
    """It reflects, steps through patterns, or absorbs."""

    def __init__(self, design: Surface, impairments: Impairments | None, fixed_response: complex | None) -> None:
        """With a `fixed_response` it ignores its states: −1 is a metal plate, and 0 no surface at all."""
        self._fixed_response = fixed_response
        self._is_fixed = fixed_response is not None
        self.codebook = (
            Codebook.unchecked(values=np.array([fixed_response], complex)) if self._is_fixed else design.reflection
        )
        self._design = design
        self._impairments = impairments
        self.responses: np.ndarray | None = None
        """(elements,) or (K, elements), while it reflects."""
        self._scan: PatternScan | None = None
        self.mirror: Callable[[np.ndarray], None] | None = None
        """Told the configuration, for a real panel to show."""
        self.on_command: Callable[[Command], None] = lambda command: None
        # What follows from a hop is kept, for those of a pair that stay the same from frame to frame.
        self.coupled = lru_cache(2)(self._couple)
        self.with_reflection_errors = lru_cache(1)(self._add_reflection_errors)
        self.reflected = lru_cache(1)(self._reflect)

    def rebuilt_on(self, design: Surface) -> "Metasurface":
        """The same elements with the same errors, as for other frequencies."""
        return Metasurface(design, self._impairments, self._fixed_response)

    def reflect(self, states: np.ndarray) -> None:
        if states.shape != (self._design.elements,):
            raise ValueError(f"the surface takes {self._design.elements} states, not an array shaped {states.shape}")
        self.responses = self._respond(states)
        self._scan = None
        self.reflected.cache_clear()
        self.on_command(states)
        if self.mirror:
            self.mirror(states)

    def step_through(self, states: np.ndarray, first_slot: int, pattern_slots: int, pause_slots: float) -> None:
        self._scan = PatternScan(states, self._respond, first_slot, pattern_slots, pause_slots)
        self.responses = None
        self.on_command(self._scan)

    def absorb(self) -> None:
        self.responses = None
        self.on_command(None)

    def link_of(self, channels: PairChannels, sender: int, hermitian: bool) -> LinkHops:
        """In the direction from that side, with the elements' coupling and errors."""
        incoming = self.with_reflection_errors(self.coupled(channels.hops[sender]))
        outgoing = self.coupled(channels.hops[1 - sender])
        direct = channels.direct.transposed() if sender else channels.direct
        if hermitian:
            return incoming, outgoing.conjugated(), direct.conjugated() if sender else direct
        return incoming, outgoing, direct

    def carry(self, hops: LinkHops, sent: np.ndarray, slot: int, first_slot: int) -> np.ndarray:
        """What reaches the receiver of `sent` (…, slots, Nt) from `slot` on. `hops` are as at `first_slot`."""
        if self._scan:
            return self._scan.carry(hops, sent, slot)
        way = hops[2] if self.responses is None else self.reflected(hops)
        return way.carry(sent, slot - first_slot)

    def _respond(self, states: np.ndarray) -> np.ndarray:
        return self.codebook.responses(self.taken(states))

    def taken(self, states: np.ndarray) -> np.ndarray:
        """The states of its own `codebook` that it takes when it is told these."""
        return np.zeros(states.shape, int) if self._is_fixed else states

    def _reflect(self, hops: LinkHops) -> Reflected:
        assert self.responses is not None
        return Reflected.build(hops, self.responses)

    def _couple(self, hop: Hop) -> Hop:
        return replace(hop, arrival=self._impairments.couple(hop.arrival)) if self._impairments else hop

    def _add_reflection_errors(self, hop: Hop) -> Hop:
        return replace(hop, arrival=self._impairments.reflection[:, None] * hop.arrival) if self._impairments else hop
