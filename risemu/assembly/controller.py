"""Puts the controller's process together: the board, the firmware on it, and the loop that drives both."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from controller.firmware import Firmware
from controller.runtime.frame_loop import Ending, FrameLoop
from controller.serving import FirmwareSettings, Serving
from controller.training.passive.full_scan import FullScanFirmware
from controller.training.passive.limits import check_scan
from controller.training.passive.sparse_scan import SparseFirmware
from hw_model.board import Board
from hw_model.surface.impairments import Impairments
from protocol.errors import PeerError
from protocol.messages import MAX_PAIRS, VERSION, Capabilities, Channel
from protocol.roles.controller_role import ControllerRole
from protocol.settings import FaultSettings, TimerSettings
from protocol.transport.memory_link import MemoryLink
from risemu.assembly.calibration import start_up
from risemu.assembly.channels import build_medium
from risemu.assembly.kernels import compile_rare_kernels
from risemu.assembly.panel import SerialPanel
from risemu.assembly.ue import make_faults, make_terminals
from risemu.errors import RunError, blamed_on_input
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.results.scoring import Scorer
from risemu.scenario.model import Scenario
from ue_emulator.settings import UeSettings

OnFrame = Callable[[FrameRow, FrameDetail | None], None]


class _MirroredBoard(Board):
    panel: SerialPanel | None = None

    def reflect(self, states: np.ndarray) -> np.ndarray:
        coefficients = super().reflect(states)
        if self.panel:
            self.panel.show(states)
        return coefficients


def _require_scan_fits(scenario: Scenario, *antennas: int) -> None:
    """For UEs that bring more antennas than the scenario has."""
    try:
        check_scan(scenario.passive, scenario.surface.shape, (min(antennas), max(antennas)), scenario.radio.subcarriers)
    except ValueError as error:
        raise PeerError("unsupported", f"with {antennas[0]} and {antennas[1]} antennas, {error}") from None


class EmulatedController:
    """Raises InputError for a scenario that cannot be built."""

    def __init__(self, scenario: Scenario) -> None:
        scenario = scenario.anchored()
        self.scenario = scenario
        self.surface = scenario.build_surface()
        radio = scenario.radio
        hermitian = scenario.channel.reciprocity == "hermitian"
        impairments = None
        if scenario.impaired:
            impairments = Impairments(
                scenario.impairments, scenario.surface, self.surface, radio.slot_rate_hz, scenario.seed
            )
        self._board = _MirroredBoard(
            self.surface,
            build_medium(scenario),
            scenario.noise_var,
            scenario.seed,
            hermitian,
            impairments,
            noise_error_db=scenario.impairments.noise_error_db,
            switch_slots=scenario.processing.absorption_switch_us / radio.slot_us,
        )
        self._start_up = start_up(scenario, self._board)
        settings = FirmwareSettings(
            training=scenario.training,
            estimator=scenario.estimator,
            optimizer=scenario.optimizer,
            tracking=scenario.tracking,
            processing=scenario.processing,
            adaptation=scenario.adaptation.model_copy(update={"enabled": scenario.adapts}),
            frame=scenario.frame,
            shortest_training=scenario.shortest_training,
            slot_us=scenario.radio.slot_us,
            hermitian=hermitian,
            seed=scenario.seed,
            follow_drift=scenario.calibration.mode == "online",
            bandwidth_hz=radio.bandwidth_hz,
        )
        with blamed_on_input(scenario.estimator.name, scenario.optimizer.name):
            self._firmware = self._make_firmware(settings)
            self._prepare(every_length=False)
        self._scorer = Scorer(self._board, self._firmware, scenario, self._start_up.beacon)

    def _make_firmware(self, settings: FirmwareSettings) -> Serving:
        if self.scenario.is_passive:
            passive = SparseFirmware if self.scenario.passive.method == "sparse" else FullScanFirmware
            return passive(self._board, settings, self.scenario.passive)
        return Firmware(self._board, settings, self._start_up.calibration)

    def _prepare(self, every_length: bool) -> None:
        if isinstance(self._firmware, Firmware | SparseFirmware):
            self._firmware.prepare(self.scenario.ue.antennas, every_length)

    def _score(self, ending: Ending) -> tuple[FrameRow, FrameDetail | None]:
        return self._scorer.score(ending)

    def close(self) -> None:
        """Ours holds nothing that needs it."""

    def prepare_every_length(self) -> None:
        """For real time, in which preparing a plan would hold a frame up."""
        with blamed_on_input():
            self._prepare(every_length=True)

    def warm_up(self) -> None:
        """Compile, fill the caches, and find out early if a frame cannot be computed at all."""
        ideal = self.scenario.model_copy(
            update={
                "ue": UeSettings(antennas=self.scenario.ue.antennas, sender=self.scenario.ue.sender),
                "faults": FaultSettings(),
                "timers": TimerSettings(give_up_frames=1),
            }
        )
        # Two trainings, as a tracked one has kernels of its own. A pair that holds goes a few frames between them.
        frames = 5 if self.scenario.holds else 2
        with self._firmware.rehearsing():
            for _ in self._emulate(ideal, frames, first=0):
                pass
        if isinstance(self._firmware, Firmware):
            compile_rare_kernels(self._firmware.work.prepared.estimator)

    @contextmanager
    def panel_attached(self) -> Iterator[None]:
        settings = self.scenario.panel
        if settings.port:
            self._board.panel = SerialPanel(
                settings.port, self.surface.shape, self.surface.reflection, settings.timeout_s
            )
        try:
            yield
        finally:
            if self._board.panel:
                self._board.panel.close()
            self._board.panel = None

    def emulate(self, frames: int, first: int = 0) -> Iterator[tuple[FrameRow, FrameDetail | None]]:
        """Each pair's frames number `first` to `first + frames − 1`, on the in-memory link. Raises RunError."""
        return self._emulate(self.scenario, frames, first)

    def new_loop(self, on_frame: OnFrame, frames: int | None, dropped: Callable[[], int] = lambda: 0) -> FrameLoop:
        """A controller with no history, which closes to a pair once that has completed `frames`."""
        scenario = self.scenario
        surface = self.surface

        def admit(ue: int, peer: int, antennas: int) -> None:
            if frames is not None and loop.completed[min(ue, peer), max(ue, peer)] >= frames:
                raise PeerError("closed", f"this pair has had its {frames} frames")
            if scenario.ue.users and (min(ue, peer), max(ue, peer)) not in scenario.ue.links:
                last = scenario.ue.ids[-1]
                raise PeerError(
                    "unsupported", f"here UE 1 is the base station, and UEs 2 to {last} ask for it as their peer"
                )
            if scenario.scene.ue_positions_m and max(ue, peer) > (placed := len(scenario.scene.ue_positions_m)):
                raise PeerError("unsupported", f"the scene places UEs 1 to {placed} only")
            if scenario.channel.file and antennas != (expected := scenario.ue.antennas[ue > peer]):
                raise PeerError("unsupported", f"the channel file has {expected} antennas for UE {ue}, not {antennas}")
            if scenario.is_passive:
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
                scans=scenario.is_passive or None,
                codes=scenario.coded or None,
            )

        def on_ending(ending: Ending) -> None:
            on_frame(*self._score(ending))

        self._firmware.restart()
        pace = scenario.emulation.pace
        role = ControllerRole(
            scenario.timers,
            scenario.frame,
            admit,
            subcarriers=scenario.radio.subcarriers,
            passive=scenario.is_passive,
            codes=scenario.coded,
            fair_scheduling=bool(scenario.ue.users),
            slots_per_s=pace and pace * scenario.radio.slot_rate_hz,
        )
        loop = FrameLoop(role, self._firmware, self._board, on_ending, describe, scenario.processing.delay_us)
        self._fill_pauses(loop)
        return loop

    def _fill_pauses(self, loop: FrameLoop) -> None:
        """The emulator's own work is done while the controller would wait for a UE. That changes no result."""
        scenario = self.scenario
        board = self._board

        def draw_next(ending: Ending) -> None:
            board.draw_ahead(ending.frame.ues, ending.frame.antennas, ending.index + 1)

        is_drawn = not (scenario.channel.file or scenario.scene.ue_positions_m)
        if is_drawn and scenario.channel.evolution != "continuous" and len(scenario.ue.links) == 1:
            loop.while_ues_probe = draw_next
        loop.while_sender_works = lambda ending: board.expect_data(len(ending.frame.data_slots))
        loop.while_receiver_works = self._scorer.judge_ahead

    def _emulate(self, scenario: Scenario, frames: int, first: int) -> Iterator[tuple[FrameRow, FrameDetail | None]]:
        ended: list[tuple[FrameRow, FrameDetail | None]] = []
        loop = self.new_loop(lambda *frame: ended.append(frame), first + frames)
        ues = [terminal.role for ue in scenario.ue.ids for terminal in make_terminals(scenario, ue)]
        loop.completed.update(dict.fromkeys(scenario.ue.links, first))
        faults = {ue: make_faults(scenario, ue, 0) for ue in scenario.ue.ids}

        def delays(ue: int, channel: Channel, now: float) -> list[float]:
            return fault.delays(now) if channel is Channel.CONTROL and (fault := faults[ue]) else [0]

        link = MemoryLink(delays)
        link.hub = loop
        loop.send = link.send
        for ue in ues:
            link.join(ue)
        cause = ""
        while loop.frames_completed < frames * len(scenario.ue.links):
            if not link.step():
                failure = next(ue.failure for ue in ues if ue.failure)
                raise RunError(f"a frame could not be computed: {cause}" if cause else failure)
            while ended:
                cause = ended[0][0].cause
                yield ended.pop(0)
