"""Puts the controller's process together: the board, the firmware on it, and the loop that drives both."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple, Protocol

from controller.calibration.factors import Calibration
from controller.configuration.actions import UsersPolicy
from controller.configuration.settings import PolicySettings
from controller.firmware import Firmware
from controller.hardware import Air
from controller.reflection.choice import built_in
from controller.reflection.settings import BUILT_IN
from controller.runtime.frame_loop import Ending, FrameLoop, Pauses
from controller.training.interface import Trainer
from controller.training.outside.settings import OutsideFirmwareSettings
from controller.training.passive.limits import check_scan
from hw_model.board import Board
from hw_model.capabilities import MediumCan
from protocol.actions import Frame, own_sides
from protocol.errors import PeerError
from protocol.fields import USUAL_ANTENNAS
from protocol.messages import MAX_PAIRS, VERSION, Capabilities
from protocol.roles.controller_role import ControllerRole
from protocol.settings import FaultSettings, TimerSettings
from risemu.assembly.board import build_board
from risemu.assembly.calibration import start_up
from risemu.assembly.firmware import Steering, build_firmware, build_optimizer, build_trainer
from risemu.assembly.in_memory import InMemory, OnFrame
from risemu.assembly.kernels import compile_rare_kernels
from risemu.assembly.panel import SerialPanel
from risemu.errors import blamed_on_input
from risemu.results.frame_detail import FrameDetail, HeardDetail
from risemu.results.frame_row import FrameRow
from risemu.results.scoring import Scorer
from risemu.scenario.model import Scenario
from ue_emulator.settings import UeSettings

ENDLESS = 2**62
"""As a number of frames."""
Frames = Iterator[tuple[FrameRow, FrameDetail | None]]


class Outside(Protocol):
    """A user's firmware beside the controller."""

    tries_per_draw: int

    def restart(self) -> None: ...
    def prepare_every_length(self) -> None: ...
    def compare(self, row: FrameRow, ending: Ending) -> None: ...
    def close(self) -> None: ...


class Wiring(NamedTuple):
    """Who trains, and where the UEs' samples go."""

    trainer: Trainer
    air: Air
    outside: Outside | None = None


Wire = Callable[[Scenario, Board, Calibration | None], Wiring]


def _our_wiring(scenario: Scenario, board: Board, calibration: Calibration | None) -> Wiring:
    return Wiring(build_trainer(scenario, board, calibration), air=board)


def with_our_firmware(scenario: Scenario) -> Scenario:
    """And with none of the faults and delays that are meant for the real link."""
    processing = scenario.processing.model_copy(update={"delay_us": {}})
    return _ideal(scenario).model_copy(update={"firmware": OutsideFirmwareSettings(), "processing": processing})


def _ideal(scenario: Scenario) -> Scenario:
    return scenario.model_copy(update={"faults": FaultSettings(), "timers": TimerSettings(give_up_frames=1)})


def _require_scan_fits(scenario: Scenario, *antennas: int) -> None:
    """For UEs that bring more antennas than the scenario has."""
    try:
        check_scan(scenario.passive, scenario.surface.shape, (min(antennas), max(antennas)), scenario.radio.subcarriers)
    except ValueError as error:
        raise PeerError("unsupported", f"with {antennas[0]} and {antennas[1]} antennas, {error}") from None


class EmulatedController:
    """Raises InputError for a scenario that cannot be built."""

    def __init__(self, scenario: Scenario, wire: Wire = _our_wiring) -> None:
        scenario = scenario.anchored()
        self.scenario = scenario
        self._board = build_board(scenario)
        self.surface = self._board.surface
        calibration, beacon = start_up(scenario, self._board)
        with blamed_on_input(scenario.estimator.name, scenario.optimizer.name):
            self._optimizer = build_optimizer(self.surface, scenario.optimizer)
            self._trainer, self._air, self._outside = wire(scenario, self._board, calibration)
            self._prepare(every_length=False)
        self._unused_policy = self._new_policy()
        self._scorer = Scorer(self._board, scenario, calibration, beacon)

    @property
    def board(self) -> Board:
        """With the truth, so never for a firmware or a user's class."""
        return self._board

    def _prepare(self, every_length: bool) -> None:
        for antennas in dict.fromkeys([self.scenario.ue.antennas, self.scenario.ue.antennas_in_a_frame]):
            self._trainer.prepare(antennas, every_length)

    def close(self) -> None:
        if self._outside:
            self._outside.close()

    def prepare_every_length(self) -> None:
        """For real time, in which preparing a plan would hold a frame up."""
        with blamed_on_input():
            self._prepare(every_length=True)
        if self._outside:
            self._outside.prepare_every_length()

    def warm_up(self) -> None:
        """Compile, fill the caches, and find out early if a frame cannot be computed at all.

        A user's firmware, optimizer or policy may learn from what it is given, so ours stand in.
        """
        scenario = self.scenario
        if self._outside:
            return EmulatedController(
                with_our_firmware(scenario).model_copy(update={"policy": PolicySettings()})
            ).warm_up()
        optimizer = self._optimizer
        if scenario.optimizer.name not in BUILT_IN:
            optimizer = build_optimizer(self.surface, built_in(scenario.optimizer))
        firmware = build_firmware(scenario, self._board, self._trainer, optimizer)
        one_pair = UeSettings(antennas=scenario.ue.antennas, sender=scenario.ue.sender)
        first = self._rehearse(firmware, one_pair)
        if isinstance(first, HeardDetail):
            compile_rare_kernels(first.plan, scenario.estimator)
        if (users := len(scenario.ue.antennas_in_a_frame) - 1) > 1:
            firmware = build_firmware(scenario, self._board, self._trainer, optimizer)
            self._rehearse(firmware, UeSettings(antennas=scenario.ue.antennas, users=users))

    def _rehearse(self, firmware: Firmware, ues: UeSettings) -> FrameDetail | None:
        """Returns the first frame's detail."""
        ideal = _ideal(self.scenario).model_copy(update={"ue": ues})
        # Two trainings, as a tracked one has kernels of its own. A pair that holds goes a few frames between them.
        frames = 5 if self.scenario.holds else 2
        memory = InMemory(ideal, lambda on_frame: self._loop_around(firmware, on_frame, frames), first=0)
        (_, first), *_ = _completing(memory, frames * len(ues.links))
        return first

    @contextmanager
    def panel_attached(self) -> Iterator[None]:
        settings = self.scenario.panel
        if not settings.port:
            yield
            return
        surface = self.surface
        with closing(SerialPanel(settings.port, surface.shape, surface.reflection, settings.timeout_s)) as panel:
            self._board.metasurface.mirror = panel.show
            try:
                yield
            finally:
                self._board.metasurface.mirror = None

    def emulate(self, frames: int, first: int = 0, ues: UeSettings | None = None) -> Frames:
        """Each pair's frames number `first` to `first + frames − 1`, on the in-memory link. Raises RunError."""
        scenario = self.scenario.model_copy(update={"ue": ues}) if ues else self.scenario
        memory = InMemory(scenario, lambda on_frame: self.new_loop(on_frame, first + frames), first)
        yield from _completing(memory, frames * len(scenario.ue.links))

    def in_memory(self, steering: Steering) -> InMemory:
        """With no end."""
        return InMemory(self.scenario, lambda on_frame: self._loop_around(self._new_firmware(steering), on_frame), 0)

    def new_loop(self, on_frame: OnFrame, frames: int | None, dropped: Callable[[], int] = lambda: 0) -> FrameLoop:
        """A controller with no history, which closes to a pair once that has completed `frames`."""
        return self._loop_around(self._new_firmware(), on_frame, frames, dropped)

    def _new_firmware(self, steering: Steering | None = None) -> Firmware:
        if self._outside:
            self._outside.restart()
        own_policy = self._unused_policy or self._new_policy()
        self._unused_policy = None
        return build_firmware(self.scenario, self._board, self._trainer, self._optimizer, own_policy, steering)

    def _new_policy(self) -> UsersPolicy | None:
        """Each run and each trial of a sweep has its own, so that none depends on those before it."""
        if not (name := self.scenario.policy.name):
            return None
        with blamed_on_input(name):
            return UsersPolicy(self.scenario.policy, self.surface)

    def _loop_around(
        self, firmware: Firmware, on_frame: OnFrame, frames: int | None = None, dropped: Callable[[], int] = lambda: 0
    ) -> FrameLoop:
        scenario = self.scenario
        surface = self.surface
        has_matrices = bool(scenario.stored_channels())
        arrays = max(scenario.ue.antennas) > USUAL_ANTENNAS

        def admit(ue: int, peer: int, antennas: int) -> None:
            if frames is not None and loop.completed[min(ue, peer), max(ue, peer)] >= frames:
                raise PeerError("closed", f"this pair has had its {frames} frames")
            if scenario.ue.users and (min(ue, peer), max(ue, peer)) not in scenario.ue.links:
                last = scenario.ue.ids[-1]
                raise PeerError(
                    "unsupported", f"here UE 1 is the base station, and UEs 2 to {last} ask for it as their peer"
                )
            if scenario.scene_channels and max(ue, peer) > (placed := len(scenario.scene.ue_positions_m)):
                raise PeerError("unsupported", f"the scene places UEs 1 to {placed} only")
            if has_matrices and antennas != (expected := scenario.ue.antennas[ue > peer]):
                raise PeerError("unsupported", f"the channel file has {expected} antennas for UE {ue}, not {antennas}")
            if scenario.is_passive and not scenario.surface.baseline:
                _require_scan_fits(scenario, loop.role.sessions.antennas_of(peer) or 1, antennas)

        def describe() -> Capabilities:
            return Capabilities(
                versions=(VERSION,),
                ris_shape=surface.shape,
                rf_chains=surface.chains,
                reflection_states=0 if surface.reflection.values is None else len(surface.reflection.values),
                ue_antennas=scenario.ue.antennas,
                max_pairs=MAX_PAIRS,
                lease_ms=scenario.timers.lease_ms,
                phase_ms=scenario.timers.phase_ms,
                sessions=len(loop.role.sessions.by_token),
                frames=loop.frames_completed,
                refused=loop.role.refused,
                dropped=dropped(),
                subcarriers=surface.band[0] if surface.band else None,
                holds=scenario.holds or None,
                scans=scenario.scans or None,
                codes=scenario.coded or None,
                arrays=arrays or None,
                multiplexes=scenario.ue.at_once or None,
            )

        def on_ending(ending: Ending) -> None:
            for row, detail in self._scorer.score(ending):
                if self._outside:
                    self._outside.compare(row, ending)
                on_frame(row, detail)

        pace = scenario.emulation.pace
        role = ControllerRole(
            scenario.timers,
            scenario.frame,
            admit,
            subcarriers=scenario.radio.subcarriers,
            passive=scenario.scans,
            arrays=arrays,
            codes=scenario.coded,
            fair_scheduling=bool(scenario.ue.users),
            joint_users=len(scenario.ue.links) if scenario.ue.at_once else 0,
            slots_per_s=pace and pace * scenario.radio.slot_rate_hz,
        )
        tries = self._outside.tries_per_draw if self._outside else None
        delays_us = scenario.processing.delay_us
        loop = FrameLoop(role, firmware, self._air, on_ending, describe, delays_us, self._pauses(), tries)
        return loop

    def _pauses(self) -> Pauses:
        """The emulator's own work is done while the controller would wait for a UE. That changes no result."""
        board = self._board
        is_drawn_anew = not self.scenario.channel.file and MediumCan.STAY_CORRELATED not in board.medium.part.can
        draws_ahead = is_drawn_anew and len(self.scenario.ue.links) == 1

        def draw_next(frame: Frame, index: int) -> None:
            if draws_ahead:  # the medium keeps its last draw
                board.medium.draw(frame.pairs[0], own_sides(frame.antennas, 0), index + 1, slot=0)

        return Pauses(draw_next, lambda frame: board.expect_data(len(frame.data_slots)), self._scorer.judge_ahead)


def _completing(memory: InMemory, frames: int) -> Frames:
    while frames > 0:
        row, detail = memory.next_ending()
        frames -= row.completed
        yield row, detail
