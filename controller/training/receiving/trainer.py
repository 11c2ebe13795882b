"""How a receiving surface trains: both UEs send pilots at once, and the estimator finds each one's channel."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

from controller.calibration.factors import Calibration
from controller.estimation.interface import ChannelEstimate
from controller.estimation.pilot_design import design_pilots
from controller.hardware import ReceivingHardware
from controller.per_link import PerLink
from controller.processor.deadline import Deadline
from controller.reflection.interface import Reflection
from controller.training.interface import Csi, Estimated, PilotPhase, ProbePhase, TrainerSettings, TrainingRequest
from controller.training.length import TrainingLength, ladder
from controller.training.receiving.chains import Chains, Prepared, as_calibrated
from controller.training.receiving.model_error import ModelErrorLearner
from controller.training.receiving.power_control import amplitudes
from controller.training.receiving.probing import Prober, Probes
from controller.training.receiving.tracking import Track, follow
from protocol.actions import Correction, Frame
from protocol.messages import Report
from protocol.timing import Stopwatch

_PREPARED_PLANS = 24
"""Enough for the lengths of training, tracked and full, of two or three sets of antennas."""


@dataclass
class _Learnt:
    """About one link."""

    length: TrainingLength
    model_error: ModelErrorLearner
    track: Track | None = None


class ReceivingTrainer:
    def __init__(self, hardware: ReceivingHardware, settings: TrainerSettings, calibration: Calibration | None) -> None:
        self._hardware = hardware
        self._settings = settings
        self._calibration = calibration
        self._surface = as_calibrated(hardware.surface, calibration)
        self._prepared = lru_cache(_PREPARED_PLANS)(self._prepare)
        self.restart()

    def restart(self) -> None:
        self._chains = Chains(self._hardware, self._settings, self._calibration)
        self._prober = Prober(self._chains, self._settings)
        self._links: PerLink[_Learnt] = PerLink()

    def prepare(self, antennas: tuple[int, int], every_length: bool) -> None:
        lengths = self._lengths(antennas)
        for slots in lengths if every_length else lengths[:1]:
            self._prepared(antennas, slots)
            if self._settings.tracking.enabled:
                self._prepared(antennas, self._tracked_length(slots))

    def _prepare(self, antennas: tuple[int, int], slots: int) -> Prepared:
        settings = self._settings
        estimator = settings.estimator
        design = design_pilots(self._surface, settings.training.kind, slots, antennas, settings.seed, estimator.name)
        prepared = Prepared(design, estimator)
        _ = prepared.estimator
        return prepared

    def _lengths(self, antennas: tuple[int, int]) -> tuple[int, ...]:
        """A user's own estimator is built once, and so keeps one length."""
        settings = self._settings
        if settings.training.slots != "auto":
            return (settings.training.slots,)
        varies = settings.adaptation.enabled and settings.estimator.is_built_in
        # Subcarriers add their energy, so a wideband training never needs as many slots.
        longest = settings.adaptation.max_training_slots // max(math.prod(self._surface.band) // 4, 1)
        return ladder(settings.shortest_training(antennas), longest if varies else 0)

    def _tracked_length(self, full: int) -> int:
        return math.ceil(full / 2) if self._settings.tracking.slots == "auto" else self._settings.tracking.slots

    def corrections(self, frame: Frame) -> tuple[Correction, Correction]:
        return self._prober.synchronization(frame).corrections

    def begin(self, request: TrainingRequest) -> ProbePhase:
        antennas = request.frame.antennas
        learnt = self._links.recall(
            (request.frame.ues, antennas),
            lambda: _Learnt(TrainingLength(self._lengths(antennas)), ModelErrorLearner(self._calibration)),
        )
        track = None if request.channel_has_changed else learnt.track
        learnt.track = None  # a frame that fails has lost it
        shortest = self._prepared(antennas, learnt.length.lengths[0])
        return self._prober.begin(request, shortest.design, learnt.length.slots, partial(self._listen, learnt, track))

    def _listen(self, learnt: _Learnt, track: Track | None, probes: Probes) -> PilotPhase:
        frame = probes.request.frame
        timer = probes.request.timer
        with timer.task("listen"):
            slots = learnt.length.choose(probes.snr * frame.subcarriers, probes.request.statistics.doppler or 0)
            prepared = self._prepared(frame.antennas, self._tracked_length(slots) if track else slots)
        observation = prepared.observation
        observation.model_error = learnt.model_error.expected
        observation.usual_spread = learnt.model_error.usual_spread
        self._chains.listen(prepared, probes.pilot_slot)

        def accumulate() -> None:
            begun_ns = timer.read_ns()
            self._chains.read(prepared)
            if observation.filled < len(observation.samples):  # the last ones are part of the turnaround
                timer.spent_ns["listen"] += timer.read_ns() - begun_ns

        estimate = partial(self._estimate, learnt, track, probes, prepared)
        return PilotPhase(self._prober.order(probes, prepared.design), estimate, accumulate)

    def _estimate(
        self,
        learnt: _Learnt,
        track: Track | None,
        probes: Probes,
        prepared: Prepared,
        watch: Stopwatch,
        deadline: Deadline,
    ) -> Estimated:
        request = probes.request
        observation = prepared.observation
        watch.start()
        observation.deadline = deadline
        as_heard = prepared.estimator.estimate(observation, track.estimate if track else None).checked(observation.plan)
        estimate = as_heard.divided_by(amplitudes(probes.backoff_db))
        pilots = self._prober.heard(probes, observation, estimate)
        link = self._chains.estimated_link(request.frame, estimate, probes.direct)
        csi = Csi(link, error=max(estimate.nmse or (0,)), start=track.states if track else None, pilots=pilots)
        watch.stop("estimate")

        def learn(report: Report, reflection: Reflection, other_slots: int) -> None:
            with request.timer.task("learn"):
                self._prober.learn(probes, report, pilots.is_unfit)
                self._learn(learnt, request, estimate, other_slots, was_tracked=bool(track))
                learnt.track = follow(track, estimate, reflection.states, report.evm, self._settings.tracking)
            if self._chains.drift and as_heard.paths:
                with request.timer.task("drift"):
                    self._chains.follow_drift(observation, as_heard.paths, request.frame.slot)

        return Estimated(csi, learn)

    def _learn(
        self, learnt: _Learnt, request: TrainingRequest, estimate: ChannelEstimate, other_slots: int, was_tracked: bool
    ) -> None:
        if self._settings.adaptation.enabled and estimate.nmse and not was_tracked:
            statistics = request.statistics
            slots = len(request.frame.pilot_slots)
            learnt.length.learn(slots, sum(estimate.nmse) / 2, statistics.sinr, other_slots, statistics.doppler or 0)
        if estimate.model_error is not None:
            learnt.model_error.learn(estimate.model_error)
