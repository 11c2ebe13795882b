"""The trainer that leaves profiles, estimate and configuration to a user's firmware behind the board link."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from controller.calibration.factors import Calibration
from controller.estimation.interface import ChannelEstimate
from controller.estimation.pilot_design import PilotDesign, design_pilots
from controller.processor.clock import Effort
from controller.processor.deadline import Deadline
from controller.reflection.interface import Reflection
from controller.training.interface import Csi, Estimated, PilotPhase, ProbePhase, TrainerSettings, TrainingRequest
from controller.training.outside import messages
from controller.training.outside.deferred import DeferredBoard
from controller.training.outside.link import BoardLink
from controller.training.outside.messages import Answer, Profiles, TimeUnit
from controller.training.outside.packets import LinkFault
from controller.training.outside.settings import NOMINAL_MHZ
from controller.training.receiving.chains import Chains, Prepared, as_calibrated
from controller.training.receiving.power_control import amplitudes
from controller.training.receiving.probing import Prober, Probes
from protocol.actions import Correction, Frame
from protocol.messages import Report
from protocol.timing import Stopwatch

_LONGEST_US = 1e9
"""A reported time past this is taken for a fault of the firmware's clock."""


class OutsideTrainer:
    """Building it starts the firmware, and raises LinkFault if that fails, or ValueError if it does not suit."""

    def __init__(
        self,
        board: DeferredBoard,
        settings: TrainerSettings,
        calibration: Calibration | None,
        link: BoardLink,
        clock_mhz: float | None,
    ) -> None:
        self._board = board
        self._settings = settings
        self._calibration = calibration
        self._surface = as_calibrated(board.surface, calibration)
        self._link = link
        self._clock_mhz = clock_mhz
        self._description = messages.surface_body(
            board.surface, calibration, board.noise_var, settings.hermitian, settings.radio.slot_us
        )
        self._ready = link.synchronize(self._description)
        self._is_in_step = True
        self._has_served = False
        self._design = lru_cache(4)(self._design_pilots)
        self._latest: tuple[PilotDesign, Prepared] | None = None
        if clock_mhz and self._ready.time_unit is not TimeUnit.instructions:
            raise ValueError(
                f"firmware.clock_mhz needs a count of instructions, as under QEMU's -icount, but ready.time_unit is "
                f"{self._ready.time_unit.name}; processing.factor turns measured time into air time"
            )
        self.restart()

    def restart(self) -> None:
        self._chains = Chains(self._board, self._settings, self._calibration)
        self._prober = Prober(self._chains, self._settings)
        if self._has_served:
            self._resynchronize()

    def _resynchronize(self) -> None:
        """If this fails, the next frame tries again and tells why."""
        self._is_in_step = False
        with suppress(LinkFault):
            self._link.synchronize(self._description)
            self._is_in_step = True
            self._has_served = False

    def prepare(self, antennas: tuple[int, ...], every_length: bool) -> None:
        self._design(antennas)

    def _design_pilots(self, antennas: tuple[int, ...]) -> PilotDesign:
        settings = self._settings
        slots = settings.training.slots
        slots = self._ready.slots or settings.shortest_training(antennas) if slots == "auto" else slots
        if slots * self._surface.chains > messages.MAX_SAMPLES:
            raise ValueError(f"on the board link, pilot slots × chains must not pass {messages.MAX_SAMPLES}")
        return design_pilots(self._surface, settings.training.kind, slots, antennas, settings.seed)

    def corrections(self, frame: Frame) -> tuple[Correction, ...]:
        return self._prober.synchronization(frame).corrections

    def begin(self, request: TrainingRequest) -> ProbePhase:
        design = self._design(request.frame.antennas)

        def grant(probes: Probes) -> PilotPhase:
            """The board holds the pilots back until the profiles are known."""
            return PilotPhase(self._prober.order(probes, design), partial(self._estimate, probes, design))

        return self._prober.begin(request, design, pilot_slots=0, then=grant)

    def _estimate(self, probes: Probes, design: PilotDesign, watch: Stopwatch, deadline: Deadline) -> Estimated:
        try:
            if not self._is_in_step:
                self._link.synchronize(self._description)
            self._is_in_step = True
            self._has_served = True
            prepared, answer = self._exchange(probes, design, watch)
            effort = self._effort(answer)
        except LinkFault as fault:
            if self._is_in_step:  # now, so that a new start delays only the frame that is lost anyway
                self._resynchronize()
            raise LinkFault(f"firmware: {fault}") from None
        watch.start()
        if answer.estimate:  # which the link has checked
            estimate = ChannelEstimate.unchecked(h1=answer.estimate[0], h2=answer.estimate[1])
        else:  # link adaptation needs one, so ours stands in
            as_heard = prepared.estimator.estimate(prepared.observation, None).checked(prepared.design.plan)
            estimate = as_heard.divided_by(amplitudes(probes.backoff_db, self._settings.radio.tx_amplitudes))
        link = self._chains.estimated_link(probes.request.frame, estimate, probes.direct)
        pilots = self._prober.heard(probes, prepared.observation, estimate if answer.estimate else None)
        watch.stop("adapt")

        def learn(report: Report, reflection: Reflection, other_slots: int) -> None:
            with probes.request.timer.task("learn"):
                self._prober.learn(probes, report, is_unfit=False)

        reflection = Reflection.unchecked(states=answer.states)
        return Estimated(Csi(link, error=0, reflection=reflection, effort=effort, pilots=pilots), learn)

    def _exchange(self, probes: Probes, design: PilotDesign, watch: Stopwatch) -> tuple[Prepared, Answer]:
        frame = probes.request.frame
        surface = self._board.surface
        watch.start()
        sent = amplitudes(probes.backoff_db, self._settings.radio.tx_amplitudes)
        train = messages.train_body(design, frame.ues, frame.sender, sent, probes.direct)
        prepared = self._with_profiles(design, self._link.train(train, surface, design.plan.slots))
        self._chains.listen(prepared, probes.pilot_slot)
        self._chains.read(prepared)
        watch.stop("board")
        watch.start()
        answer = self._link.compute(messages.samples_body(self._board.last_read), surface, frame.antennas)
        watch.stop("estimate")
        return prepared, answer

    def _with_profiles(self, design: PilotDesign, profiles: Profiles) -> Prepared:
        """Most firmware sets the same ones in every frame."""
        if self._latest and self._latest[0] is design:
            known = self._latest[1].design
            if all(map(np.array_equal, profiles, (known.states, known.plan.selection))):
                return self._latest[1]
        coefficients = self._surface.absorption.coefficients(profiles.states)
        plan = replace(design.plan, profiles=coefficients, selection=profiles.selection)
        prepared = Prepared(replace(design, plan=plan, states=profiles.states, repeats=1), self._settings.estimator)
        self._latest = design, prepared
        return prepared

    def _effort(self, answer: Answer) -> Effort:
        per_us = {TimeUnit.nanoseconds: 1000, TimeUnit.instructions: self._clock_mhz or NOMINAL_MHZ}
        if self._ready.time_unit not in per_us:
            return Effort()
        time_us = answer.time / per_us[self._ready.time_unit]
        if time_us > _LONGEST_US:
            raise LinkFault(f"states.time is {answer.time}, which is more than {_LONGEST_US / 1e6:g} s")
        return Effort(
            assumed_us=time_us if self._clock_mhz else None,
            measured_us=time_us,
            stages_us={name: time / per_us[self._ready.time_unit] for name, time in answer.stages.items()},
            instructions=answer.time if self._ready.time_unit is TimeUnit.instructions else 0,
        )
