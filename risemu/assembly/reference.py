"""Our own firmware on a board of its own, serving the frames that a user's firmware has just had."""

from collections.abc import Callable, Iterator

import numpy as np

from controller.firmware import Firmware
from controller.runtime.frame_loop import Ending, FrameLoop
from controller.serving import FirmwareSettings
from controller.training.outside.settings import OutsideFirmwareSettings
from hw_model.board import Board
from protocol.settings import FaultSettings, TimerSettings
from risemu.assembly.controller import EmulatedController, OnFrame
from risemu.errors import RunError
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario

_ENDLESS = 2**31


class _Replay:
    """Both sides of a board, with each frame moved to the pair, the draw and the slot of another."""

    original: Ending

    def __init__(self, board: Board) -> None:
        self._board = board
        self.surface = board.surface
        self.noise_var = board.noise_var
        self.read_adc = board.read_adc
        self.reflect = board.reflect

    def draw(self, ues: tuple[int, int], antennas: tuple[int, int], sender: int, index: int, slot: int) -> None:
        frame = self.original.frame
        self._shift = frame.slot - slot
        self._board.draw(frame.ues, antennas, sender, self.original.index, frame.slot)

    def absorb(self, states: np.ndarray, selection: np.ndarray, first_slot: int, burst_slots: int) -> None:
        self._board.absorb(states, selection, first_slot + self._shift, burst_slots)

    def radiate(self, side: int, slot: int, samples: np.ndarray) -> None:
        self._board.radiate(side, slot + self._shift, samples)

    def deliver(self, slot: int, samples: np.ndarray) -> np.ndarray:
        return self._board.deliver(slot + self._shift, samples)


def with_our_firmware(scenario: Scenario) -> Scenario:
    """And with none of the faults and delays that are meant for the real link."""
    return scenario.model_copy(
        update={
            "firmware": OutsideFirmwareSettings(),
            "faults": FaultSettings(),
            "timers": TimerSettings(give_up_frames=1),
            "processing": scenario.processing.model_copy(update={"delay_us": {}}),
        }
    )


class ReferenceFirmware(EmulatedController):
    """For one pair, about which it learns from frame to frame as it would on its own."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(with_our_firmware(scenario))
        self._frames: Iterator[tuple[FrameRow, FrameDetail | None]] | None = None

    def _make_firmware(self, settings: FirmwareSettings) -> Firmware:
        self._replay = _Replay(self._board)
        return Firmware(self._replay, settings, self._start_up.calibration)

    def new_loop(self, on_frame: OnFrame, frames: int | None, dropped: Callable[[], int] = lambda: 0) -> FrameLoop:
        loop = super().new_loop(on_frame, frames, dropped)
        loop.air = self._replay
        return loop

    def forget(self) -> None:
        self._frames = None

    def repeat(self, ending: Ending) -> FrameRow | None:
        """None if the frame fails, as it may with a user's estimator."""
        frame = ending.frame
        self._replay.original = ending
        if not self._frames:
            pair = {"pairs": 1, "users": None, "antennas": frame.antennas, "sender": frame.sender + 1}
            alone = self.scenario.model_copy(update={"ue": self.scenario.ue.model_copy(update=pair)})
            self._frames = self._emulate(alone, _ENDLESS, ending.index)
        try:
            row = next(self._frames)[0]
        except RunError:
            row = None
        if row and row.completed:
            return row
        self.forget()
        return None
