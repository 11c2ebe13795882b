"""The emulated board. The firmware holds one side of it (states in, ADC codes out), the air the other.

Amplitudes are relative to a UE's full transmit power, so channels keep their own scale and only the noise varies.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hw_model import front_end
from hw_model.adc import AdcBurst
from hw_model.impairments import Impairments
from hw_model.propagation import ChannelSource, Hop, Reflected, Scene, gaussian
from hw_model.quantizer import loading
from hw_model.stepping import Steps
from hw_model.surface import Surface

_SATURATION = 1e13
"""Of a UE's receiver, far above any real signal: whatever the input, what it hears fits into a message."""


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
        source: ChannelSource,
        noise_var: float,
        seed: int,
        hermitian: bool,
        impairments: Impairments | None = None,
        noise_error_db: float = 0,
    ) -> None:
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
        self._steps: Steps | None = None
        self._bursts: list[AdcBurst] = []
        self._profile_states: np.ndarray | None = None
        self._seen: np.ndarray | None = None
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
            self._seen = None
        own_guides = np.arange(surface.chains) % surface.blocks
        if selection.shape[1] != surface.chains or (selection // states.shape[1] != own_guides).any():
            raise ValueError("each chain must use a profile of its own waveguide")
        if self._seen is None:
            arrivals = self._guides[..., None] * np.concatenate([hop.arrival for hop in self.scene.hops], axis=-1)
            blocks = arrivals.reshape(self._subcarriers, surface.blocks, surface.group, -1)
            self._seen = (self._profiles @ blocks).reshape(self._subcarriers, -1, arrivals.shape[-1])
        gains = self.impairments.chain_gains(first_slot) if self.impairments else np.ones(surface.chains, complex)
        sent = np.zeros((len(selection), self._subcarriers, self._departure.shape[1]), complex)
        noise = gaussian(self._noise, len(selection), self._subcarriers * surface.chains, variance=self.true_noise_var)
        self._listening = _Listening(
            incoming=front_end.Incoming(seen=self._seen, turn=self._turn, departure=self._departure, chain_gains=gains),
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

    def read_adc(self) -> list[AdcBurst]:
        bursts = self._bursts
        self._bursts = []
        return bursts

    def step_through(self, states: np.ndarray, first_slot: int, pattern_slots: int, pause_slots: float) -> None:
        """`first_slot` is the frame's."""
        self._steps = Steps(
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
        self._stage(scene, sender=sender, slot=slot, noise=np.random.default_rng([self._seed, *ues, index, 2]))

    def draw_beacon(self, arrival: np.ndarray, snr: float) -> None:
        """A single antenna of unknown phase, at `snr` on an element, in the first UE's place; the second is silent."""
        rng = np.random.default_rng([self._seed, 0, 0, 6])
        beacon = Hop.fixed(arrival * np.sqrt(snr * self.true_noise_var) * np.exp(2j * np.pi * rng.random()))
        silent = Hop.fixed(0 * arrival)
        scene = Scene(hops=(beacon, silent), direct=Hop.fixed(np.zeros((1, 1))))
        self._stage(scene, sender=0, slot=0, noise=rng)

    def _stage(self, scene: Scene, *, sender: int, slot: int, noise: np.random.Generator) -> None:
        first, second = scene.hops
        if self.impairments:
            first, second = (replace(hop, arrival=self.impairments.couple(hop.arrival)) for hop in scene.hops)
        self.scene = scene._replace(hops=(first, second))
        antennas = (first.departure.shape[1], second.departure.shape[1])
        self._sender = sender
        self._hops_of_link = None
        self._reflected = None
        self._first_slot = slot
        self._seen = None
        self._noise = noise
        self._columns = slice(0, antennas[0]), slice(antennas[0], sum(antennas))
        self._turn = np.concatenate([first.turn, second.turn])
        self._departure = np.zeros((len(self._turn), sum(antennas)), complex)
        self._departure[: len(first.turn), self._columns[0]] = first.departure
        self._departure[len(first.turn) :, self._columns[1]] = second.departure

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

    def deliver(self, slot: int, samples: np.ndarray) -> np.ndarray:
        """What the receiver hears of the sender's samples, scaled to noise of unit variance."""
        incoming, outgoing, direct = self.hops_of_link()
        age = slot - self._first_slot
        sent = np.moveaxis(samples.reshape(len(samples), *self.surface.band, -1), 0, -2)
        heard = self._steps.carry((incoming, outgoing, direct), sent, slot) if self._steps else direct.carry(sent, age)
        if self.reflecting is not None:
            heard += self.reflected().carry(sent, age)
        heard = np.ascontiguousarray(np.moveaxis(heard, -2, 0).reshape(len(samples), -1))
        heard = heard / np.sqrt(self.true_noise_var) + gaussian(self._noise, *heard.shape)
        return heard.view(float).clip(-_SATURATION, _SATURATION).view(complex)

    def reflected(self) -> Reflected:
        """Under the states that the elements hold."""
        assert self.reflecting is not None
        if self._reflected is None:
            incoming, outgoing, _ = self.hops_of_link()
            self._reflected = Reflected.build(incoming, outgoing, self.reflecting)
        return self._reflected

    def hops_of_link(self) -> tuple[Hop, Hop, Hop]:
        """Sender to surface; surface to receiver, transposed; sender to receiver. The first has all errors."""
        self._hops_of_link = self._hops_of_link or self._find_hops_of_link()
        return self._hops_of_link

    def _find_hops_of_link(self) -> tuple[Hop, Hop, Hop]:
        incoming = self.scene.hops[self._sender]
        outgoing = self.scene.hops[1 - self._sender]
        if self.impairments:
            incoming = replace(incoming, arrival=self.impairments.reflection[:, None] * incoming.arrival)
        direct = self.scene.direct
        if self._sender == 1:
            direct = direct.transposed().conjugated() if self._hermitian else direct.transposed()
        return incoming, outgoing.conjugated() if self._hermitian else outgoing, direct
