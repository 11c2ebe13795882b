"""The receive path as it really is: from the elements, through waveguides or sensors and RF chains, to ADC codes."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hw_model.channel.hop import Hop
from hw_model.front_end import combining
from hw_model.front_end.adc import AdcBurst
from hw_model.front_end.quantizer import loading
from hw_model.geometry import spans
from hw_model.surface.design import Surface
from hw_model.surface.impairments import Impairments


@dataclass(slots=True)
class _Listening:
    """The slots that the chains are converting."""

    incoming: combining.Incoming
    selection: np.ndarray
    first_slot: int
    age: int
    """Of the channels at that slot."""
    burst_slots: int
    noise: np.ndarray
    sent: np.ndarray
    sent_by: list[np.ndarray]
    """Each UE's columns of `sent`."""
    filled: list[int]
    """The slots that each UE has sent so far."""
    converted: int = 0


class _Profiles:
    """One set of absorption profiles. What they make of a hop is kept while the hop stays the same."""

    def __init__(self, design: Surface, guides: np.ndarray, states: np.ndarray) -> None:
        if states.ndim != 3 or states.shape[::2] != (design.blocks, design.group):
            raise ValueError(f"profiles must be shaped ({design.blocks}, profiles, {design.group})")
        self.states = states
        self._coefficients = design.absorption.coefficients(states)
        self._guides = guides
        self._seen = lru_cache(2)(self._see)
        self.paths = lru_cache(1)(self._join)

    def _see(self, hop: Hop) -> np.ndarray:
        """What a chain gets of each path under each profile: (subcarriers, waveguides · profiles, paths)."""
        blocks, profiles, group = self._coefficients.shape
        by_guide = (hop.by_path * self._guides).reshape(-1, blocks, group).swapaxes(0, 1)
        seen = self._coefficients @ by_guide.mT
        return np.ascontiguousarray(seen.reshape(blocks * profiles, len(hop.doppler), -1).transpose(2, 0, 1))

    def _join(self, hops: tuple[Hop, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All UEs' paths, as the first three fields of `Incoming`."""
        doppler = np.concatenate([hop.doppler for hop in hops])
        columns = spans([hop.antennas for hop in hops])
        departure = np.zeros((len(doppler), columns[-1].stop), complex)
        for hop, paths, antennas in zip(hops, spans([len(hop.doppler) for hop in hops]), columns, strict=True):
            departure[paths, antennas] = hop.departure
        return np.concatenate([self._seen(hop) for hop in hops], axis=-1), doppler, departure


class FrontEnd:
    def __init__(self, design: Surface, impairments: Impairments | None, switch_slots: float) -> None:
        """The elements take `switch_slots` to settle in an absorption profile."""
        self._design = design
        self._impairments = impairments
        self._switch_slots = switch_slots
        self._guides = design.waveguide.conj() * (impairments.receive if impairments else 1)
        self._profiles: _Profiles | None = None
        self._listening: _Listening | None = None
        self._bursts: list[AdcBurst] = []

    def listen(
        self,
        hops: tuple[Hop, ...],
        states: np.ndarray,
        selection: np.ndarray,
        noise: np.ndarray,
        *,
        first_slot: int,
        age: int,
        burst_slots: int,
    ) -> None:
        """At `first_slot`, the channels of `hops` have moved on by `age` slots."""
        design = self._design
        if not self._profiles or states is not self._profiles.states:
            self._profiles = _Profiles(design, self._guides, states)
        own_guides = np.arange(design.chains) % design.blocks
        if selection.shape[1] != design.chains or (selection // states.shape[1] != own_guides).any():
            raise ValueError("each chain must use a profile of its own waveguide")
        gains = self._impairments.chain_gains(first_slot) if self._impairments else np.ones(design.chains, complex)
        incoming = combining.Incoming(*self._profiles.paths(hops), chain_gains=gains)
        incoming = incoming.with_pauses(design.pause_slots(selection, self._switch_slots), len(selection), age)
        sent = np.zeros((len(selection), math.prod(design.band), incoming.departure.shape[1]), complex)
        sent_by = [sent[..., antennas] for antennas in spans([hop.antennas for hop in hops])]
        filled = [0] * len(hops)
        self._listening = _Listening(incoming, selection, first_slot, age, burst_slots, noise, sent, sent_by, filled)
        self._bursts = []

    def stop(self) -> None:
        self._listening = None

    def radiate(self, side: int, slot: int, samples: np.ndarray) -> None:
        """One UE's next samples. A burst is converted once all UEs' samples cover it."""
        listening = self._listening
        if listening is None:
            return
        offset = slot - listening.first_slot
        stop = offset + len(samples)
        listening.sent_by[side][offset:stop] = samples.reshape(len(samples), listening.sent.shape[1], -1)
        listening.filled[side] = stop
        while listening.converted < len(listening.sent):
            start = listening.converted
            end = min(start + listening.burst_slots, len(listening.sent))
            if end > min(listening.filled):
                return
            codes, step = combining.listen(
                listening.incoming,
                selection=listening.selection[start:end],
                sent=listening.sent[start:end],
                noise=listening.noise[start:end],
                age=listening.age + start,
                bits=self._design.adc_bits,
                unit_step=loading(self._design.adc_bits)[0],
            )
            self._bursts.append(AdcBurst(codes, step))
            listening.converted = end

    def read_adc(self) -> list[AdcBurst]:
        bursts = self._bursts
        self._bursts = []
        return bursts
