"""How a receiving surface trains. The firmware sees ADC codes, its calibration and control messages."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.calibration.drift import DriftTracker
from controller.calibration.factors import Calibration
from controller.estimation.interface import ChannelEstimate, Estimator, Paths, make_estimator
from controller.estimation.observation import Observation
from controller.estimation.pilot_design import PilotDesign, design_pilots
from controller.hardware import Hardware
from controller.link_adaptation.pair import Outcome, corrections
from controller.per_link import PerLink
from controller.processor.deadline import Deadlines
from controller.reflection.interface import Link
from controller.serving import FirmwareSettings, Serving
from controller.training.length import ladder
from controller.training.receiving import clock_offsets as clocks
from controller.training.receiving import power_control, tracking
from controller.training.receiving.clock_offsets import Clock
from controller.training.receiving.model_error import ModelErrorLearner
from controller.training.receiving.noise_level import NoiseLevel, ProbeNoise
from controller.turn import Turn
from protocol import feedback, sequences
from protocol.actions import Overhead, SoundingOrder, TrainingOrder
from protocol.messages import Report
from protocol.timing import Stopwatch

BURST_SLOTS = 256
"""The converters' gain settles anew after this many."""
_PREPARED_PLANS = 24
"""Enough for the lengths of training, tracked and full, of two or three sets of antennas."""
_UNFIT_FROM = 3
"""Times the noise. A sound fit leaves about 1."""


class Prepared(NamedTuple):
    """All that depends on the training plan alone."""

    training: PilotDesign
    estimator: Estimator
    observation: Observation


@dataclass(slots=True, eq=False)
class Work(Turn):
    """The intermediate results of a frame with pilots."""

    track: tracking.Track | None
    model_error: ModelErrorLearner
    sounding: SoundingOrder
    clocks: tuple[Clock, Clock]
    backoff_db: tuple[int, int] = (0, 0)
    distortion: float = 0
    probe_pauses: int = 0
    probe_noise: list[ProbeNoise] = field(default_factory=list)
    sample_snr: float = field(init=False)
    """Of the probes at a chain, as the mean over both UEs."""
    prepared: Prepared = field(init=False)
    direct: np.ndarray = field(init=False)
    estimate: ChannelEstimate = field(init=False)

    @property
    def unfit(self) -> bool:
        """Whether the paths leave far more of the pilots unexplained than noise would."""
        return bool((self.estimate.residual or 0) > _UNFIT_FROM)

    @property
    def amplitudes(self) -> tuple[float, float]:
        return 10 ** (-self.backoff_db[0] / 20), 10 ** (-self.backoff_db[1] / 20)


class Firmware(Serving):
    _hardware: Hardware
    work: Work
    """The latest frame with pilots."""

    def __init__(self, hardware: Hardware, settings: FirmwareSettings, calibration: Calibration | None = None) -> None:
        super().__init__(hardware, settings)
        self.calibration = calibration
        surface = hardware.surface
        self._surface = surface
        """As the firmware believes it to be."""
        if calibration:
            self._surface = replace(surface, waveguide=calibration.corrected(surface.waveguide))
        self._alive = None
        if calibration and len(calibration.dead):
            self._alive = (calibration.elements != 0)[:, None].astype(complex)
        self._prepare = lru_cache(_PREPARED_PLANS)(self._prepare_anew)
        self._shortest_training = lru_cache(_PREPARED_PLANS)(settings.shortest_training)
        self.restart()

    def prepare(self, antennas: tuple[int, int], every_length: bool) -> None:
        """Ahead of time, so that no frame waits for it."""
        lengths = self._lengths(antennas)
        for slots in lengths if every_length else lengths[:1]:
            self._prepare(antennas, slots)
            if self._settings.tracking.enabled:
                self._prepare(antennas, self._tracked_length(slots))

    def _prepare_anew(self, antennas: tuple[int, int], slots: int) -> Prepared:
        settings = self._settings
        training = design_pilots(
            self._surface, settings.training.kind, slots, antennas, settings.seed, settings.estimator.name
        )
        return Prepared(training, make_estimator(training.plan, settings.estimator), Observation(training.plan))

    def _lengths(self, antennas: tuple[int, int]) -> tuple[int, ...]:
        """A user's own estimator is built once, and so keeps one length."""
        settings = self._settings
        if settings.training.slots != "auto":
            return (settings.training.slots,)
        varies = settings.adaptation.enabled and settings.estimator.is_built_in
        # Subcarriers add their energy, so a wideband training never needs as many slots.
        longest = settings.adaptation.max_training_slots // max(math.prod(self._surface.band) // 4, 1)
        return ladder(self._shortest_training(antennas), longest if varies else 0)

    def _tracked_length(self, full: int) -> int:
        return math.ceil(full / 2) if self._settings.tracking.slots == "auto" else self._settings.tracking.slots

    def _begin_training(self, turn: Turn) -> SoundingOrder:
        """Listen for the probes, each at a gain of its own. A frame that fails has lost its track here."""
        frame = turn.frame
        sounding = turn.policy.sounding(frame.antennas, frame.syncs, subcarriers=frame.subcarriers, seed=turn.index)
        track = self._tracks.pop((frame.ues, frame.antennas), None)
        model_error = self._model_errors.get(frame.ues) or ModelErrorLearner(self.calibration)
        if turn.hold and turn.hold.policy.alarmed:
            track = None
        self.work = Work(
            frame,
            turn.index,
            turn.policy,
            turn.hold,
            track=track,
            model_error=model_error,
            sounding=sounding,
            clocks=turn.policy.clocks,
        )
        self.work.chores_ns = turn.chores_ns
        self.turn = self.work
        training = self._prepare(frame.antennas, self._lengths(frame.antennas)[0]).training
        # Power is best averaged over many profiles; clocks show only under one that stays.
        count = 2 * sounding.slots
        slots = np.arange(count) if sounding.sync_seed is None else np.full(count, turn.index)
        selection = training.plan.selection[slots % training.plan.slots]
        self._hardware.absorb(training.states, selection, first_slot=frame.slot, burst_slots=sounding.slots)
        self.work.probe_pauses = self._pause_slots(selection)
        return sounding

    def plan(self, direct: np.ndarray, slot: int) -> TrainingOrder:
        """Learn what the probes tell, settle all that needs no estimate, and listen for the pilots after `slot`."""
        work = self.work
        with self._chore("listen"):
            self._hear_probes()
            self._plan_data()
            self._choose_training()
        by_subcarrier = direct.reshape(*self._surface.band, -1, direct.shape[1])
        work.direct = by_subcarrier.astype(complex) * math.sqrt(self._noise.variance)
        overhead = Overhead(probe_pauses=work.probe_pauses, report=self._direct_report_slots(direct))
        training = self._listen(slot + overhead.before_pilots)
        return TrainingOrder(
            kind=training.pilot_kind,
            seed=training.pilot_seed,
            slots=training.plan.slots,
            backoff_db=work.backoff_db,
            corrections=corrections(work.clocks),
            overhead=overhead._replace(pilot_pauses=self._pause_slots(training.plan.selection)),
        )

    def _pause_slots(self, selection: np.ndarray) -> int:
        settings = self._settings
        return self._surface.pause_slots(selection, settings.processing.absorption_switch_us / settings.slot_us)

    def _direct_report_slots(self, direct: np.ndarray) -> int:
        """As many bits as a passive surface's receiver spends on the mean of its gains."""
        bps_hz = self._settings.processing.direct_report_bps_hz
        return self._report_slots(2 * feedback.MEAN_BITS * direct.size, bps_hz) if bps_hz else 0

    def _hear_probes(self) -> None:
        hardware = self._hardware
        work = self.work
        settings = self._settings.training
        receivers, senders = (burst.linearized(hardware.surface.adc_bits) for burst in hardware.read_adc())
        probes = (senders, receivers) if work.frame.sender == 0 else (receivers, senders)
        heard = [samples for samples, _ in probes]
        first, second = (float(np.mean(abs(samples) ** 2)) - distortion for samples, distortion in probes)
        # One deviation above the mean, so that a probe lost in noise does not pass for no signal at all.
        doubt = (2 * heard[0].size) ** -0.5
        work.sample_snr = max((first + second) / 2 / self._noise.variance - 1, doubt)
        if settings.power_control:
            # Signs alone keep little of a UE that is any weaker than the other.
            imbalance_db = 0 if hardware.surface.adc_bits == 1 else settings.max_imbalance_db
            work.backoff_db = power_control.backoffs_db((first, second), self._noise.variance, imbalance_db)
        seed = work.sounding.sync_seed
        if seed is None:
            return
        told = []
        for ue, (samples, distortion) in enumerate(probes):
            fit = clocks.fit_probe(samples, sequences.probe(len(samples), work.frame.antennas[ue], sync_seed=seed))
            told.append(work.clocks[ue].told(fit.offsets))
            signal = (first, second)[ue]
            work.probe_noise.append(
                ProbeNoise(
                    left=fit.noise, signal=signal, distortion=distortion, freedom=fit.freedom, slots=len(samples)
                )
            )
        work.clocks = told[0], told[1]

    def _choose_training(self) -> None:
        work = self.work
        slots = work.policy.training.choose(work.sample_snr * work.frame.subcarriers, work.policy.doppler or 0)
        work.prepared = self._prepare(work.frame.antennas, self._tracked_length(slots) if work.track else slots)
        observation = work.prepared.observation
        observation.reset()
        observation.model_error = work.model_error.expected
        observation.usual_spread = work.model_error.usual_spread

    def _listen(self, slot: int) -> PilotDesign:
        training = self.work.prepared.training
        self._hardware.absorb(training.states, training.plan.selection, first_slot=slot, burst_slots=BURST_SLOTS)
        return training

    def accumulate(self) -> None:
        begun_ns = self._work_ns()
        self._take_bursts()
        observation = self.work.prepared.observation
        if observation.filled < len(observation.samples):  # the last ones are part of the turnaround
            self.work.chores_ns["listen"] += self._work_ns() - begun_ns

    def _take_bursts(self) -> None:
        hardware = self._hardware
        work = self.work
        observation = work.prepared.observation
        for burst in hardware.read_adc():
            samples, distortion = burst.linearized(hardware.surface.adc_bits)
            if work.frame.subcarriers > 1:
                samples = samples.reshape(len(samples), work.frame.subcarriers, -1)
            observation.add(samples if self._chain_weights is None else samples * self._chain_weights)
            work.distortion += distortion * len(samples)
            distortion = work.distortion / observation.filled
            observation.distortion_var = distortion
            # A repeated input is distorted alike each time, unless noise dithers it, so that part does not average out.
            alike = distortion / (distortion + self._noise.variance) * (work.prepared.training.repeats - 1)
            observation.noise_var = self._noise.variance + distortion * (1 + alike)

    def _configure(self, watch: Stopwatch, deadlines: Deadlines) -> Link:
        """Set `work.estimate` and `work.reflection`, and return the link as estimated."""
        work = self.work
        track = work.track
        watch.start()
        work.prepared.observation.deadline = deadlines.estimate
        estimate = work.prepared.estimator.estimate(work.prepared.observation, track.estimate if track else None)
        work.estimate = estimate.checked(work.prepared.training.plan).divided_by(work.amplitudes)
        watch.stop("estimate")

        watch.start()
        link = self.estimated_link()
        work.reflection = self._optimize(link, track.states if track else None, deadlines.optimize)
        watch.stop("optimize")
        return link

    def estimated_link(self, subcarrier: int | slice = slice(None)) -> Link:
        estimate = self.work.estimate
        frame = self.work.frame
        incoming, outgoing = (estimate.h2, estimate.h1) if frame.sender else (estimate.h1, estimate.h2)
        incoming = incoming[subcarrier]
        outgoing = outgoing[subcarrier]
        if self._alive is not None:
            incoming = incoming * self._alive.repeat(incoming.shape[-1], axis=1)  # far quicker than broadcasting
        snr = 1 / (self._noise.variance * frame.antennas[frame.sender])
        outgoing = outgoing.conj() if self._settings.hermitian else outgoing
        return Link.unchecked(
            incoming=np.ascontiguousarray(incoming, complex),
            outgoing=np.ascontiguousarray(outgoing, complex),
            direct=self.work.direct[subcarrier],
            snr=snr,
        )

    def _estimation_error(self) -> float:
        return max(self.work.estimate.nmse or (0,))

    def _end_training(self, report: Report, other_slots: int) -> None:
        work = self.work
        frame = work.frame
        estimate = work.estimate
        outcome = Outcome(
            report=report,
            clocks=work.clocks,
            synced=work.sounding.sync_seed is not None,
            pilot_slots=len(frame.pilot_slots),
            other_slots=other_slots,
            error=sum(estimate.nmse) / 2 if estimate.nmse and not work.track else None,
            unfit=work.unfit,
        )
        work.policy.learn(outcome)
        for probe in work.probe_noise:
            self._noise.learn(probe, doppler=report.doppler)
        if estimate.model_error is not None:
            work.model_error.learn(estimate.model_error)
            self._model_errors.remember(frame.ues, work.model_error)
        if track := tracking.follow(work.track, estimate, work.reflection.states, report.evm, self._settings.tracking):
            self._tracks.remember((frame.ues, frame.antennas), track)

    def end(self, report: Report) -> None:
        super().end(report)
        if self._drift and not self.turn.frame.held and self.work.estimate.paths:
            with self._chore("drift"):
                self._follow_drift(self._drift, self.work.estimate.paths)
            self._processor.queue(self.work.frame.end_slot, self._charged_slots(self.work.chores_ns["drift"]))

    def _follow_drift(self, drift: DriftTracker, paths: tuple[Paths, Paths]) -> None:
        assert self.calibration
        work = self.work
        as_heard = paths[0].divided_by(1 / work.amplitudes[0]), paths[1].divided_by(1 / work.amplitudes[1])
        observation = work.prepared.observation
        time_s = 1e-6 * work.frame.slot * self._settings.slot_us
        drift.learn(observation.plan, observation.samples, as_heard, observation.noise_var, time_s)
        self._chain_weights = np.exp(-1j * drift.phases) / self.calibration.chains

    @property
    def chain_gains(self) -> np.ndarray:
        """As the firmware believes them to be now."""
        return np.ones(self._surface.chains) if self._chain_weights is None else 1 / self._chain_weights

    def restart(self) -> None:
        super().restart()
        self._noise = NoiseLevel(told=self._hardware.noise_var)
        chains = self.calibration.chains if self.calibration else np.ones(1)
        self._chain_weights = None if (chains == 1).all() else 1 / chains
        self._drift = DriftTracker(len(chains)) if self.calibration and self._settings.follow_drift else None
        self._tracks: PerLink[tracking.Track] = PerLink()
        self._model_errors: PerLink[ModelErrorLearner] = PerLink()
