"""Our firmware, with the profiles, the estimate and the states left to the one behind the board link."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from controller.calibration.factors import Calibration
from controller.estimation.interface import ChannelEstimate, Estimator, make_estimator
from controller.estimation.observation import Observation
from controller.estimation.pilot_design import PilotDesign
from controller.estimation.plan import TrainingPlan
from controller.firmware import BURST_SLOTS, Firmware, Prepared
from controller.processor.deadline import Deadlines
from controller.reflection.interface import Link, Reflection
from controller.serving import FirmwareSettings
from controller.training.outside import messages
from controller.training.outside.deferred import DeferredBoard
from controller.training.outside.link import BoardLink
from controller.training.outside.messages import Answer, Profiles, Ready, TimeUnit
from controller.training.outside.packets import LinkFault
from protocol.timing import Stopwatch

_LONGEST_US = 1e9
"""A reported time past this is taken for a fault of the firmware's clock."""
_NOMINAL_MHZ = 1000
"""At which instructions are shown as time where no clock is given."""


class _EstimatorOnDemand:
    """Ours, for the modulation of a firmware that keeps its estimate to itself."""

    def __init__(self, plan: TrainingPlan, settings: FirmwareSettings) -> None:
        self._plan = plan
        self._settings = settings.estimator
        self._built: Estimator | None = None

    def estimate(self, observation: Observation, prior: ChannelEstimate | None) -> ChannelEstimate:
        self._built = self._built or make_estimator(self._plan, self._settings)
        return self._built.estimate(observation, prior)


class OutsideFirmware(Firmware):
    """Building it starts the firmware, and raises LinkFault if that fails, or ValueError if it does not suit."""

    answer: Answer

    def __init__(
        self,
        board: DeferredBoard,
        settings: FirmwareSettings,
        calibration: Calibration | None,
        link: BoardLink,
        clock_mhz: float | None,
    ) -> None:
        self._board = board
        self._link = link
        self._clock_mhz = clock_mhz
        self._description = messages.surface_body(
            board.surface, calibration, board.noise_var, settings.hermitian, settings.slot_us
        )
        self._ready: Ready = link.synchronize(self._description)
        self._in_step = True
        self._fresh = True
        self._latest: tuple[PilotDesign, Prepared] | None = None
        if clock_mhz and self._ready.time_unit is not TimeUnit.instructions:
            raise ValueError(
                f"firmware.clock_mhz needs a count of instructions, as under QEMU's -icount, but ready.time_unit is "
                f"{self._ready.time_unit.name}; processing.factor turns measured time into air time"
            )
        super().__init__(board, settings, calibration)

    def restart(self) -> None:
        super().restart()
        if not self._fresh:
            self._resynchronize()

    def _resynchronize(self) -> None:
        """If this fails, the next frame tries again and tells why."""
        self._in_step = False
        with suppress(LinkFault):
            self._link.synchronize(self._description)
            self._in_step = True
            self._fresh = True

    def _lengths(self, antennas: tuple[int, int]) -> tuple[int, ...]:
        slots = self._settings.training.slots
        slots = self._ready.slots or self._settings.shortest_training(antennas) if slots == "auto" else slots
        if slots * self._surface.chains > messages.MAX_SAMPLES:
            raise ValueError(f"on the board link, pilot slots × chains must not pass {messages.MAX_SAMPLES}")
        return (slots,)

    def _choose_training(self) -> None:
        """That is the firmware's own choice."""

    def _listen(self, slot: int) -> PilotDesign:
        antennas = self.work.frame.antennas
        self._first_slot = slot
        self._pilots = self._prepare(antennas, self._lengths(antennas)[0]).training
        return self._pilots

    def accumulate(self) -> None:
        """The board holds the pilots back until the profiles are known."""

    def _serve_after_training(self, watch: Stopwatch) -> int:
        try:
            if not self._in_step:
                self._link.synchronize(self._description)
            self._in_step = True
            self._fresh = False
            return super()._serve_after_training(watch)
        except LinkFault as fault:
            if self._in_step:  # now, so that a new start delays only the frame that is lost anyway
                self._resynchronize()
            raise LinkFault(f"firmware: {fault}") from None

    def _configure(self, watch: Stopwatch, deadlines: Deadlines) -> Link:
        work = self.work
        frame = self.work.frame
        surface = self._board.surface
        pilots = self._pilots
        watch.start()
        train = messages.train_body(pilots, frame.ues, frame.sender, work.amplitudes, work.direct)
        work.prepared = self._with_profiles(self._link.train(train, surface, pilots.plan.slots))
        training, estimator, observation = work.prepared
        observation.reset()
        self._board.absorb(training.states, training.plan.selection, self._first_slot, BURST_SLOTS)
        self._take_bursts()
        watch.stop("board")

        watch.start()
        self.answer = self._link.compute(messages.samples_body(self._board.last_read), surface, frame.antennas)
        watch.stop("estimate")
        if self.computing_us > _LONGEST_US:
            raise LinkFault(f"states.time is {self.answer.time}, which is more than {_LONGEST_US / 1e6:g} s")
        work.reflection = Reflection.unchecked(states=self.answer.states)
        if self.answer.estimate:
            h1, h2 = self.answer.estimate  # which the link has checked
            work.estimate = ChannelEstimate.unchecked(h1=h1, h2=h2)
            return self.estimated_link()

        watch.start()
        work.estimate = estimator.estimate(observation, None).checked(training.plan).divided_by(work.amplitudes)
        link = self.estimated_link()
        # Ours must not pass for the firmware's, in a report or a recording.
        work.estimate = ChannelEstimate.unchecked(
            h1=np.zeros_like(work.estimate.h1), h2=np.zeros_like(work.estimate.h2)
        )
        watch.stop("adapt")
        return link

    def _with_profiles(self, profiles: Profiles) -> Prepared:
        """Most firmware sets the same ones in every frame."""
        pilots = self._pilots
        if self._latest and self._latest[0] is pilots:
            known = self._latest[1].training
            if all(map(np.array_equal, profiles, (known.states, known.plan.selection))):
                return self._latest[1]
        coefficients = self._surface.absorption.coefficients(profiles.states)
        plan = replace(pilots.plan, profiles=coefficients, selection=profiles.selection)
        training = replace(pilots, plan=plan, states=profiles.states, repeats=1)
        self._latest = pilots, Prepared(training, _EstimatorOnDemand(plan, self._settings), Observation(plan))
        return self._latest[1]

    @property
    def computing_us(self) -> float:
        """As the latest answer reported it; NaN for a firmware without a clock."""
        per_us = {TimeUnit.nanoseconds: 1000, TimeUnit.instructions: self._clock_mhz or _NOMINAL_MHZ}
        return self.answer.time / per_us.get(self._ready.time_unit, math.nan)

    def _computing_us(self, measured_ns: int) -> float:
        if self._clock_mhz:
            return self.computing_us
        reported = self._ready.time_unit is not TimeUnit.none
        return super()._computing_us(round(1000 * self.computing_us) if reported else measured_ns)
