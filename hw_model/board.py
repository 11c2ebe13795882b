"""The emulated board: a medium, the surface and its front end. The firmware holds one side of it, the air the other.

Amplitudes are relative to the first UE's full transmit power, so channels keep their own scale and only the noise
varies. Each UE gives its samples relative to its own full power.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hw_model.channel.hop import Hop, LinkHops
from hw_model.channel.medium import Medium, PairChannels, PlayedMedium
from hw_model.front_end.adc import AdcBurst
from hw_model.front_end.receiver import FrontEnd
from hw_model.noise import NoiseStream
from hw_model.surface.design import Surface
from hw_model.surface.impairments import Impairments
from hw_model.surface.metasurface import Metasurface
from hw_model.surface.reflected import Reflected

_BEACON = 0, 0
"""In the place of a pair's ids."""
_SATURATION = 1e13
"""Of a UE's receiver, far above any real signal: whatever the input, what it hears fits into a message."""
_MOST_NOISE_AHEAD = 2**18
"""Samples, which take a few milliseconds. More would keep the sender's first block waiting."""


class OnAir(NamedTuple):
    """The truth about a phase of the frame under way, for one pair."""

    channels: PairChannels
    """With the elements' coupling."""
    link: LinkHops
    """The first has all the errors of reflection."""
    first_slot: int
    """From which the hops count their time."""
    ues: tuple[int, int]
    sender: int
    noise: NoiseStream
    data_noise_var: float
    """At the receiver, relative to the sender's full power."""


class Board:
    """Samples cross both sides as (slots, subcarriers · antennas or chains)."""

    def __init__(
        self,
        surface: Surface,
        medium: Medium,
        noise_var: float,
        seed: int,
        hermitian: bool,
        impairments: Impairments | None = None,
        noise_error_db: float = 0,
        switch_slots: float = 0,
        fixed_response: complex | None = None,
        tx_amplitudes: tuple[float, float] = (1, 1),
    ) -> None:
        self.surface = surface
        self.medium = medium
        self._played = medium if isinstance(medium, PlayedMedium) else None
        self._switch_slots = switch_slots
        self.impairments = impairments
        self.metasurface = Metasurface(surface, impairments, fixed_response)
        self._front_end = FrontEnd(surface, impairments, switch_slots)
        self.true_noise_var = noise_var
        self.noise_var = noise_var * 10 ** (noise_error_db / 10)
        """As the firmware is told it."""
        self._tx_amplitudes = tx_amplitudes
        self._seed = seed
        self._hermitian = hermitian
        self._link_of = lru_cache(1)(self._orient)
        self.on_air = self._beacon(np.zeros((surface.elements, 1), complex), np.random.default_rng(0))
        self._further_pairs: list[OnAir] = []
        """Of a joint frame, whose first pair is `on_air`."""
        self.pairs_in_training = self.pairs_on_air
        """As they were while the surface last listened or scanned."""

    @property
    def pairs_on_air(self) -> list[OnAir]:
        return [self.on_air, *self._further_pairs]

    # The firmware's side, as `controller/hardware.py` describes it.

    def absorb(self, states: np.ndarray, selection: np.ndarray, first_slot: int, burst_slots: int) -> None:
        self.advance(
            range(first_slot, first_slot + len(selection) + self.surface.pause_slots(selection, self._switch_slots))
        )
        on_air = self.on_air
        self.pairs_in_training = self.pairs_on_air
        thermal = on_air.noise.take(len(selection), math.prod(self.surface.band) * self.surface.chains)
        thermal = thermal * self.true_noise_var**0.5
        age = first_slot - on_air.first_slot
        hops = *on_air.channels.hops, *(pair.channels.hops[1] for pair in self._further_pairs)
        self._front_end.listen(
            hops, states, selection, thermal, first_slot=first_slot, age=age, burst_slots=burst_slots
        )
        self.metasurface.absorb()

    def read_adc(self) -> list[AdcBurst]:
        return self._front_end.read_adc()

    def step_through(self, states: np.ndarray, first_slot: int, pattern_slots: int, pause_slots: float) -> None:
        self.advance(range(first_slot, first_slot + math.ceil(len(states) * (pattern_slots + pause_slots)) + 1))
        self.pairs_in_training = self.pairs_on_air
        self.metasurface.step_through(states, first_slot, pattern_slots, pause_slots)

    def reflect(self, states: np.ndarray) -> None:
        self._front_end.stop()
        self.metasurface.reflect(states)

    # The air's side.

    def draw(self, ues: tuple[int, ...], antennas: tuple[int, ...], sender: int, index: int, slot: int) -> None:
        """Draw the channels and noise of frame number `index`: of a pair, or of a station and several users."""
        staged = []
        for side in range(1, len(ues)):
            pair = ues[0], ues[side]
            channels = self.medium.draw(pair, (antennas[0], antennas[side]), index, slot)
            staged.append(self._staged(channels, pair, sender, slot, NoiseStream([self._seed, *pair, index, 2])))
        self.on_air, *self._further_pairs = staged

    def advance(self, slots: range) -> None:
        """To the frame's next phase. Only a medium with a time axis needs to know."""
        if not self._played or self.on_air.ues == _BEACON:
            return
        staged = []
        for channels, _, _, ues, sender, noise, _ in self.pairs_on_air:
            first, second = (hop.antennas for hop in channels.hops)
            played = self._played.during(ues, (first, second), slots)
            staged.append(self._staged(played, ues, sender, slots.start, noise))
        self.on_air, *self._further_pairs = staged

    def draw_beacon(self, arrival: np.ndarray, snr: float) -> None:
        """A single antenna of unknown phase, at `snr` on an element, in the first UE's place; the second is silent."""
        self._further_pairs = []
        self.on_air = self._beacon(
            arrival * np.sqrt(snr * self.true_noise_var), np.random.default_rng([self._seed, *_BEACON, 6])
        )

    def _beacon(self, arrival: np.ndarray, rng: np.random.Generator) -> OnAir:
        hops = Hop.fixed(arrival * np.exp(2j * np.pi * rng.random())), Hop.fixed(0 * arrival)
        channels = PairChannels(hops, direct=Hop.fixed(np.zeros((1, 1))))
        return self._staged(channels, _BEACON, sender=0, slot=0, noise=NoiseStream(rng))

    def _staged(
        self, channels: PairChannels, ues: tuple[int, int], sender: int, slot: int, noise: NoiseStream
    ) -> OnAir:
        first, second = map(self.metasurface.coupled, channels.hops)
        link = self._link_of((first, second), channels.direct, sender)
        data_noise_var = self.true_noise_var / self._tx_amplitudes[sender] ** 2
        return OnAir(channels._replace(hops=(first, second)), link, slot, ues, sender, noise, data_noise_var)

    def _orient(self, hops: tuple[Hop, Hop], direct: Hop, sender: int) -> LinkHops:
        incoming = self.metasurface.with_reflection_errors(hops[sender])
        outgoing = hops[1 - sender]
        if sender == 1:
            direct = direct.transposed().conjugated() if self._hermitian else direct.transposed()
        return incoming, outgoing.conjugated() if self._hermitian else outgoing, direct

    def radiate(self, side: int, slot: int, samples: np.ndarray) -> None:
        amplitude = self._tx_amplitudes[min(side, 1)]
        self._front_end.radiate(side, slot, samples if amplitude == 1 else amplitude * samples)

    def expect_data(self, slots: int) -> None:
        """Does part of `deliver`'s work ahead of time."""
        samples = slots * math.prod(self.surface.band) * self.on_air.link[1].antennas
        self.on_air.noise.draw_ahead(min(samples, _MOST_NOISE_AHEAD))
        if self.metasurface.responses is not None:
            self.reflected()

    def deliver(self, slot: int, samples: np.ndarray, place: int = 0) -> np.ndarray:
        """What a pair's receiver hears of the sender's samples, scaled to noise of unit variance."""
        on_air = self.pairs_on_air[place]
        sent = np.multiply(samples, on_air.data_noise_var**-0.5, dtype=complex)
        by_subcarrier = sent.reshape(len(samples), *self.surface.band, -1).swapaxes(0, -2)
        arrived = self.metasurface.carry(on_air.link, by_subcarrier, slot, on_air.first_slot)
        heard = np.ascontiguousarray(arrived.swapaxes(0, -2)).reshape(len(samples), -1)
        heard += on_air.noise.take(*heard.shape)
        parts = heard.view(float)
        parts.clip(-_SATURATION, _SATURATION, out=parts)
        return heard

    def reflected(self, place: int = 0) -> Reflected:
        """A pair's link under the configuration that the elements hold."""
        return self.metasurface.reflected(self.pairs_on_air[place].link)
