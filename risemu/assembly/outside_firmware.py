"""The controller's process with a user's firmware in it, and ours beside it for comparison."""

from collections.abc import Iterator
from contextlib import contextmanager

from controller.calibration.factors import Calibration
from controller.runtime.frame_loop import Ending
from controller.training.outside.deferred import DeferredBoard
from controller.training.outside.link import BoardLink, Refused
from controller.training.outside.packets import LinkFault
from controller.training.outside.settings import OutsideFirmwareSettings
from controller.training.outside.trainer import OutsideTrainer
from hw_model.board import Board
from protocol.messages import MAX_PAIRS
from protocol.tap import Tap
from risemu.assembly.controller import EmulatedController, Wiring
from risemu.assembly.firmware import trainer_settings
from risemu.assembly.firmware_streams import Unreachable, open_link
from risemu.assembly.reference import ReferenceFirmware
from risemu.children.commands import parse_command
from risemu.errors import InputError, RunError
from risemu.formats.notes import note
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario

_CAUSES_SHOWN = 10


def link_to(settings: OutsideFirmwareSettings, tap: Tap | None = None) -> BoardLink:
    command = None if settings.command is None else parse_command(settings.command)
    return open_link(command, settings.url, settings.timeout_s, settings.start_s, tap)


@contextmanager
def starting() -> Iterator[None]:
    """A firmware that does not start costs more than a frame."""
    try:
        yield
    except LinkFault as fault:
        raise (InputError if isinstance(fault, Unreachable | Refused) else RunError)(f"firmware: {fault}") from None


def outside_controller(scenario: Scenario, tap: Tap | None = None) -> EmulatedController:
    """Starts the firmware. Raises InputError, or RunError if it does not answer."""
    link = link_to(scenario.firmware, tap)

    def wire(scenario: Scenario, board: Board, calibration: Calibration | None) -> Wiring:
        deferred = DeferredBoard(board, board)
        with starting():
            trainer = OutsideTrainer(
                deferred, trainer_settings(scenario), calibration, link, scenario.firmware.clock_mhz
            )
        return Wiring(trainer, air=deferred, outside=_Comparison(scenario, link))

    try:
        return EmulatedController(scenario, wire)
    except BaseException:
        link.close()
        raise


class _Comparison:
    tries_per_draw = 2
    """A second try tells a passing fault from a draw that this firmware can never serve."""

    def __init__(self, scenario: Scenario, link: BoardLink) -> None:
        self._scenario = scenario
        self._link = link
        self._causes_shown = 0
        self._references: dict[tuple[object, ...], ReferenceFirmware] = {}
        self._idle = [ReferenceFirmware(scenario)]

    def close(self) -> None:
        self._link.close()

    def prepare_every_length(self) -> None:
        self._idle[-1].controller.prepare_every_length()

    def restart(self) -> None:
        self._idle += self._references.values()
        self._references.clear()

    def compare(self, row: FrameRow, ending: Ending) -> None:
        if row.status == "hardware" and self._causes_shown < _CAUSES_SHOWN:
            self._causes_shown += 1
            note(f"frame {row.frame} failed: {row.cause}")
        if row.completed and (ours := self._reference_for(ending).repeat(ending)):
            row.rate_ours = ours.rate_achieved
            row.rate_ours_delivered = ours.rate_delivered
            row.nmse_ours = ours.nmse

    def _reference_for(self, ending: Ending) -> ReferenceFirmware:
        """The pair that was served longest ago makes room."""
        pair = ending.frame.ues, ending.frame.antennas, ending.frame.sender
        if not (reference := self._references.pop(pair, None)):
            if len(self._references) >= MAX_PAIRS:
                self._idle.append(self._references.pop(next(iter(self._references))))
            reference = self._idle.pop() if self._idle else ReferenceFirmware(self._scenario)
            reference.forget()
        self._references[pair] = reference
        return reference
