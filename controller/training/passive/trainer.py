"""How a passive surface trains: it steps through patterns, and the receiver reports what it has heard."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

from controller.hardware import PassiveHardware
from controller.processor.clock import Effort
from controller.processor.deadline import Deadline
from controller.reflection.interface import Reflection
from controller.training.interface import Csi, Estimated, PilotPhase, TrainingRequest
from controller.training.passive.method import Found, Measured, Method
from controller.training.passive.reports import decode_feedback
from protocol.actions import UNCORRECTED, Correction, Frame, ScanOrder, own_sides
from protocol.messages import Report
from protocol.timing import Stopwatch


class Scan(NamedTuple):
    order: ScanOrder
    method: Method
    learn: Callable[[Measured, Found, int], None]
    """After a completed frame. The last argument is the other slots that the scan serves."""
    effort: Effort = Effort()
    linearizes: bool = False
    """Whether to undo the shrinking of coarse codes."""


class ScanPlanner(Protocol):
    def prepare(self, antennas: tuple[int, int], every_length: bool) -> None: ...
    def restart(self) -> None: ...
    def plan(self, request: TrainingRequest) -> Scan: ...


class PassiveTrainer:
    def __init__(self, hardware: PassiveHardware, planner: ScanPlanner) -> None:
        self._hardware = hardware
        self._planner = planner

    def prepare(self, antennas: tuple[int, ...], every_length: bool) -> None:
        self._planner.prepare(own_sides(antennas, 0), every_length)

    def restart(self) -> None:
        self._planner.restart()

    def corrections(self, frame: Frame) -> tuple[Correction, Correction]:
        return UNCORRECTED

    def begin(self, request: TrainingRequest) -> PilotPhase:
        with request.timer.task("listen"):
            scan = self._planner.plan(request)
        self._hardware.step_through(
            scan.method.patterns, request.frame.slot, scan.order.pattern_slots, scan.order.pause
        )
        return PilotPhase(scan.order, partial(self._estimate, request, scan))

    def _estimate(self, request: TrainingRequest, scan: Scan, watch: Stopwatch, deadline: Deadline) -> Estimated:
        watch.start()
        measured = decode_feedback(request.frame, self._hardware.surface.band, scan.linearizes)
        found = scan.method.estimate(measured, deadline)
        watch.stop("estimate")

        def learn(report: Report, reflection: Reflection, other_slots: int) -> None:
            with request.timer.task("learn"):
                scan.learn(measured, found, other_slots)

        return Estimated(Csi(found.link, found.link_error, found.reflection, effort=scan.effort), learn)
