"""The bridge's loop: one thread serves every socket, and takes each direction forward as its samples come."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

import zmq

from hw_model.stream.noise import ThermalNoise
from hw_model.stream.schedule import SurfaceSchedule
from risemu.bridging.air import Levels, Links
from risemu.bridging.direction import Direction, Receiver, Transmitter
from risemu.bridging.ports import QUEUE_SAMPLES, ReceiverPort, TransmitterPort
from risemu.bridging.radios import Radios
from risemu.formats.notes import tell

BAD_REPLIES = ("not_whole", "too_large", "not_finite")
_STEP_SAMPLES = 2**17
_STEP_S = 0.01
"""A step is at most so many samples and so much air time. Shorter ones cost more calls; longer ones gain nothing."""
_OPEN_REQUESTS = 4
"""To a fast transmitter, which hides the round trip. A slow one gets one at a time: a request that meets a radio which
has just closed resets the connection, and with it what that radio had not yet sent."""
_POLL_MS = 50
_PATIENCE_S = 5
"""Before it says whom it waits for."""
_NOISE_STREAM = 8


class Relay:
    def __init__(self, context: zmq.Context, radios: Radios, links: Links, levels: Levels, seed: int) -> None:
        """Opens the sockets. Raises InputError or RunError."""
        self.levels = levels
        self.warnings: dict[object, str] = {}
        """By what they are about, so that each is given once."""
        self.bad_replies = Counter[tuple[int, str]]()
        new_port = partial(TransmitterPort, context, most_open=_OPEN_REQUESTS if levels.is_fast else 1)
        self.transmitters = {
            ue: Transmitter(ue, [new_port(url, on_bad_reply=partial(self._count, ue, url)) for url in urls])
            for ue, urls in radios.tx.items()
        }
        self.outlets = {ue: [ReceiverPort(context, url) for url in urls] for ue, urls in radios.rx.items()}
        self._inlets = [port for transmitter in self.transmitters.values() for port in transmitter.ports]
        self._outlets = [port for ports in self.outlets.values() for port in ports]
        self.directions = self._directions_of(links, seed)
        self._first_sample_at = math.nan
        self._last_sample_at = math.nan

    def _directions_of(self, links: Links, seed: int) -> list[Direction]:
        """Receivers that hear the same transmitters share a direction."""
        by_senders: dict[tuple[int, ...], list[Receiver]] = {}
        for ue, ports in self.outlets.items():
            own = {sender: link for (sender, receiver), link in links.items() if receiver == ue}
            seeds = ([seed, ue, antenna, 0, _NOISE_STREAM] for antenna in range(len(ports)))
            noises = [ThermalNoise(each, self.levels.noise_rms) for each in seeds]
            by_senders.setdefault(tuple(own), []).append(Receiver(ue, ports, noises, own))
        return [Direction([self.transmitters[ue] for ue in ues], receivers) for ues, receivers in by_senders.items()]

    @property
    def bound_urls(self) -> dict[int, list[str]]:
        return {ue: [port.url for port in ports] for ue, ports in self.outlets.items()}

    @property
    def clock(self) -> int:
        """Of the direction that is furthest."""
        return max((direction.clock for direction in self.directions), default=0)

    @property
    def wall_s(self) -> float:
        """From the first sample that passed to the last."""
        return self._last_sample_at - self._first_sample_at

    def warn(self, about: object, text: str) -> None:
        if about not in self.warnings:
            self.warnings[about] = text
            logging.getLogger("risemu").warning("warning: %s", text)

    def serve(self, schedule: SurfaceSchedule, is_stopped: Callable[[], bool], last_clock: int) -> None:
        """Until it is stopped, or every receiver has had all samples before `last_clock`."""
        step = min(_STEP_SAMPLES, math.ceil(_STEP_S * self.levels.sample_rate_hz))
        moved_at = [time.monotonic()] * len(self.directions)
        has_moved = False
        while not is_stopped() and not self._has_delivered(last_clock):
            self._exchange(0 if has_moved else _POLL_MS)
            has_moved = False
            for number, direction in enumerate(self.directions):
                if direction.clock < schedule.start and direction.ready():
                    self._catch_up(direction)
                if count := min(direction.ready(), step, last_clock - direction.clock):
                    self._advance(direction, count)
                    moved_at[number] = self._last_sample_at
                    has_moved = True
                elif direction.clock < last_clock and time.monotonic() - moved_at[number] > _PATIENCE_S:
                    direction.tell_whom_it_awaits(tell)
            schedule.forget(slowest=min(each.clock for each in self.directions), fastest=self.clock)

    def _has_delivered(self, last_clock: int) -> bool:
        has_passed = all(direction.clock >= last_clock for direction in self.directions)
        return has_passed and not any(port.has_samples for port in self._outlets)

    def _exchange(self, timeout_ms: int) -> None:
        """A request is read only when there are samples for it, and a reply only when there is room."""
        for inlet in self._inlets:
            inlet.ask()
        watched = [inlet.monitor for inlet in self._inlets]
        watched += [inlet.socket for inlet in self._inlets if len(inlet.queue) < QUEUE_SAMPLES]
        watched += [outlet.socket for outlet in self._outlets if outlet.has_samples]
        ready = dict(zmq.zmq_poll([(socket, zmq.POLLIN) for socket in watched], timeout_ms))
        for outlet in self._outlets:
            if outlet.socket in ready:
                outlet.answer()
        for inlet in self._inlets:
            if inlet.socket in ready:
                inlet.receive()
            inlet.follow_connection(has_news=inlet.monitor in ready)

    def _advance(self, direction: Direction, count: int) -> None:
        if not self.clock:
            self._first_sample_at = time.monotonic()
        direction.advance(count)
        self._last_sample_at = time.monotonic()
        for transmitter in direction.transmitters:
            if transmitter.is_level_known:
                self.check_level(transmitter)

    def check_level(self, transmitter: Transmitter) -> None:
        if warning := transmitter.level_warning(self.levels.tx_rms):
            self.warn((transmitter.ue, "level"), warning)

    def _catch_up(self, direction: Direction) -> None:
        """Holding the other directions up instead would let one absent radio stop them all."""
        ue = direction.transmitters[0].ue
        behind_s = (self.clock - direction.clock) / self.levels.sample_rate_hz
        self.warn(
            (ue, "behind"),
            f"UE {ue}'s samples came {behind_s:.3g} s of air time behind the others', longer than the surface's past "
            "is kept, and skipped ahead to their time; so this run may not repeat",
        )
        direction.skip_to(self.clock)

    def _count(self, ue: int, url: str, kind: str, text: str) -> None:
        self.bad_replies[ue, kind] += 1
        self.warn((ue, kind), f"UE {ue}'s transmitter at {url}: {text}")
