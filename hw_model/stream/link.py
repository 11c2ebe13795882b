"""One UE's channel to another, as filter taps over the samples' time."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hw_model.capabilities import MediumCan
from hw_model.channel.hop import LinkHops
from hw_model.channel.medium import PlayedMedium
from hw_model.stream.band import Band
from hw_model.stream.fir import Fir, Piece
from hw_model.stream.schedule import Draw, Stretch, SurfaceSchedule
from hw_model.surface.metasurface import Metasurface
from hw_model.surface.reflected import Reflected

_KNOT_PHASE = 0.2
"""Radians that the fastest path turns between two knots. A straight line between them is right to −46 dB."""
_MOST_KNOT_VALUES = 2**17
"""Of a piece: knots times frequencies times antennas and paths, which bounds the memory."""


class Route(NamedTuple):
    ues: tuple[int, int]
    antennas: tuple[int, int]
    """Of the two UEs in the medium."""
    sender: int
    """0 or 1."""
    used: tuple[int, int]
    """The first so many of the receiver's antennas, and of the sender's."""
    hermitian: bool
    gain: float


class Timing(NamedTuple):
    samples_per_slot: float
    redraw_slots: int | None
    """How long the Doppler shifts may carry one draw of a medium that moves."""
    follows_frames: bool
    """Whether a frame's number decides its channel."""


class _Drawn(NamedTuple):
    hops: LinkHops
    slot: int
    """From which the hops count their time."""


class StreamLink:
    """Pieces of taps follow from the schedule and a fixed grid of times alone, and never from a block's ends."""

    def __init__(
        self, band: Band, metasurface: Metasurface, schedule: SurfaceSchedule, route: Route, timing: Timing
    ) -> None:
        """`metasurface` is built on the band's surface."""
        self._medium = band.medium
        self._played = band.medium if isinstance(band.medium, PlayedMedium) else None
        self._is_correlated = MediumCan.STAY_CORRELATED in band.medium.part.can
        self._to_taps = route.gain * band.design.matrix
        self._metasurface = metasurface
        self._dark = np.zeros(band.surface.elements, complex)
        self._schedule = schedule
        self._route = route
        self._timing = timing
        self.latency = band.design.latency
        self.taps = self._to_taps.shape[1]
        self._fir = Fir(route.used[1], self.taps)
        self._drawn = lru_cache(1)(self._draw)
        self._piece = Piece(0, 0, 1, np.empty(0))
        self._still: tuple[_Drawn, np.ndarray | None] | None = None
        """What the piece was made of, if it holds for as long as they do."""

    def carry(self, sent: list[np.ndarray], clock: int, heard: np.ndarray) -> None:
        """Adds what arrives of each antenna's samples to `heard` (antennas, samples), from the time `clock` on."""
        count = heard.shape[1]
        self._fir.feed(sent)
        done = 0
        while done < count:
            if self._piece.stop <= clock + done:
                self._piece = self._piece_from(clock + done)
            part = range(done, min(self._piece.stop - clock, count))
            self._fir.add(self._piece, clock, part, heard)
            done = part.stop

    def _piece_from(self, start: int) -> Piece:
        stretch = self._schedule.at(start)
        stop = stretch.stop
        first_slot = 0
        if redraw_slots := self._timing.redraw_slots:
            period = redraw_slots * self._timing.samples_per_slot
            number = math.floor(start / period)
            first_slot = number * redraw_slots
            stop = min(stop, max(math.ceil((number + 1) * period), start + 1))
        draw = stretch.draws.get(self._route.ues, Draw()) if self._timing.follows_frames else Draw()
        drawn = self._drawn(draw.number, first_slot if self._is_correlated else draw.slot)
        if self._still and self._still[0] is drawn and self._still[1] is stretch.states:
            return self._piece._replace(start=start, stop=stop)
        reflected = Reflected.build(drawn.hops, self._responses(stretch))
        if reflected.still is None:
            self._still = None
            return self._moving(reflected, range(start, stop), drawn.slot)
        self._still = drawn, stretch.states
        return Piece(start, stop, 1, self._taps_of(reflected.still[None]))

    def _responses(self, stretch: Stretch) -> np.ndarray:
        return self._dark if stretch.states is None else self._metasurface.codebook.responses(stretch.states)

    def _draw(self, number: int, slot: int) -> _Drawn:
        ues, antennas, sender, _, hermitian, _ = self._route
        slots = self._timing.redraw_slots or 0
        if self._played:
            channels = self._played.during(ues, antennas, range(slot, slot + slots + 1))
        else:
            slot += slots // 2 if self._is_correlated else 0  # from the middle, the paths are carried half as far
            channels = self._medium.draw(ues, antennas, number, slot)
        return _Drawn(self._metasurface.link_of(channels, sender, hermitian), slot)

    def _moving(self, reflected: Reflected, samples: range, first_slot: int) -> Piece:
        samples_per_slot = self._timing.samples_per_slot
        hops = reflected.incoming, reflected.outgoing, reflected.direct
        incoming, outgoing, direct = (abs(hop.doppler).max() for hop in hops)
        fastest = max(incoming + outgoing, direct) / samples_per_slot
        step = max(int(min(_KNOT_PHASE / fastest, len(samples))), 1)
        values = max(self._to_taps.shape) * max(self._route.antennas) * max(len(hop.doppler) for hop in hops)
        steps = min(math.ceil(len(samples) / step), _MOST_KNOT_VALUES // values + 1)
        slots = (samples.start + step * np.arange(steps + 1)) / samples_per_slot - first_slot
        stop = min(samples.stop, samples.start + steps * step)
        return Piece(samples.start, stop, step, self._taps_of(reflected.at_each(slots)))

    def _taps_of(self, channel: np.ndarray) -> np.ndarray:
        """From (knots, frequencies if any, receiving, sending)."""
        receiving, sending = self._route.used
        used = channel.reshape(len(channel), -1, *channel.shape[-2:])[..., :receiving, :sending]
        taps = np.tensordot(used, self._to_taps, axes=(1, 0))
        return np.ascontiguousarray(taps, np.complex64)
