"""Samples that share one clock: from a UE to its peer, from a base station to its users, or from them to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hw_model.stream.link import StreamLink
from hw_model.stream.noise import ThermalNoise
from risemu.bridging.ports import QUEUE_SAMPLES, ReceiverPort, TransmitterPort, energy_of

_LEVEL_SAMPLES = 2**16
"""That are not zero, before a transmitter's level is judged."""
_FAR_DB = 10


@dataclass
class Transmitter:
    ue: int
    ports: list[TransmitterPort]
    samples: int = 0
    _energy: float = 0
    _sounding: int = 0

    def take(self, count: int) -> list[np.ndarray]:
        blocks = [port.queue.take(count) for port in self.ports]
        self.samples += count
        self._energy += sum(map(energy_of, blocks))
        self._sounding += max(int(np.count_nonzero(block.view(np.int64))) for block in blocks)
        return blocks

    @property
    def is_level_known(self) -> bool:
        return self._sounding >= _LEVEL_SAMPLES

    @property
    def rms(self) -> float:
        """Of all antennas together, while it sends: a radio pads its pauses with zeros."""
        return math.sqrt(self._energy / self._sounding) if self._sounding else 0

    def level_warning(self, tx_rms: float) -> str | None:
        if not self.rms:
            return f"UE {self.ue}'s transmitter sent nothing but zeros" if self.samples else None
        excess_db = 20 * math.log10(self.rms / tx_rms)
        if abs(excess_db) < _FAR_DB:
            return None
        return (
            f"the level of UE {self.ue}'s transmitter is an RMS of {self.rms:.3g}, {abs(excess_db):.0f} dB "
            f"{'above' if excess_db > 0 else 'below'} --tx-rms {tx_rms:g}, and so is its power against "
            f"radio.tx_power_dbm; --tx-rms {self.rms:.3g} makes them agree"
        )


@dataclass
class Receiver:
    ue: int
    ports: list[ReceiverPort]
    noises: list[ThermalNoise]
    links: dict[int, StreamLink]
    """By sender."""
    samples: int = 0
    signal_energy: float = 0
    """In the mean over its antennas."""

    def hear(self, sent: dict[int, list[np.ndarray]], clock: int, count: int) -> None:
        heard = np.zeros((len(self.ports), count), np.complex64)
        for sender, link in self.links.items():
            link.carry(sent[sender], clock, heard)
        self.samples += count
        self.signal_energy += energy_of(heard) / len(heard)
        for port, noise, samples in zip(self.ports, self.noises, heard, strict=True):
            noise.add_to(samples)
            port.queue.put(samples)


@dataclass
class Direction:
    """It gives out as many samples as it has taken in, and waits for the slowest of its radios."""

    transmitters: list[Transmitter]
    receivers: list[Receiver]
    clock: int = 0
    """The air time of its next sample."""
    skipped: int = 0

    def ready(self) -> int:
        """How many samples could pass now."""
        if any(len(port.queue) >= QUEUE_SAMPLES for receiver in self.receivers for port in receiver.ports):
            return 0
        return min(len(port.queue) for transmitter in self.transmitters for port in transmitter.ports)

    def advance(self, count: int) -> None:
        sent = {transmitter.ue: transmitter.take(count) for transmitter in self.transmitters}
        for receiver in self.receivers:
            receiver.hear(sent, self.clock, count)
        self.clock += count

    def skip_to(self, clock: int) -> None:
        self.skipped += clock - self.clock
        self.clock = clock

    def tell_whom_it_awaits(self, tell: Callable[[str], None]) -> None:
        for receiver in self.receivers:
            for outlet in receiver.ports:
                if len(outlet.queue) >= QUEUE_SAMPLES:
                    return tell(f"waiting for UE {receiver.ue}'s receiver to ask at {outlet.url}")
        for transmitter in self.transmitters:
            for inlet in transmitter.ports:
                if not inlet.queue:
                    return tell(f"waiting for UE {transmitter.ue}'s transmitter at {inlet.url}")
