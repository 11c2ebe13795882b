"""The emulated board. The firmware holds one side of it (states in, ADC codes out), the air the other.

Amplitudes are relative to a UE's full transmit power, so channels keep their own scale and only the noise varies.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hw_model.channel.propagation import Hop, Medium, PairChannels
from hw_model.front_end import combining as front_end
from hw_model.front_end.adc import AdcBurst
from hw_model.front_end.quantizer import loading
from hw_model.noise import NoiseStream
from hw_model.surface.design import Surface
from hw_model.surface.impairments import Impairments
from hw_model.surface.reflected import Reflected
from hw_model.surface.stepping import PatternScan

_SATURATION = 1e13
"""Of a UE's receiver, far above any real signal: whatever the input, what it hears fits into a message."""
_MOST_NOISE_AHEAD = 2**18
"""Samples, which take a few milliseconds. More would keep the sender's first block waiting."""


@dataclass(slots=True)
class _Listening:
    """The slots that the chains are converting."""

    incoming: front_end.Incoming
    selection: np.ndarray
    first_slot: int
    burst_slots: int
    sent: np.ndarray
    sent_by: list[np.ndarray]
    """Each UE's columns of `sent`."""
    noise: np.ndarray
    filled: list[int]
    """The slots that each UE has sent so far."""
    converted: int = 0


class Board:
    """Samples cross both sides as (slots, subcarriers · antennas or chains)."""

    def __init__(
        self,
        surface: Surface,
        source: Medium,
        noise_var: float,
        seed: int,
        hermitian: bool,
        impairments: Impairments | None = None,
        noise_error_db: float = 0,
        switch_slots: float = 0,
    ) -> None:
        """The elements take `switch_slots` to settle in an absorption profile."""
        self._switch_slots = switch_slots
        self.surface = surface
        self.true_noise_var = noise_var
        self.noise_var = noise_var * 10 ** (noise_error_db / 10)
        """As the firmware is told it."""
        self.impairments = impairments
        self._source = source
        self._seed = seed
        self._hermitian = hermitian
        self._subcarriers = math.prod(surface.band)
        self._guides = surface.waveguide.conj() * (impairments.receive if impairments else 1)
        self._unit_step = loading(surface.adc_bits)[0]
        self._listening: _Listening | None = None
        self._steps: PatternScan | None = None
        self._bursts: list[AdcBurst] = []
        self._profile_states: np.ndarray | None = None
        self._seen: np.ndarray | None = None
        self._staged: tuple[tuple[Hop, Hop], Hop, int] | None = None
        # What follows from a hop is kept, for those of a pair that stay the same from frame to frame.
        self._coupled = lru_cache(2)(self._couple)
        self._with_errors = lru_cache(1)(self._add_reflection_errors)
        self._through_profiles = lru_cache(2)(self._pass_through_profiles)
        self._hops_of_link: tuple[Hop, Hop, Hop] | None = None
        self._reflected: Reflected | None = None
        self.reflecting: np.ndarray | None = None
        """The elements' responses, (elements,) or (K, elements); None while they absorb."""

    # The firmware's side.

    def absorb(self, states: np.ndarray, selection: np.ndarray, first_slot: int, burst_slots: int) -> None:
        surface = self.surface
        if states is not self._profile_states:
            if states.ndim != 3 or states.shape[::2] != (surface.blocks, surface.group):
                raise ValueError(f"profiles must be shaped ({surface.blocks}, profiles, {surface.group})")
            self._profiles = surface.absorption.coefficients(states)
            self._profile_states = states
            self._through_profiles.cache_clear()
            self._seen = None
        own_guides = np.arange(surface.chains) % surface.blocks
        if selection.shape[1] != surface.chains or (selection // states.shape[1] != own_guides).any():
            raise ValueError("each chain must use a profile of its own waveguide")
        if self._seen is None:
            self._seen = np.concatenate([self._through_profiles(hop) for hop in self.scene.hops], axis=-1)
        gains = self.impairments.chain_gains(first_slot) if self.impairments else np.ones(surface.chains, complex)
        sent = np.zeros((len(selection), self._subcarriers, self._departure.shape[1]), complex)
        noise = self._noise.take(len(selection), self._subcarriers * surface.chains) * self.true_noise_var**0.5
        incoming = front_end.Incoming(
            seen=self._seen, doppler=self._doppler, departure=self._departure, chain_gains=gains
        )
        pause_slots = surface.pause_slots(selection, self._switch_slots)
        self._listening = _Listening(
            incoming=incoming.with_pauses(pause_slots, len(selection), age=first_slot - self._first_slot),
            selection=selection,
            first_slot=first_slot,
            burst_slots=burst_slots,
            sent=sent,
            sent_by=[sent[..., columns] for columns in self._columns],
            noise=noise,
            filled=[0, 0],
        )
        self._bursts = []
        self.reflecting = None

    def _pass_through_profiles(self, hop: Hop) -> np.ndarray:
        """What a chain gets of each path under each profile: (subcarriers, waveguides · profiles, paths)."""
        blocks, profiles, group = self._profiles.shape
        paths = len(hop.doppler)
        guided = hop.by_path * self._guides
        by_guide = guided.reshape(-1, blocks, group).swapaxes(0, 1)
        seen = self._profiles @ by_guide.mT
        return np.ascontiguousarray(seen.reshape(blocks * profiles, paths, -1).transpose(2, 0, 1))

    def read_adc(self) -> list[AdcBurst]:
        bursts = self._bursts
        self._bursts = []
        return bursts

    def step_through(self, states: np.ndarray, first_slot: int, pattern_slots: int, pause_slots: float) -> None:
        """`first_slot` is the frame's."""
        self._steps = PatternScan(
            states, self.surface.reflection, first_slot=first_slot, pattern_slots=pattern_slots, pause_slots=pause_slots
        )
        self.reflecting = None

    def reflect(self, states: np.ndarray) -> np.ndarray:
        if states.shape != (self.surface.elements,):
            raise ValueError(f"the surface takes {self.surface.elements} states, not an array shaped {states.shape}")
        self.reflecting = self.surface.reflection.responses(states)
        self._reflected = None
        self._listening = None
        self._steps = None
        return self.reflecting

    # The air's side.

    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], sender: int, index: int, slot: int) -> None:
        """Draw the channels and noise of a pair's frame number `index`."""
        scene = self._source.draw(ues, antennas, index, slot)
        self._stage(scene, sender=sender, slot=slot, noise=NoiseStream([self._seed, *ues, index, 2]))

    def draw_ahead(self, ues: tuple[int, int], antennas: tuple[int, int], index: int) -> None:
        """For a source that keeps its last draw, and whose draws do not depend on the time."""
        self._source.draw(ues, antennas, index, 0)

    def draw_beacon(self, arrival: np.ndarray, snr: float) -> None:
        """A single antenna of unknown phase, at `snr` on an element, in the first UE's place; the second is silent."""
        rng = np.random.default_rng([self._seed, 0, 0, 6])
        beacon = Hop.fixed(arrival * np.sqrt(snr * self.true_noise_var) * np.exp(2j * np.pi * rng.random()))
        silent = Hop.fixed(0 * arrival)
        scene = PairChannels(hops=(beacon, silent), direct=Hop.fixed(np.zeros((1, 1))))
        self._stage(scene, sender=0, slot=0, noise=NoiseStream(rng))

    def _stage(self, scene: PairChannels, *, sender: int, slot: int, noise: NoiseStream) -> None:
        self._first_slot = slot
        self._noise = noise
        if self._staged == (scene.hops, scene.direct, sender):
            return
        self._staged = scene.hops, scene.direct, sender
        first, second = map(self._coupled, scene.hops)
        self.scene = scene._replace(hops=(first, second))
        antennas = (first.departure.shape[1], second.departure.shape[1])
        self._sender = sender
        self._hops_of_link = None
        self._reflected = None
        self._seen = None
        self._columns = slice(0, antennas[0]), slice(antennas[0], sum(antennas))
        self._doppler = np.concatenate([first.doppler, second.doppler])
        self._departure = np.zeros((len(self._doppler), sum(antennas)), complex)
        self._departure[: len(first.doppler), self._columns[0]] = first.departure
        self._departure[len(first.doppler) :, self._columns[1]] = second.departure

    def _couple(self, hop: Hop) -> Hop:
        return replace(hop, arrival=self.impairments.couple(hop.arrival)) if self.impairments else hop

    def radiate(self, side: int, slot: int, samples: np.ndarray) -> None:
        """One UE's next samples. A burst is converted once both UEs' samples cover it."""
        listening = self._listening
        if listening is None:
            return
        offset = slot - listening.first_slot
        stop = offset + len(samples)
        listening.sent_by[side][offset:stop] = samples.reshape(len(samples), self._subcarriers, -1)
        listening.filled[side] = stop
        self._convert_covered(listening)

    def _convert_covered(self, listening: _Listening) -> None:
        while listening.converted < len(listening.sent):
            start = listening.converted
            end = min(start + listening.burst_slots, len(listening.sent))
            if end > min(listening.filled):
                return
            codes, step = front_end.listen(
                listening.incoming,
                selection=listening.selection[start:end],
                sent=listening.sent[start:end],
                noise=listening.noise[start:end],
                age=listening.first_slot - self._first_slot + start,
                bits=self.surface.adc_bits,
                unit_step=self._unit_step,
            )
            self._bursts.append(AdcBurst(codes, step))
            listening.converted = end

    def expect_data(self, slots: int) -> None:
        """Does part of `deliver`'s work ahead of time."""
        antennas = self.scene.hops[1 - self._sender].departure.shape[1]
        self._noise.draw_ahead(min(slots * self._subcarriers * antennas, _MOST_NOISE_AHEAD))
        if self.reflecting is not None:
            self.reflected()

    def deliver(self, slot: int, samples: np.ndarray) -> np.ndarray:
        """What the receiver hears of the sender's samples, scaled to noise of unit variance."""
        hops = self.hops_of_link()
        by_subcarrier = samples.reshape(len(samples), *self.surface.band, -1).swapaxes(0, -2)
        sent = np.multiply(by_subcarrier, self.true_noise_var**-0.5, dtype=complex, order="C")
        if self._steps:
            arrived = self._steps.carry(hops, sent, slot)
        else:
            way = hops[2] if self.reflecting is None else self.reflected()
            arrived = way.carry(sent, slot - self._first_slot)
        heard = np.ascontiguousarray(arrived.swapaxes(0, -2)).reshape(len(samples), -1)
        heard += self._noise.take(*heard.shape)
        parts = heard.view(float)
        parts.clip(-_SATURATION, _SATURATION, out=parts)
        return heard

    def reflected(self) -> Reflected:
        """Under the states that the elements hold."""
        assert self.reflecting is not None
        if self._reflected is None:
            self._reflected = Reflected.build(self.hops_of_link(), self.reflecting)
        return self._reflected

    def hops_of_link(self) -> tuple[Hop, Hop, Hop]:
        """Sender to surface; surface to receiver, transposed; sender to receiver. The first has all errors."""
        self._hops_of_link = self._hops_of_link or self._find_hops_of_link()
        return self._hops_of_link

    def _add_reflection_errors(self, hop: Hop) -> Hop:
        return replace(hop, arrival=self.impairments.reflection[:, None] * hop.arrival) if self.impairments else hop

    def _find_hops_of_link(self) -> tuple[Hop, Hop, Hop]:
        incoming = self._with_errors(self.scene.hops[self._sender])
        outgoing = self.scene.hops[1 - self._sender]
        direct = self.scene.direct
        if self._sender == 1:
            direct = direct.transposed().conjugated() if self._hermitian else direct.transposed()
        return incoming, outgoing.conjugated() if self._hermitian else outgoing, direct
