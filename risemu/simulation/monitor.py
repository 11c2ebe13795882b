"""Stand-ins for the firmware, the air and the radios, which do no signal processing but watch for unsafe steps."""

import random
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from protocol import feedback
from protocol import messages as msg
from protocol.actions import (
    Correction,
    DataOrder,
    Frame,
    HoldOrder,
    Layout,
    ScanOrder,
    SoundingOrder,
    TrainingOrder,
    UserStreams,
)
from protocol.fields import Burst
from protocol.roles.ue_role import PILOT_BLOCK_SLOTS
from protocol.timing import BackgroundTask, Stopwatch

_PILOT_SLOTS = (18, PILOT_BLOCK_SLOTS + 1, PILOT_BLOCK_SLOTS + 1)
NARROWBAND_UE = 51
"""With its peer, a pair that offers no subcarriers, and which a wideband controller must turn away."""
PLAIN_UE = 53
"""Likewise, a pair that does not offer `scans`, for a passive controller."""
SESSIONS_PER_LIFE = 10_000
"""A session's token tells which life of the controller issued it."""
_FAILING_PANEL = 0.03
_HELD_SHARE = 0.5
_POWER_SHARES = {1: (1,), 2: (0.5, 0.5), 3: (0.5, 0.25, 0.25)}
"""By the users served. Their stamps then add up to exactly one, if each was put on the air once."""


class Violation(Exception):
    """A safety or liveness property does not hold."""


def _stamp(life: int, frame: int, ue: int) -> complex:
    return complex(frame, 100 * life + ue)


def _correction(frame: int, ue: int) -> Correction:
    return Correction((frame % 64 + ue / 16) / 256, 0.0)


def _corrections(frame: Frame) -> tuple[Correction, ...]:
    return tuple(_correction(frame.number, ue) for ue in frame.ues)


def _check_feedback(frame: Frame, scan: ScanOrder) -> None:
    report = frame.feedback
    if report is None or report.mean_step != frame.number:
        raise Violation(f"the states of frame {frame.number} were chosen without its own feedback")
    bits_needed = 2 * scan.patterns * frame.subcarriers * (scan.bits or 0)
    if 8 * len(report.deviations or b"") < bits_needed or (not scan.bits and (report.best or 0) >= scan.patterns):
        raise Violation(f"a flawed feedback reached the firmware in frame {frame.number}")


class StampingRadio:
    """Fills every burst with the life, frame and UE that it was sent for."""

    def __init__(self, ue: int, syncs: bool = True, is_flawed: Callable[[], bool] = lambda: False) -> None:
        self._is_flawed = is_flawed
        self._ue = ue
        self._syncs = syncs
        self._subcarriers = 1

    def _check_steering(self, order: msg.Steering) -> None:
        if order.advance != (_correction(order.frame, self._ue).advance if self._syncs else None):
            raise Violation(f"UE {self._ue} was told to advance by {order.advance} in frame {order.frame}")

    def _check_heard(self, order: msg.Ready | msg.Scan, heard: np.ndarray, what: str) -> None:
        stamp = heard[0, 0]
        if heard.shape != (order.slots, self._subcarriers):
            raise Violation(f"UE {self._ue} heard {heard.shape} slots and subcarriers in frame {order.frame}")
        if (stamp.real, stamp.imag // 100) != (order.frame, order.session // SESSIONS_PER_LIFE):
            raise Violation(f"UE {self._ue} took another frame's {what} for that of frame {order.frame}")

    def _burst(self, order: msg.FrameStatus, slot: int, slots: int) -> Burst:
        return slot, np.full(
            (slots, self._subcarriers), _stamp(order.session // SESSIONS_PER_LIFE, order.frame, self._ue)
        )

    def probe(self, sound: msg.Sound, slot: int) -> Burst:
        self._check_steering(sound)
        self._subcarriers = sound.subcarriers or 1
        return self._burst(sound, slot, len(sound.probe_from(slot)))

    def pilots(self, grant: msg.Grant) -> Burst:
        self._check_steering(grant)
        return self._burst(grant, grant.slot, grant.slots)

    def resume(self, resume: msg.Resume) -> None:
        self._check_steering(resume)
        self._subcarriers = resume.subcarriers or 1

    def scan_pilots(self, scan: msg.Scan) -> Burst:
        self._subcarriers = scan.subcarriers or 1
        return self._burst(scan, scan.slot, scan.slots)

    def measure_scan(self, scan: msg.Scan, heard: np.ndarray) -> msg.Feedback:
        """Some reports are cut short, or name no pattern."""
        self._subcarriers = scan.subcarriers or 1
        self._check_heard(scan, heard, "pilots")
        expected = feedback.Expected(scan.patterns, bits=scan.bits, gains=self._subcarriers)
        flawed = self._is_flawed()
        return msg.Feedback(
            session=scan.session,
            frame=scan.frame,
            mean=bytes(expected.mean_bytes),
            mean_step=float(scan.frame),
            best=scan.patterns if flawed else 0,
            deviations=bytes(max(expected.deviation_bytes - flawed, 0)),
            step=1.0,
        )

    def data(self, ready: msg.Ready) -> Burst:
        slot, samples = self._burst(ready, ready.slot, ready.slots)
        return slot, samples * msg.unpack_samples(ready.precoder, 1)

    def measure_direct(self, sound: msg.Sound, heard: np.ndarray) -> np.ndarray:
        return heard[:1]

    def demodulate(self, ready: msg.Ready, heard: np.ndarray) -> tuple[int, int, float, float | None]:
        self._check_heard(ready, heard, "data")
        return 1, 0, 0.0, 0.0 if self._syncs else None


class Monitor:
    """One life of the controller's firmware and board."""

    def __init__(self, life: int, rng: random.Random, passive: bool = False) -> None:
        self._passive = passive
        self._life = life
        self._rng = rng
        self._holds = rng.random() < 0.7
        self._is_biased = rng.random() < 0.5
        """Whether every joint frame passes over its last user."""
        self.frame: Frame | None = None
        """Open from `begin` until the frame ends."""
        self.reliable = False
        self._reflecting_for: Frame | None = None
        self._pilots_heard = [0, 0]
        self._pilot_slot: int | None = None

    def begin(self, frame: Frame, index: int) -> Any:
        return SimpleNamespace(order=self._opening(frame, index))

    def _opening(self, frame: Frame, index: int) -> SoundingOrder | HoldOrder | ScanOrder:
        if self.frame:
            raise Violation(f"two pairs at once: frame {frame.number} began during frame {self.frame.number}")
        if frame.subcarriers > 1 and NARROWBAND_UE in frame.ues:
            raise Violation(f"a UE that offered no subcarriers was given a frame of {frame.subcarriers}")
        if self._passive and PLAIN_UE in frame.ues:
            raise Violation("a UE that does not offer `scans` was given a frame of a passive surface")
        self.frame = frame
        self._reflecting_for = None
        self._pilot_slot = None
        self._pilot_slots = 0
        self._pilots_heard = [0] * len(frame.ues)
        if self._holds and frame.holds and self._rng.random() < _HELD_SHARE:
            return HoldOrder(_corrections(frame))
        if self._passive:
            self._pilot_slot = frame.slot
            self._pilot_slots = self._rng.choice(_PILOT_SLOTS)
            bits = self._rng.choice((None, 3))
            return ScanOrder(patterns=self._pilot_slots, pattern_slots=1, pause=1.5, bits=bits, feedback_slots=9)
        seed = index if all(frame.syncs) else None
        return SoundingOrder(self._rng.choice((4, 32)), seed, _corrections(frame), None, 3 if frame.is_joint else None)

    def grant(self, opened: object, direct: np.ndarray, slot: int) -> Any:
        assert self.frame
        self._check_origin(direct, self.frame.sender, "direct link")
        self._pilot_slot = slot
        self._pilot_slots = self._rng.choice(_PILOT_SLOTS)
        if len(direct) != len(self.frame.pairs) * self.frame.subcarriers:
            raise Violation(f"the pilots of frame {self.frame.number} were ordered before all had told of their link")
        backoff_db = (0,) * len(self.frame.ues)
        order = TrainingOrder("random", 0, self._pilot_slots, backoff_db, _corrections(self.frame))
        return SimpleNamespace(order=order)

    def accumulate(self, opened: object) -> None:
        """`radiate` has counted the pilots."""

    def start_computing(self) -> None:
        if set(self._pilots_heard) != {self._pilot_slots}:
            raise Violation(f"estimation began with {self._pilots_heard} of {self._pilot_slots} pilots")
        if self.frame and self.frame.scan:
            _check_feedback(self.frame, self.frame.scan)
        self._computing_for = self.frame

    def compute(self, opened: object, watch: Stopwatch) -> Any:
        return SimpleNamespace(result=SimpleNamespace(order=self._data_order()))

    def _data_order(self) -> DataOrder:
        if self.frame not in (None, self._computing_for):
            raise Violation("reflection during training: an earlier frame's states were set")
        if not self.reliable and self._rng.random() < _FAILING_PANEL:
            raise OSError("the panel refused")
        self._reflecting_for = self._computing_for
        frame = self._computing_for
        code_rate = 0.9 if frame and frame.coded else None
        bits = 10 if code_rate else 2
        layout = Layout(1, self._rng.choice((16, 64, 200) if code_rate else (8, 64)), 3)
        if not (frame and frame.is_joint):
            return DataOrder(np.ones((1, 1)), (bits,), 0, 1, layout, code_rate)
        candidates = range(len(frame.pairs) - self._is_biased)
        served = self._rng.sample(candidates, self._rng.randint(1, len(candidates)))
        users = tuple(UserStreams(int(place in served), code_rate) for place in range(len(frame.pairs)))
        return DataOrder(np.array([_POWER_SHARES[len(served)]]), (bits,) * len(served), 0, 1, layout, None, users)

    def end(self, served: object, report: msg.Report) -> dict[BackgroundTask, int]:
        if self.frame is None or report.frame != self.frame.number:
            raise Violation(f"frame {report.frame}'s report completed another frame")
        return {}

    def take_busy_slots(self) -> float:
        return 0

    def draw(self, ues: tuple[int, ...], antennas: tuple[int, ...], sender: int, index: int, slot: int) -> None:
        """There is no channel."""

    def advance(self, slots: range) -> None:
        """Nor does it change."""

    def radiate(self, side: int, slot: int, samples: np.ndarray) -> None:
        if self._reflecting_for:
            raise Violation("reflection during training: pilots met a reflecting surface")
        self._check_origin(samples, side, "pilots")
        if self._pilot_slot is not None:
            self._count_pilots(slot, len(samples), sides=(side,))

    def _count_pilots(self, slot: int, slots: int, sides: tuple[int, ...]) -> None:
        """In a scan, the sender's pilots stand for both sides'."""
        assert self._pilot_slot is not None
        for side in sides:
            if slot != self._pilot_slot + self._pilots_heard[side]:
                raise Violation(f"pilots were taken out of order, or twice, at slot {slot}")
            self._pilots_heard[side] += slots

    def deliver(self, slot: int, samples: np.ndarray, place: int = 0) -> np.ndarray:
        assert self.frame
        self._check_origin(samples, self.frame.sender, "samples")
        if self.frame.scan and not self._reflecting_for:
            self._count_pilots(slot, len(samples), sides=(0, 1))
        elif self.frame.held and self._reflecting_for is not self.frame:
            raise Violation(f"the data of frame {self.frame.number} met states that were not set for it")
        return samples

    def check_outgoing(self, message: msg.Message) -> None:
        if isinstance(message, msg.Opening | msg.Grant | msg.Ready):
            if self.frame is None or message.frame != self.frame.number:
                raise Violation(f"two pairs at once: '{message.type}' for frame {message.frame}, which is not open")
            if isinstance(message, msg.Ready) and self._reflecting_for is not self.frame:
                raise Violation(f"the ACK for frame {message.frame} was sent before its states were set")

    def _check_origin(self, samples: np.ndarray, side: int, what: str) -> None:
        if self.frame is None or samples[0, 0] != _stamp(self._life, self.frame.number, self.frame.ues[side]):
            raise Violation(f"{what} of one frame or UE were used in another")
