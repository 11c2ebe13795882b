"""The controller's process with a user's firmware in it, and ours beside it for comparison."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from controller.firmware import Firmware
from controller.runtime.frame_loop import Ending, FrameLoop
from controller.serving import FirmwareSettings
from controller.training.outside.deferred import DeferredBoard
from controller.training.outside.link import BoardLink, Refused
from controller.training.outside.packets import LinkFault
from controller.training.outside.settings import OutsideFirmwareSettings
from controller.training.outside.trainer import OutsideFirmware
from protocol.messages import MAX_PAIRS
from protocol.tap import Tap
from risemu.assembly.controller import EmulatedController, OnFrame
from risemu.assembly.firmware_streams import Unreachable, open_link
from risemu.assembly.reference import ReferenceFirmware, with_our_firmware
from risemu.children.commands import parse_command
from risemu.errors import InputError, RunError
from risemu.formats.notes import note
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario

_TRIES_PER_DRAW = 2
"""A second try tells a passing fault from a draw that this firmware can never serve."""
_CAUSES_SHOWN = 10


def refuse_unsupported(scenario: Scenario) -> None:
    """What the board link cannot carry."""
    reasons = {
        "carries the samples of RF chains, so surface.rf_chains must not be 0": scenario.is_passive,
        'describes waveguides, so surface.connection cannot be "sensors"': scenario.surface.connection == "sensors",
        "is narrowband, so radio.subcarriers must be 1": scenario.radio.subcarriers > 1,
        'carries states as numbers; in place of "continuous", set surface.reflection_bits = 12': (
            scenario.surface.reflection_bits == "continuous" and not scenario.surface.reflection_table
        ),
        "leaves tracking to the firmware, so tracking.enabled must be false": scenario.tracking.enabled,
        'gives the calibration once; in place of "online", set calibration.mode = "beacon"': (
            scenario.calibration.mode == "online"
        ),
        "carries one spacing, so surface.spacing_wavelengths cannot be a pair": (
            isinstance(scenario.surface.spacing_wavelengths, tuple)
        ),
        "carries no precoder, so optimizer.water_filling must be false": scenario.optimizer.water_filling,
    }
    for reason, applies in reasons.items():
        if applies:
            raise InputError(f"the board link {reason}")
    if scenario.firmware.clock_mhz and scenario.processing.factor:
        raise InputError("firmware.clock_mhz and processing.factor both decide the processing time; give one")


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


class OutsideController(EmulatedController):
    """Starts the firmware. Raises InputError, or RunError if it does not answer."""

    def __init__(self, scenario: Scenario, tap: Tap | None = None) -> None:
        refuse_unsupported(scenario)
        self._link = link_to(scenario.firmware, tap)
        self._causes_shown = 0
        try:
            super().__init__(scenario)
            self._rivals: dict[tuple[object, ...], ReferenceFirmware] = {}
            self._idle_rivals = [ReferenceFirmware(self.scenario)]
        except BaseException:
            self.close()
            raise

    def _make_firmware(self, settings: FirmwareSettings) -> Firmware:
        self._deferred = DeferredBoard(self._board, self._board)
        calibration = self._start_up.calibration
        clock_mhz = self.scenario.firmware.clock_mhz
        with starting():
            self._outside = OutsideFirmware(self._deferred, settings, calibration, self._link, clock_mhz)
        return self._outside

    def close(self) -> None:
        self._link.close()

    def warm_up(self) -> None:
        """With ours, which needs the same kernels: the user's sees only frames that count."""
        EmulatedController(with_our_firmware(self.scenario)).warm_up()

    def prepare_every_length(self) -> None:
        self._idle_rivals[-1].prepare_every_length()

    def new_loop(self, on_frame: OnFrame, frames: int | None, dropped: Callable[[], int] = lambda: 0) -> FrameLoop:
        self._idle_rivals += self._rivals.values()
        self._rivals.clear()
        loop = super().new_loop(on_frame, frames, dropped)
        loop.air = self._deferred
        loop.tries_per_draw = _TRIES_PER_DRAW
        return loop

    def _score(self, ending: Ending) -> tuple[FrameRow, FrameDetail | None]:
        row, detail = super()._score(ending)
        if row.status == "hardware" and self._causes_shown < _CAUSES_SHOWN:
            self._causes_shown += 1
            note(f"frame {row.frame} failed: {row.cause}")
        if detail:
            row.firmware_us = self._outside.computing_us
            if not self._outside.answer.estimate:
                row.nmse = math.nan
                row.chapter_nmse = math.nan
        if row.completed and (ours := self._rival_of(ending).repeat(ending)):
            row.rate_ours = ours.rate_achieved
            row.rate_ours_delivered = ours.rate_delivered
            row.nmse_ours = ours.nmse
        return row, detail

    def _rival_of(self, ending: Ending) -> ReferenceFirmware:
        """The pair that was served longest ago makes room."""
        pair = ending.frame.ues, ending.frame.antennas, ending.frame.sender
        if not (rival := self._rivals.pop(pair, None)):
            if len(self._rivals) >= MAX_PAIRS:
                self._idle_rivals.append(self._rivals.pop(next(iter(self._rivals))))
            rival = self._idle_rivals.pop() if self._idle_rivals else ReferenceFirmware(self.scenario)
            rival.forget()
        self._rivals[pair] = rival
        return rival
