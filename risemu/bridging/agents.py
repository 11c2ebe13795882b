"""The firmware and our UEs, which stand beside the radios and send the pilots and reports. The same loop as a run's."""

from collections import defaultdict
from collections.abc import Generator
from time import monotonic_ns
from typing import Any, NamedTuple

import numpy as np

from hw_model.stream.schedule import Draw, Draws, FramePlan
from hw_model.surface.metasurface import Command
from hw_model.surface.stepping import PatternScan
from protocol.actions import Frame
from protocol.messages import Message
from protocol.timing import Passage
from risemu.assembly.controller import EmulatedController
from risemu.assembly.emulation import warm_controller
from risemu.assembly.in_memory import InMemory
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.results.trace import CONTROLLER, pack_array, snapshot
from risemu.scenario.model import Scenario

_TIMED_FRAMES = 20
"""The report's timeline shows one of the first."""
_SYMBOLS_SHOWN = 1024


class Served(NamedTuple):
    """A frame that the firmware has been through."""

    plan: FramePlan
    row: FrameRow
    traced: dict[str, Any]
    """For the report, as far as it wants any: `passages` by sender or receiver, `spans`, `snapshot` and `symbols`."""


def served_frames(scenario: Scenario, traces: bool) -> Generator[Served, None, None]:
    """With no end. Raises InputError, or RunError once the UEs have given up."""
    with warm_controller(scenario) as controller, controller.panel_attached():
        agents = _Agents(controller, traces)
        while True:
            yield agents.serve()


def settle_slots(scenario: Scenario) -> float:
    """A plate has no states to change."""
    is_fixed = scenario.surface.baseline in ("absent", "plate")
    return 0 if is_fixed else scenario.processing.switch_us / scenario.radio.slot_us


class _Agents:
    def __init__(self, controller: EmulatedController, traces: bool) -> None:
        self._scenario = controller.scenario
        self._traces = traces
        self._metasurface = controller.board.metasurface
        self._commands: list[Command] = []
        self._metasurface.on_command = self._commands.append
        self._draws: Draws = {}
        self._passages = defaultdict[str, list[Passage]](list)
        self._is_timed = traces
        tap = self._note_message if traces else None
        self._memory = InMemory(self._scenario, lambda on_frame: controller.new_loop(on_frame, None), first=0, tap=tap)
        self._memory.run_to_next_frame()

    def serve(self) -> Served:
        frame = self._waiting_frame()
        self._commands.clear()
        row, detail = self._memory.run_one_frame()
        if row.frame == frame.number:  # and not a further row of the frame before
            first, *others = frame.ues
            self._draws = {**self._draws, **{(first, ue): Draw(row.index, frame.slot) for ue in others}}
        commands = [timed for command in self._commands for timed in self._timed(command, frame)]
        plan = FramePlan(commands, self._waiting_frame().slot, self._draws)
        return Served(plan, row, self._traced(row, detail) if self._traces else {})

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
        return [(ready_slot - settle_slots(self._scenario), taken(command).copy())]

    def _traced(self, row: FrameRow, detail: FrameDetail | None) -> dict[str, Any]:
        traced: dict[str, Any] = {"passages": self._passages}
        self._passages = defaultdict(list)
        if detail and self._is_timed:
            traced["spans"] = {row.frame: detail.spans}
        self._is_timed = row.frame < _TIMED_FRAMES
        if detail and row.ue2 == 2:
            traced["snapshot"] = snapshot(detail)
            for role, radio, _ in self._memory.terminals:
                if radio.reception and 2 in (role.identity.ue, role.identity.peer):
                    traced["symbols"] = pack_array(radio.reception.symbols[:_SYMBOLS_SHOWN])
        return traced

    def _note_message(self, virtual_s: float, ue: int, to_controller: bool, message: Message) -> None:
        """Within one process, a message leaves as it arrives."""
        if self._is_timed:
            names = getattr(message, "session", 0), getattr(message, "frame", None), getattr(message, "slot", None)
            ends = (f"UE {ue}", CONTROLLER) if to_controller else (CONTROLLER, f"UE {ue}")
            for end, is_sent in zip(ends, (True, False), strict=True):
                self._passages[end].append(Passage(monotonic_ns(), is_sent, message.type, *names))
