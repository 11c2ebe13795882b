"""The firmware and our UEs, which stand beside the radios and send the pilots and reports. The same loop as a run's."""

import os
from collections import deque
from time import monotonic_ns
from typing import NamedTuple

import numpy as np

from hw_model.stream.schedule import Draw, Draws, FramePlan
from hw_model.surface.metasurface import Command
from hw_model.surface.stepping import PatternScan
from protocol.actions import Frame
from protocol.messages import Message
from protocol.timing import Passage
from risemu.assembly.controller import EmulatedController
from risemu.assembly.in_memory import InMemory
from risemu.errors import RunError
from risemu.results.folder import Results
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.results.summary import Tally
from risemu.results.trace import CONTROLLER, Trace, pack_array, snapshot

_TRACED_FRAMES = 20
"""The report's timeline shows one of the first."""
_SYMBOLS_SHOWN = 1024
_AHEAD_NS = 15_000_000
"""Of wall time, for which the samples wait."""


class _Served(NamedTuple):
    plan: FramePlan
    row: FrameRow
    detail: FrameDetail | None


class Agents:
    def __init__(self, controller: EmulatedController, results: Results | None) -> None:
        self._scenario = controller.scenario
        self._results = results
        self.tally = Tally()
        self._trace = Trace()
        self._last_detail: FrameDetail | None = None
        self._metasurface = controller.board.metasurface
        self._commands: list[Command] = []
        self._metasurface.on_command = self._commands.append
        self._draws: Draws = {}
        self._frames = 0
        self._ahead = deque[_Served | RunError]()
        tap = self._note_message if results else None
        self._memory = InMemory(self._scenario, lambda on_frame: controller.new_loop(on_frame, None), first=0, tap=tap)
        self._memory.run_to_next_frame()

    @property
    def settle_slots(self) -> float:
        """A plate has no states to change."""
        is_fixed = self._scenario.surface.baseline in ("absent", "plate")
        return 0 if is_fixed else self._scenario.processing.switch_us / self._scenario.radio.slot_us

    def next_frame(self) -> FramePlan:
        """Raises RunError once the UEs have given up."""
        if not self._ahead:
            self._run_ahead()
        served = self._ahead.popleft()
        if isinstance(served, RunError):
            raise served
        self._record(served.row, served.detail)
        return served.plan

    def _run_ahead(self) -> None:
        """A few frames in a row take a third less time than with samples between them, which empty the caches.

        Nothing that the firmware does depends on the samples, and a frame counts only once they have reached it.
        """
        is_watched = self._scenario.panel.port or self._frames < _TRACED_FRAMES
        until_ns = monotonic_ns() + (0 if is_watched else _AHEAD_NS)
        try:
            while not self._ahead or monotonic_ns() < until_ns:
                self._ahead.append(self._serve())
        except RunError as error:
            self._ahead.append(error)

    def _serve(self) -> _Served:
        frame = self._waiting_frame()
        self._commands.clear()
        row, detail = self._memory.run_one_frame()
        self._draws = {**self._draws, frame.ues: Draw(row.index, frame.slot)}
        commands = [timed for command in self._commands for timed in self._timed(command, frame)]
        return _Served(FramePlan(commands, self._waiting_frame().slot, self._draws), row, detail)

    def _waiting_frame(self) -> Frame:
        frame = self._memory.loop.waiting_frame
        assert frame
        return frame

    def _timed(self, command: Command, frame: Frame) -> list[tuple[float, np.ndarray | None]]:
        """A training starts with its frame. New states are set just in time for the data, or for its manifest."""
        taken = self._metasurface.taken
        if command is None:
            return [(frame.slot, None)]
        if isinstance(command, PatternScan):
            period = command.pattern_slots + command.pause_slots
            return [(frame.slot + number * period, states) for number, states in enumerate(taken(command.states))]
        if not frame.data_slots:  # it failed
            return [(frame.end_slot, taken(command).copy())]
        ready_slot = frame.data_slots.start - frame.coded * self._scenario.frame.control_slots
        return [(ready_slot - self.settle_slots, taken(command).copy())]

    def _record(self, row: FrameRow, detail: FrameDetail | None) -> None:
        self.tally.add(row)
        if self._results:
            self._results.add(row)
            self._trace.add_row(row)
            if detail and row.ue2 == 2:
                self._last_detail = detail
            if detail and self._frames < _TRACED_FRAMES:
                self._trace.spans[row.frame] = detail.spans
        self._frames += 1

    def _note_message(self, virtual_s: float, ue: int, to_controller: bool, message: Message) -> None:
        """Within one process, a message leaves as it arrives."""
        if self._frames < _TRACED_FRAMES:
            names = getattr(message, "session", 0), getattr(message, "frame", None), getattr(message, "slot", None)
            ends = (f"UE {ue}", CONTROLLER) if to_controller else (CONTROLLER, f"UE {ue}")
            for end, is_sent in zip(ends, (True, False), strict=True):
                self._trace.passages.setdefault(end, []).append(Passage(monotonic_ns(), is_sent, message.type, *names))

    def trace(self) -> Trace:
        """For the report."""
        of_first_pair = (
            each for each in self._memory.terminals if 2 in (each.role.identity.ue, each.role.identity.peer)
        )
        receptions = (each.radio.reception for each in of_first_pair if each.radio.reception)
        event = {
            "passages": self._trace.passages.get(CONTROLLER, []),
            "snapshot": snapshot(self._last_detail) if self._last_detail else {},
            "symbols": next((pack_array(each.symbols[:_SYMBOLS_SHOWN]) for each in receptions), None),
        }
        self._trace.add_process(CONTROLLER, os.getpid(), event)
        return self._trace
