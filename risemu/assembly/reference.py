"""Our own firmware on a board of its own, serving the frames that a user's firmware has just had."""

from collections.abc import Iterator

import numpy as np

from controller.calibration.factors import Calibration
from controller.runtime.frame_loop import Ending
from controller.training.receiving.trainer import ReceivingTrainer
from hw_model.board import Board
from risemu.assembly.controller import ENDLESS, EmulatedController, Wiring, with_our_firmware
from risemu.assembly.firmware import trainer_settings
from risemu.errors import RunError
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario


class _Replay:
    """Both sides of a board, with each frame moved to the pair, the draw and the slot of another."""

    def __init__(self, board: Board, originals: list[Ending]) -> None:
        self._board = board
        self._originals = originals
        self._shift = 0
        self.surface = board.surface
        self.noise_var = board.noise_var
        self.read_adc = board.read_adc
        self.reflect = board.reflect

    def draw(self, ues: tuple[int, ...], antennas: tuple[int, ...], sender: int, index: int, slot: int) -> None:
        original = self._originals[-1]
        self._shift = original.frame.slot - slot
        self._board.draw(original.frame.ues, antennas, sender, original.draw_index, original.frame.slot)

    def absorb(self, states: np.ndarray, selection: np.ndarray, first_slot: int, burst_slots: int) -> None:
        self._board.absorb(states, selection, first_slot + self._shift, burst_slots)

    def advance(self, slots: range) -> None:
        self._board.advance(range(slots.start + self._shift, slots.stop + self._shift))

    def radiate(self, side: int, slot: int, samples: np.ndarray) -> None:
        self._board.radiate(side, slot + self._shift, samples)

    def deliver(self, slot: int, samples: np.ndarray, place: int = 0) -> np.ndarray:
        return self._board.deliver(slot + self._shift, samples, place)


class ReferenceFirmware:
    """For one pair, about which it learns from frame to frame as it would on its own."""

    def __init__(self, scenario: Scenario) -> None:
        self._originals: list[Ending] = []
        self.controller = EmulatedController(with_our_firmware(scenario), self._wire)
        self._frames: Iterator[tuple[FrameRow, FrameDetail | None]] | None = None

    def _wire(self, scenario: Scenario, board: Board, calibration: Calibration | None) -> Wiring:
        replay = _Replay(board, self._originals)
        return Wiring(ReceivingTrainer(replay, trainer_settings(scenario), calibration), air=replay)

    def forget(self) -> None:
        self._frames = None

    def repeat(self, ending: Ending) -> FrameRow | None:
        """None if the frame fails, as it may with a user's estimator."""
        frame = ending.frame
        self._originals[:] = [ending]
        if not self._frames:
            pair = {"pairs": 1, "users": None, "antennas": frame.antennas, "sender": frame.sender + 1}
            ues = self.controller.scenario.ue.model_copy(update=pair)
            self._frames = self.controller.emulate(ENDLESS, ending.draw_index, ues)
        try:
            row = next(self._frames)[0]
        except RunError:
            row = None
        if row and row.completed:
            return row
        self.forget()
        return None
