"""One UE's channel to another, as filter taps over the samples' time."""

import math
from functools import lru_cache
from typing import NamedTuple, TypeGuard

import numpy as np

from hw_model.capabilities import MediumCan
from hw_model.channel.hop import LinkHops
from hw_model.channel.medium import Medium, PlayedMedium
from hw_model.channel.traced import TracedMedium
from hw_model.stream.band import Band
from hw_model.stream.fir import Fir, Piece
from hw_model.stream.schedule import Draw, SurfaceSchedule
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
    """From one draw to the next, of a time-correlated medium that moves."""
    follows_frames: bool
    """Whether a frame's number decides its channel."""


class StreamLink:
    """Pieces of taps follow from the schedule and a fixed grid of times alone, and never from a block's ends."""

    def __init__(
        self, band: Band, metasurface: Metasurface, schedule: SurfaceSchedule, route: Route, timing: Timing
    ) -> None:
        """`metasurface` is built on the band's surface."""
        self._medium = band.medium
        self._played = band.medium if _is_drawn_by_spans(band.medium) else None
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
        self._drawn = lru_cache(2)(self._draw)
        self._piece = Piece(0, 0, 1, np.empty(0))
        self._still: tuple[LinkHops, np.ndarray | None] | None = None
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
        draw = stretch.draws.get(self._route.ues, Draw()) if self._timing.follows_frames else Draw()
        slots = [0 if self._is_correlated else draw.slot]
        if redraw_slots := self._timing.redraw_slots:
            period = redraw_slots * self._timing.samples_per_slot
            number = math.floor(start / period)
            stop = min(stop, max(math.ceil((number + 1) * period), start + 1))
            slots = [number * redraw_slots] if self._played else [number * redraw_slots, (number + 1) * redraw_slots]
        ends = [self._drawn(draw.number, slot) for slot in slots]
        if self._still and self._still[0] is ends[0] and self._still[1] is stretch.states:
            return self._piece._replace(start=start, stop=stop)
        responses = self._dark if stretch.states is None else self._metasurface.codebook.responses(stretch.states)
        by_slot = {slot: Reflected.build(hops, responses) for slot, hops in zip(slots, ends, strict=True)}
        if len(slots) == 1 and (still := by_slot[slots[0]].still) is not None:
            self._still = ends[0], stretch.states
            return Piece(start, stop, 1, self._taps_of(still[None]))
        self._still = None
        return self._moving(by_slot, range(start, stop))

    def _draw(self, number: int, slot: int) -> LinkHops:
        """They count their time from `slot`."""
        ues, antennas, sender, _, hermitian, _ = self._route
        if self._played:
            channels = self._played.during(ues, antennas, range(slot, slot + (self._timing.redraw_slots or 0) + 1))
        else:
            channels = self._medium.draw(ues, antennas, number, slot)
        return self._metasurface.link_of(channels, sender, hermitian)

    def _moving(self, by_slot: dict[int, Reflected], samples: range) -> Piece:
        """Of two draws, each is carried by its Doppler shifts, and one fades into the other: directions change too."""
        samples_per_slot = self._timing.samples_per_slot
        fastest = max(map(_greatest_doppler, by_slot.values())) / samples_per_slot
        step = len(samples) if fastest * len(samples) <= _KNOT_PHASE else max(int(_KNOT_PHASE / fastest), 1)
        paths = max(len(hop.doppler) for each in by_slot.values() for hop in (each.incoming, each.outgoing))
        values = max(self._to_taps.shape) * max(self._route.antennas) * paths
        steps = min(math.ceil(len(samples) / step), _MOST_KNOT_VALUES // values + 1)
        knot_slots = (samples.start + step * np.arange(steps + 1)) / samples_per_slot
        taps, *later = (self._taps_of(each.at_each(knot_slots - slot)) for slot, each in by_slot.items())
        if later:
            first_slot, last_slot = by_slot
            shares = (knot_slots - first_slot) / (last_slot - first_slot)
            taps += shares.reshape(-1, 1, 1, 1) * (later[0] - taps)
        return Piece(samples.start, min(samples.stop, samples.start + steps * step), step, taps)

    def _taps_of(self, channel: np.ndarray) -> np.ndarray:
        """From (knots, frequencies if any, receiving, sending)."""
        receiving, sending = self._route.used
        used = channel.reshape(len(channel), -1, *channel.shape[-2:])[..., :receiving, :sending]
        taps = np.tensordot(used, self._to_taps, axes=(1, 0))
        return np.ascontiguousarray(taps, np.complex64)


def _greatest_doppler(link: Reflected) -> float:
    """In radians per slot."""
    incoming, outgoing, direct = (abs(hop.doppler).max() for hop in (link.incoming, link.outgoing, link.direct))
    return max(incoming + outgoing, direct)


def _is_drawn_by_spans(medium: Medium) -> TypeGuard[PlayedMedium]:
    """Sampled matrices have no Doppler shifts at an instant, and snapshots that are far apart must not be mixed."""
    return isinstance(medium, PlayedMedium) and not (isinstance(medium, TracedMedium) and medium.interpolates)
